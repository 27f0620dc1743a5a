"""Moving runs between versions: asked at a real gateway, and replayed by real workers."""

import asyncio
from types import SimpleNamespace

import pytest

import outlast
from outlast._code import inspect_workflow
from outlast.testing import assert_replays
from tests.support.gateway import gateway, refusal
from tests.support.storage import eventually
from tests.support.workers import reaches


@outlast.activity
async def ship(carrier: str) -> str:
    return carrier


@outlast.workflow(name="order")
async def by_post(input: object = None) -> list[str]:
    await outlast.signal("paid")
    carrier = await ship("post")
    return ["v1", carrier, await outlast.signal("rated", str)]


@outlast.workflow(name="order")
async def by_drone(input: int | None = None) -> list[str]:
    await outlast.signal("paid")
    carrier = await ship("drone")
    return ["v2", carrier, await outlast.signal("rated", str)]


@outlast.workflow(name="order")
async def patched(input: object = None) -> list[str]:
    await outlast.signal("paid")
    carrier = await ship("drone" if outlast.patched("drone") else "post")
    return ["v3", carrier, await outlast.signal("rated", str)]


V1, V2, V3 = (inspect_workflow(each).inspection.hash for each in (by_post, by_drone, patched))
MOVES = f"/workflows/order/versions/{V1[:10]}/move"


@pytest.fixture
async def http(store):
    async with gateway(store) as http:
        yield http


async def waiting(client, id, *, past_the_change=False):
    handle = await client.start("order", None, id, version=V1)
    if past_the_change:
        await handle.signal("paid", None)
    name = "rated" if past_the_change else "paid"

    async def waits():
        return [wait.name for wait in (await handle.describe()).waiting_on] == [name]

    await eventually(waits)
    return handle


async def finish(handle):
    await handle.signal("paid", None)
    await handle.signal("rated", "good")
    return await handle.result(60)


async def verdicts(http, **query):
    async def settled():
        report = (await http.get(MOVES, params=query)).json()
        return report if not report["waiting"] else None

    return await eventually(settled)


@pytest.fixture
async def runs(workers, client):
    """Two runs of v1: one before the code that v2 changes, and one past it. v2 is current."""
    await workers.start(by_post)
    early, late = await waiting(client, "early"), await waiting(client, "late", past_the_change=True)
    return SimpleNamespace(early=early, late=late, target=await workers.start(by_drone))


async def test_a_run_that_replays_moves_and_the_move_is_recorded(runs, http, store):
    tried = await http.post("/runs/early/move", json={"dry_run": True})
    assert (tried.status_code, tried.json()["version"]) == (200, V1)
    moved = await http.post("/runs/early/move")
    assert (moved.status_code, moved.json()["version"], moved.json()["moved_from"]) == (200, V2, V1)
    assert (await http.post("/runs/early/move")).json()["revision"] == moved.json()["revision"]
    assert [(each.action, each.detail) for each in await store.runs.actions("early")] == [
        ("move", f"from {V1} to {V2}")
    ]
    assert await finish(runs.early) == ["v2", "drone", "good"]
    assert_replays(by_drone, (await store.runs.journal("early"))[1])


async def test_a_run_can_move_back(runs, http):
    await http.post("/runs/early/move")
    assert (await http.post("/runs/early/move", json={"version": V1[:10]})).json()["version"] == V1
    assert await finish(runs.early) == ["v1", "post", "good"]


async def test_a_run_that_drifts_stays_and_the_place_is_named(runs, http):
    refused = await http.post("/runs/late/move")
    assert refusal(refused) == (409, "conflict", None)
    line = by_drone.fn.__code__.co_firstlineno + 3
    assert f"test_mover.py:{line}: the journal expects" in refused.json()["detail"]
    assert await finish(runs.late) == ["v1", "post", "good"]


async def test_a_patched_version_takes_the_runs_that_passed_the_change(runs, workers, http):
    await workers.start(patched)
    await http.post(MOVES)
    report = await verdicts(http)
    assert (report["moved"], report["obstacles"]) == (2, [])
    assert await finish(runs.late) == ["v3", "post", "good"]
    assert await finish(runs.early) == ["v3", "drone", "good"]


async def test_a_run_that_has_not_begun_moves_only_if_its_input_fits(runs, client, http):
    await client.start("order", 7, "fits", version=V1, delay="1h")
    await client.start("order", "seven", "does-not", version=V1, delay="1h")
    assert (await http.post("/runs/fits/move")).json()["version"] == V2
    assert "its input does not fit" in (await http.post("/runs/does-not/move")).json()["detail"]


async def test_a_request_stands_until_the_target_has_a_worker(runs, workers, http, store):
    await workers.stop(runs.target)
    asked = await http.post("/runs/early/move?wait=0")
    assert (asked.status_code, asked.json()["version"]) == (202, V1)
    assert (await store.rollouts.requests("order"))[V2].awaited_by_moves
    await workers.start(by_drone)
    await reaches(runs.early, "waiting", version=V2)


async def test_an_offer_lapses_when_its_target_is_no_longer_current(runs, workers, store):
    await workers.stop(runs.target)
    await store.moves.ask_all("order", V1, None, automatic=True)
    await store.versions.set_route("order", V1)
    await store.moves.withdraw_outdated("order")
    assert not (await store.rollouts.requests("order"))[V2].awaited_by_moves


async def test_what_cannot_be_asked_is_refused(runs, http, store):
    async def refused(path, headers=None, **body):
        return refusal(await http.post(path, json=body or None, headers=headers))[:2]

    assert await refused("/runs/nobody/move") == (404, "run_not_found")
    assert await refused("/runs/early/move", version="0000000000") == (404, "unknown_version")
    assert await refused("/runs/early/move", {"if-match": '"0"'}) == (412, "stale_revision")
    assert await refused("/runs/early/move", to=V2) == (422, "invalid_input")
    assert await refused(MOVES, version=V1) == (409, "conflict")
    assert await refused("/workflows/order/promote") == (409, "conflict")
    assert await refused("/workflows/nothing/abort") == (404, "unknown_workflow")
    await store.versions.set_route("order", V1)
    await store.versions.retire("order", V2)
    assert await refused("/runs/early/move", version=V2) == (409, "version_retired")
    await finish(runs.early)
    assert await refused("/runs/early/move") == (409, "run_ended")


async def test_a_dry_run_counts_and_moves_nothing(runs, http):
    await http.post(MOVES, json={"dry_run": True})
    report = await verdicts(http, dry_run=True)
    assert (report["moved"], report["stayed"], report["obstacles"][0]["example"]) == (1, 1, "late")
    assert (await runs.early.describe()).version == V1


async def test_runs_that_advance_while_they_are_moved_end_on_code_that_fits(runs, client, http, store):
    handles = await asyncio.gather(*(waiting(client, f"run-{number}") for number in range(60)))
    await http.post(MOVES)
    await reaches(runs.early, "waiting", version=V2)
    for handle in reversed(handles):
        await handle.signal("paid", None)
    await verdicts(http)
    for handle in handles:
        await handle.signal("rated", handle.id)
    for handle in handles:
        result = await handle.result(60)
        run, journal = await store.runs.journal(handle.id)
        assert result == [*{V1: ["v1", "post"], V2: ["v2", "drone"]}[run.version], handle.id]
        assert_replays({V1: by_post, V2: by_drone}[run.version], journal)
