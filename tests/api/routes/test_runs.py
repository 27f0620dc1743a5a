"""Starting, reading and steering runs over HTTP, with a real worker."""

from datetime import UTC, datetime, timedelta

import pytest

from tests.support import shop
from tests.support.gateway import refusal
from tests.support.storage import V1, V2, deploy, eventually

TEA = {"workflow": "buy", "input": {"item": "tea", "count": 2}}
RECEIPT = {"item": "tea", "total": "5.00"}


async def reaches(http, id, status):
    async def there():
        run = (await http.get(f"/runs/{id}")).json()
        return run["status"] == status and run

    return await eventually(there)


async def ended(http, id):
    return (await http.get(f"/runs/{id}?wait=30")).json()


async def ids(http, query):
    return [run["id"] for run in (await http.get(f"/runs?{query}")).json()["items"]]


async def test_a_start_that_waits_gives_the_result_and_the_journal_pages(http, shop_worker):
    reply = await http.post("/runs?wait=30", json={**TEA, "id": "a", "metadata": {"shop": "x"}})
    run = reply.json()
    assert (reply.status_code, run["status"], run["result"], run["error"]) == (
        201,
        "completed",
        RECEIPT,
        None,
    )
    assert (run["metadata"], run["started_by"]) == ({"shop": "x"}, "admin")
    workflow = (await http.get("/workflows/buy")).json()
    assert workflow["current"] == run["version"]
    assert [(v["phase"], v["open_runs"], v["replicas"]) for v in workflow["versions"]] == [("Current", 0, 1)]
    assert workflow in (await http.get("/workflows")).json()["items"]

    first = (await http.get("/runs/a/events?limit=3")).json()
    rest = (await http.get("/runs/a/events", params={"cursor": first["next"]})).json()
    assert [event["type"] for event in first["items"] + rest["items"]] == [
        "run_started",
        "activity_scheduled",
        "effect_completed",
        "run_completed",
    ]
    assert rest["next"] is None


async def test_a_repeated_start_gives_the_same_run_and_another_input_conflicts(http, idle):
    start = {"workflow": "order", "id": "a", "input": {"x": 1, "y": 2}}
    first, again = await http.post("/runs", json=start), await http.post("/runs", json=start)
    assert (first.status_code, again.status_code) == (201, 200)
    assert first.json() == again.json()
    assert first.json()["no_worker"]
    assert refusal(await http.post("/runs", json={**start, "input": 3})) == (409, "conflict", "id")


async def test_what_is_unknown_or_against_the_schema_is_refused_by_name(http, shop_worker):
    assert refusal(await http.post("/runs", json={"workflow": "sell"}))[:2] == (404, "unknown_workflow")
    assert refusal(await http.get("/workflows/sell"))[:2] == (404, "unknown_workflow")
    for path in ("/runs/x", "/runs/x?wait=30", "/runs/x/events", "/runs/x/actions", "/runs/%00"):
        assert refusal(await http.get(path))[:2] == (404, "run_not_found")
    for verb in ("cancel", "terminate", "retry", "pause", "resume", "signals/go", "reviews/0/deny"):
        assert refusal(await http.post(f"/runs/x/{verb}"))[:2] == (404, "run_not_found")
    wrong = {"workflow": "buy", "input": {"item": "tea", "count": "many"}}
    assert refusal(await http.post("/runs", json=wrong)) == (422, "invalid_input", "input.count")
    assert await ids(http, "") == []


async def test_a_typed_signal_is_checked_and_published_state_is_shown(http, shop_worker):
    await http.post("/runs", json={"workflow": "ask", "id": "a"})
    assert (await reaches(http, "a", "waiting"))["state"] == {"stage": "asking"}
    wrong = await http.post("/runs/a/signals/verdict", json={"approved": "perhaps"})
    assert refusal(wrong) == (422, "invalid_input", "payload.approved")
    assert (await http.post("/runs/a/signals/verdict", json={"approved": True})).status_code == 202
    assert (await ended(http, "a"))["result"] is True
    late = await http.post("/runs/a/signals/verdict", json={"approved": True})
    assert refusal(late)[:2] == (409, "run_ended")


async def test_signal_with_start_keys_and_empty_payloads(http, shop_worker):
    start = {"workflow": "collect", "id": "a", "input": 4}
    for payload, status in ((1, 201), (2, 200)):
        signal = {"name": "item", "payload": payload, "key": f"ключ-{payload}"}
        assert (await http.post("/runs", json={**start, "signal": signal})).status_code == status
    for payload, key, duplicate in ((2, "ключ-2", True), (3, "k", False), (3, "k", True)):
        reply = await http.post(
            "/runs/a/signals/item", json=payload, headers={"Idempotency-Key": key.encode()}
        )
        assert (reply.status_code, reply.json()) == (202, {"duplicate": duplicate})
    reused = await http.post("/runs/a/signals/item", json=9, headers={"Idempotency-Key": "k"})
    assert refusal(reused) == (409, "conflict", "key")
    await http.post("/runs/a/signals/item")
    assert (await ended(http, "a"))["result"] == [1, 2, 3, None]


async def test_cancel_and_terminate_record_who_and_why(http, shop_worker):
    for verb, status in (("cancel", 202), ("terminate", 200)):
        await http.post("/runs", json={"workflow": "ask", "id": verb})
        await reaches(http, verb, "waiting")
        assert (await http.post(f"/runs/{verb}/{verb}", json={"reason": "typo"})).status_code == status
        assert (await ended(http, verb))["status"] == "cancelled"
        (action,) = (await http.get(f"/runs/{verb}/actions")).json()["items"]
        assert (action["action"], action["actor"], action["detail"]) == (verb, "admin", "typo")


async def test_a_failed_run_is_retried_from_its_activity(http, shop_worker):
    shop.OUTAGES.add("tea")
    failed = (await http.post("/runs?wait=30", json={**TEA, "id": "a"})).json()
    assert failed["status"] == "failed"
    assert "no price for tea" in failed["error"]["message"]
    shop.OUTAGES.clear()
    assert (await http.post("/runs/a/retry")).status_code == 200
    assert (await ended(http, "a"))["result"] == RECEIPT
    assert refusal(await http.post("/runs/a/retry"))[0] == 409


async def test_a_run_that_takes_too_long_fails(http, shop_worker):
    run = (await http.post("/runs?wait=30", json={"workflow": "ask", "timeout": "50ms"})).json()
    assert (run["status"], run["error"]["type"]) == ("failed", "RunTimeout")


async def test_a_checkpoint_policy_pauses_the_run_until_it_is_resumed(http, shop_worker):
    await http.post("/runs", json={**TEA, "id": "a", "checkpoint": "before_each_effect"})
    assert (await reaches(http, "a", "paused"))["cursor"] == "before:price"
    await http.post("/runs/a/resume", json={"checkpoint": "none"})
    assert (await ended(http, "a"))["result"] == RECEIPT


@pytest.mark.parametrize("verb", ["cancel", "terminate", "resume", "signals/go"])
async def test_a_stale_revision_changes_nothing(http, idle, verb):
    stale = (await http.post("/runs", json={"workflow": "order", "id": "a"})).headers["etag"]
    paused = await http.post("/runs/a/pause", headers={"If-Match": stale})
    assert paused.json()["status"] == "paused"
    assert refusal(await http.post(f"/runs/a/{verb}", headers={"If-Match": stale}))[:2] == (
        412,
        "stale_revision",
    )
    assert refusal(await http.post(f"/runs/a/{verb}", headers={"If-Match": "x"}))[2] == "If-Match"
    assert (await http.get("/runs/a")).json() == paused.json()
    assert (await http.post(f"/runs/a/{verb}", headers={"If-Match": paused.headers["etag"]})).is_success


async def test_a_review_is_listed_and_decided_once(http, shop_worker):
    await http.post("/runs", json={"workflow": "refund", "id": "a", "input": 900})
    await reaches(http, "a", "waiting")
    (review,) = (await http.get("/reviews?workflow=refund")).json()["items"]
    assert (review["run_id"], review["subject"]) == ("a", {"cents": 900})
    path = f"/runs/a/reviews/{review['id']}"
    assert refusal(await http.post(f"{path}9/approve"))[:2] == (404, "review_not_found")
    assert (await http.post(f"{path}/approve", json={"reason": "fair"})).json()["status"] == "approved"
    assert refusal(await http.post(f"{path}/deny"))[:2] == (409, "review_closed")
    assert (await ended(http, "a"))["result"] == "True by admin: fair"
    assert (await http.get("/reviews")).json()["items"] == []


async def test_a_start_takes_a_version_a_delay_and_a_priority(http, store, idle):
    await deploy(store, V2, current=False)
    start = {"workflow": "order", "version": V2[:10], "delay": "2h", "priority": 7}
    run = (await http.post("/runs", json=start)).json()
    assert (run["version"], run["priority"]) == (V2, 7)
    assert (
        timedelta(hours=1) < datetime.fromisoformat(run["wake_at"]) - datetime.now(UTC) <= timedelta(hours=2)
    )
    assert refusal(await http.post("/runs", json={**start, "version": "0000"}))[:2] == (
        404,
        "unknown_version",
    )


async def test_each_start_of_a_batch_stands_alone(http, idle):
    await http.post("/runs", json={"workflow": "order", "id": "old"})
    runs = [{"workflow": "order", "id": "new"}, {"workflow": "sell"}, {"workflow": "order", "id": "old"}]
    items = (await http.post("/runs/batch", json={"runs": runs})).json()["items"]
    assert [item["status"] for item in items] == [201, 404, 200]
    assert (items[0]["run"]["id"], items[1]["problem"]["code"]) == ("new", "unknown_workflow")
    assert refusal(await http.post("/runs/batch", json={"runs": runs * 334})) == (
        422,
        "invalid_input",
        "runs",
    )


async def test_runs_are_found_by_filters_and_paged(http, idle):
    for id, metadata in (("a", {"shop": "é&=", "n": 5}), ("b", {"shop": ""}), ("c", {"n": 5})):
        await http.post("/runs", json={"workflow": "order", "id": id, "metadata": metadata})
    await http.post("/runs/c/terminate")
    assert await ids(http, "workflow=&status=&version=&limit=&cursor=") == ["c", "b", "a"]
    assert await ids(http, f"workflow=order&status=pending&version={V1[:8]}") == ["b", "a"]
    assert await ids(http, "metadata.n=5") == ["c", "a"]
    assert await ids(http, "metadata.n=5&metadata.shop=%C3%A9%26%3D") == ["a"]
    assert await ids(http, "metadata.shop=&status=") == ["b"]
    cursor = (await http.get("/runs?limit=2")).json()["next"]
    assert await ids(http, f"cursor={cursor}") == ["a"]
