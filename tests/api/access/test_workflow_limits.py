"""A token that is limited to named workflows, on every route."""

import itertools
from collections import defaultdict

import pytest
from starlette.responses import Response

from outlast._model import events as e
from outlast_api import app
from outlast_api.access import named_tokens
from outlast_api.access.callers import Scope
from outlast_api.access.workflow_limits import Guard
from outlast_api.http.request import GatewayRequest
from outlast_api.http.routing import Operation, Route
from outlast_api.routes import streams
from tests.support.gateway import TOKEN, gateway, http_client, refusal
from tests.support.storage import V1, V2, child, claim_all, deploy, start

MINE = {"mine", "mine-helper", "theirs-order"}


@pytest.fixture
async def http(store, tmp_path):
    """Holds an admin token for `order` alone. Each of two workflows has a run with two children."""
    versions = [await deploy(store, V1, "order"), await deploy(store, V2, "payroll")]
    tagged = {"metadata": e.Json(b'{"team": "a"}')}
    await start(store, "mine", **tagged)
    await start(store, "theirs", workflow="payroll", **tagged)
    session = await store.workers.join(versions, lease=3600)
    review = e.ReviewRequested(5, "check", "")
    parents = await claim_all(session)
    await parents["mine"].sleep(
        child(0, "mine-helper", "helper", by_reference=True), child(1, "mine-payroll", "payroll"), review
    )
    # Payroll's code has a function of its own that is also called `order`.
    await parents["theirs"].sleep(
        child(0, "theirs-namesake", "order", by_reference=True), child(1, "theirs-order", "order"), review
    )
    for run in (await claim_all(session)).values():
        await run.sleep(review)
    (tmp_path / "shop.admin").write_text("limited workflows=order\n")
    async with (
        gateway(store, token_dirs=[tmp_path], signing_key="key") as admin,
        http_client(admin.base_url, "limited") as http,
    ):
        yield http


async def as_admin(http, path, **query):
    return (await http.get(path, params=query, headers={"authorization": f"Bearer {TOKEN}"})).json()


def requests_guarded_by(guard, **names):
    routes = [route for route in app.ROUTES if route.operation.scope and route.guard is guard]
    names = defaultdict(lambda: 5, names)
    return [(method, route.path_format.format_map(names)) for route in routes for method in route.methods]


def test_each_route_that_applies_the_limit_itself_has_a_test_below():
    assert requests_guarded_by(Guard.CLOSED) == []
    assert set(requests_guarded_by(Guard.HANDLER)) == {
        ("POST", "/runs"),
        ("POST", "/runs/batch"),
        ("POST", "/runs/import"),
        ("POST", "/runs/5/requests/5"),
        ("GET", "/runs"),
        ("GET", "/reviews"),
        ("GET", "/failures"),
        ("GET", "/stats/statuses"),
        ("GET", "/stats/timeline"),
        ("GET", "/stats/children"),
        ("GET", "/workflows"),
        ("GET", "/whoami"),
    }


async def test_a_route_that_says_nothing_about_the_limit_refuses_the_token(store, tmp_path, monkeypatch):
    async def everything(request: GatewayRequest) -> Response:
        return Response()

    route = Route("GET", "/everything", everything, Operation(Scope.READ, {}))
    monkeypatch.setattr(app, "ROUTES", [*app.ROUTES, route])
    (tmp_path / "shop.admin").write_text("limited workflows=order")
    async with gateway(store, token_dirs=[tmp_path]) as http:
        assert (await http.get("/everything")).is_success
        assert (await http.get("/everything", headers={"authorization": "Bearer limited"})).status_code == 403


async def test_every_route_answers_for_anothers_run_or_workflow_as_if_it_did_not_exist(http):
    before = await as_admin(http, "/runs")
    cases = [(Guard.RUN, "id", id, 404) for id in ("theirs", "theirs-namesake", "mine-payroll")]
    for guard, field, foreign, status in [*cases, (Guard.WORKFLOW, "name", "payroll", 403)]:
        requests = requests_guarded_by(guard, **{field: foreign, "hash": V2})
        assert requests
        for method, path in requests:
            reply = await http.request(method, path)
            absent = await http.request(method, path.replace(foreign, "absent"))
            assert (reply.status_code, reply.text) == (status, absent.text.replace("absent", foreign)), path
    assert await as_admin(http, "/runs") == before


async def test_its_own_runs_and_workflow_are_served(http):
    for id in MINE:
        assert (await http.get(f"/runs/{id}")).json()["id"] == id
        assert (await http.post(f"/runs/{id}/reviews/5/approve")).json()["by"] == "shop"
    assert (await http.get(f"/workflows/order/versions/{V1}")).is_success
    assert refusal(await http.post("/runs/mine/move", json={"version": V2}))[1] == "unknown_version"
    assert (await http.get("/whoami")).json() == {"name": "shop", "scope": "admin", "workflows": ["order"]}


async def test_listings_hold_only_its_own_under_every_filter_and_on_every_page(http, store):
    async def listed(path, key, **query):
        found, page = [], {"next": ""}
        while page["next"] is not None:
            page = (await http.get(path, params={**query, "limit": 2, "cursor": page["next"]})).json()
            found += [item[key] for item in page["items"]]
        return found

    for id in ("mine-payroll", "theirs-order"):
        await store.steering.terminate(id)
    filters = [
        *({"workflow": name} for name in ("order", "payroll")),
        *({"status": status} for status in ("waiting", "cancelled")),
        {"parent": "theirs"},
        {"version": V2[:8]},
        {"metadata.team": "a"},
        {},
    ]
    for first, second in itertools.combinations_with_replacement(filters, 2):
        everyones = [run["id"] for run in (await as_admin(http, "/runs", **first | second))["items"]]
        assert await listed("/runs", "id", **first | second) == [id for id in everyones if id in MINE]
    assert set(await listed("/runs", "id")) == MINE
    assert set(await listed("/reviews", "run_id")) == {"mine", "mine-helper"}
    assert await listed("/reviews", "run_id", workflow="order") == ["mine"]
    assert await listed("/reviews", "run_id", run_id="theirs") == []
    assert [view["name"] for view in (await http.get("/workflows")).json()["items"]] == ["order"]


async def test_failures_and_counts_hold_only_its_own(http, store):
    for id in ("mine-helper", "mine-payroll", "theirs-namesake"):
        await store.database.fetch(
            """select outlast.end_runs(array[jsonb_populate_record(null::outlast.ending, jsonb_build_object(
                'run', outlast.run_key($1), 'status', 'failed', 'events', 0, 'busy_ms', 0,
                'failed_attempts', 0, 'outcome', outlast.failure('KeyError', $1)))])""",
            id,
        )
    assert len((await as_admin(http, "/failures"))["items"]) == 3
    assert [group["example"] for group in (await http.get("/failures")).json()["items"]] == ["mine-helper"]
    assert (await http.get("/failures?deployed_as=payroll")).json()["items"] == []
    for query in ("", "since=1h", "deployed_as=order&deployed_as=payroll"):
        counts = (await http.get(f"/stats/statuses?{query}")).json()["runs"]
        assert (counts["failed"], sum(counts.values())) == (1, len(MINE))
    steps = (await http.get("/stats/timeline")).json()["items"]
    assert [sum(step[name] for step in steps) for name in ("started", "failed")] == [len(MINE), 1]
    children = (await http.get("/stats/children?parent=mine&parent=theirs")).json()
    assert children == {"items": [{"parent": "mine", "runs": {"failed": 1}, "at_least": []}], "next": None}


async def test_an_erasure_reaches_no_run_of_another(http, store):
    for id in ("mine", "theirs"):
        await store.steering.terminate(id)
    for id in ("mine", "theirs-order"):
        assert (await http.delete(f"/runs/{id}")).status_code == 403
    assert (await http.delete("/runs/mine-helper")).json()["erased_at"]
    assert [run["id"] for run in (await as_admin(http, "/runs"))["items"] if run["erased_at"]] == [
        "mine-helper"
    ]


async def test_a_start_neither_makes_nor_finds_nor_signals_anothers_run(http):
    before = await as_admin(http, "/runs")
    starts = [
        ({"workflow": "payroll"}, 403),
        ({"workflow": "absent", "version": V2}, 403),
        ({"workflow": "payroll", "id": "theirs"}, 403),
        ({"workflow": "order", "id": "theirs"}, 409),
        ({"workflow": "order", "id": "theirs-namesake"}, 409),
        ({"workflow": "order", "id": "theirs-namesake", "input": 1}, 409),
    ]
    for (body, status), signal in itertools.product(starts, [None, {"name": "go"}]):
        reply = await http.post("/runs", json={**body, "signal": signal})
        assert reply.status_code == status
        if status == 409:
            assert reply.json()["detail"] == f"the run id {body['id']!r} is taken; choose another id"
    assert await as_admin(http, "/runs") == before
    assert (await as_admin(http, "/runs/theirs-namesake/actions"))["items"] == []

    starts += [({"workflow": "order", "id": "mine"}, 200), ({"workflow": "order"}, 201)]
    items = (await http.post("/runs/batch", json={"runs": [body for body, _ in starts]})).json()["items"]
    assert [item["status"] for item in items] == [status for _, status in starts]


async def test_an_import_goes_only_to_its_own_workflow_and_an_id_that_is_free(http):
    token = (await as_admin(http, "/runs/mine-payroll/export"))["token"]
    assert (await http.post("/runs/import", json={"token": token})).status_code == 403
    renamed = await http.post(
        "/runs/import", json={"token": token, "workflow": "order", "allow_other_hash": True}
    )
    assert renamed.json()["detail"] == "the run id 'mine-payroll' is taken; choose another id"


async def test_a_stream_closes_once_the_token_loses_the_workflow(http, tmp_path, monkeypatch):
    monkeypatch.setattr(named_tokens, "REREAD_SECONDS", 0)
    monkeypatch.setattr(streams, "KEEPALIVE_SECONDS", 0)
    http.event_hooks = {}
    async with http.stream("GET", "/runs/mine/stream") as reply:
        lines = reply.aiter_lines()
        while await anext(lines) != "event: run":
            pass
        (tmp_path / "shop.admin").write_text("limited workflows=payroll")
        assert "event: end" not in [line async for line in lines]


@pytest.mark.parametrize(
    ("files", "granted"),
    [
        ({"a.write": "t \t workflows=x, y%2Cz ,\r\nother"}, (Scope.WRITE, {"x", "y,z"})),
        ({"a.write": "t workflows="}, (Scope.WRITE, set())),
        ({"a.write": "t workflows=x", "b.read": "t"}, (Scope.READ, {"x"})),
        ({"a.review": "t workflows=x,y\nt workflows=y,z"}, (Scope.REVIEW, {"y"})),
        ({"a.write": "t workflow=x"}, None),
    ],
)
async def test_a_token_file_never_grants_more_than_it_says(tmp_path, files, granted):
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    caller = await named_tokens.NamedTokens(None, [tmp_path]).identify(b"t")
    assert (caller and (caller.scope, caller.workflows)) == granted


async def test_a_request_reaches_and_starts_only_runs_of_the_tokens_workflows(http, sql):
    await sql.execute("update versions set channels = '{add}'")

    async def status(id, workflow=None):
        body = {"start": {"workflow": workflow}} if workflow else {}
        return (await http.post(f"/runs/{id}/requests/add", json=body)).status_code

    assert [await status(id) for id in ("mine", "theirs", "nobody")] == [202, 404, 404]
    assert [await status("new", "payroll"), await status("theirs", "order")] == [403, 409]
    assert await status("new", "order") == 202
    assert await sql.fetchval("select count(*) from requests") == 2
