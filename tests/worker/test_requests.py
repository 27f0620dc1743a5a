"""Requests over HTTP and from the clients, and what becomes of them with the run."""

import asyncio
import secrets

import pytest

import outlast
from outlast._model import events as e
from outlast._model.requests import RunRequest
from outlast_store import DirectClient, migrate
from tests.support.counter import add, counter, hold, holder, tags
from tests.support.gateway import TOKEN, gateway, refusal
from tests.support.storage import V2, advance_clock, claim_one, deploy, eventually, start
from tests.support.workers import Workers, reaches, sample


@pytest.fixture
async def http(store):
    async with gateway(store) as http:
        yield http


@pytest.fixture
async def worker(workers):
    return await workers.start(counter, holder)


@pytest.fixture
async def client(http, worker):
    async with outlast.Client(str(http.base_url), TOKEN) as client:
        yield client


async def leave(handle, channel, payload=None, **options):
    with pytest.raises(TimeoutError, match=f"ask again with key={options['key']!r}"):
        await handle.request(channel, payload, timeout=0, **options)


async def test_each_outcome_has_its_status(http, worker):
    async def post(name, key=None, wait=60, **body):
        headers = {"idempotency-key": key} if key else {}
        return await http.post(
            f"/runs/a%2Fb/requests/{name}", params={"wait": wait}, json=body, headers=headers
        )

    start = {"workflow": "counter", "input": 10}
    assert refusal(await post("add", payload=1))[:2] == (404, "run_not_found")
    assert refusal(await post("add", payload="x", start=start)) == (422, "invalid_input", "payload")
    assert refusal(await post("add", payload=1, start=start | {"id": "c"})) == (
        422,
        "invalid_input",
        "start.id",
    )
    assert refusal(await post("add", payload=1, start={"workflow": "nope"}))[:2] == (404, "unknown_workflow")
    first = await asyncio.gather(*(post("add", "k", payload=1, start=start) for _ in range(4)))
    assert [(reply.status_code, reply.json()) for reply in first] == 4 * [(200, {"result": 11})]
    assert refusal(await post("add", "k", payload=2)) == (409, "conflict", "key")
    refused = await post("add", payload=-1)
    assert (refusal(refused)[:2], refused.json()["detail"]) == ((422, "request_refused"), "<b>no</b> minus")

    pending = await post("hold", wait=0.01)
    location = pending.headers["location"]
    assert (pending.status_code, location) == (202, f"/runs/a%2Fb/requests/hold/{pending.json()['ticket']}")
    assert (await http.get(location)).status_code == 202
    answered, _ = await asyncio.gather(http.get(location, params={"wait": 60}), post("add", payload=1))
    assert answered.json() == {"result": 12}
    for wrong in (location.replace("hold", "add"), location + "0", location[:-15] + "0" * 15):
        assert refusal(await http.get(wrong))[:2] == (404, "not_found")

    location = (await post("hold", wait=0)).headers["location"]
    ended, _ = await asyncio.gather(
        http.get(location, params={"wait": 60}), http.post("/runs/a%2Fb/terminate")
    )
    assert refusal(ended)[:2] == (409, "run_ended")
    counted = [
        sample(worker, "requests_answered_total", outcome=x) for x in ("replied", "refused", "dropped")
    ]
    assert counted == [3, 1, 0]


async def test_all_three_clients_give_the_declared_type(client, http, database_url, schema):
    start = {"workflow": counter, "metadata": {"team": "a"}}
    replies = [await client.handle("a").request(tags, {"x"}, start=start)]
    async with DirectClient(database_url, schema=schema) as direct:
        replies.append(await direct.handle("a").request(tags, {"x"}))
    with outlast.SyncClient(str(http.base_url), TOKEN) as blocking:
        replies.append(await asyncio.to_thread(blocking.handle("a").request, tags, {"x"}))
    assert [(type(reply), reply) for reply in replies] == 3 * [(frozenset, {"x"})]
    assert [run.id async for run in client.runs(metadata={"team": "a"})] == ["a"]
    assert [x.action for x in await client.handle("a").actions()] == ["request", "request"]
    with pytest.raises(TypeError, match="start= takes a workflow or its name"):
        await client.handle("b").request(add, 1, start=5)


async def test_a_terminate_fails_the_run_that_waits_and_an_export_of_that_is_refused(client):
    asked, caller = await client.start(counter, id="a"), await client.start(holder, "a")
    (wait,) = (await reaches(caller, "waiting")).waiting_on
    assert (wait.kind, wait.name, wait.run) == ("request", "hold", "a")
    with pytest.raises(outlast.ConflictError, match="waits for run 'a' to answer 'hold'"):
        await caller.export()
    await asked.terminate()
    with pytest.raises(outlast.RunFailedError, match='run "a" ended without answering'):
        await caller.result(60)


async def test_an_ending_by_a_worker_of_the_first_release_answers_those_who_wait(client, store, sql):
    """After a rollback, such a worker may get a run whose inbox holds requests."""
    session = await store.workers.join([await deploy(store, channels=("hold",))], lease=3600)
    await start(store, "a")
    caller = await client.start(holder, "a")
    await reaches(caller, "waiting")
    await leave(client.handle("a"), hold, key="k")
    claim = (await claim_one(session)).claim
    events = e.dump_events([e.RunCompleted()])
    commit = (claim.run, claim.lease, claim.lease + 1, 0, 0, 1, events, "running", None, True, None, 2, False)
    ending = (0, 0, None, "completed", b"null", None, False)
    await sql.execute("select from commit_steps($1, $2, '{}', 10, 1000)", session.key, [commit + ending])
    with pytest.raises(outlast.RunEndedError, match="ended without answering"):
        await client.handle("a").request(hold, key="k")
    with pytest.raises(outlast.RunFailedError, match="ended without answering"):
        await caller.result(60)


async def test_a_request_makes_the_run_of_a_parked_version_due(store):
    session = await store.workers.join([await deploy(store, V2, channels=("hold",))], lease=3600)
    await start(store, "a")
    await (await claim_one(session)).sleep()
    await session.leave()
    await store.requests.send("a", "hold", RunRequest(), "k")
    (version,) = (await store.stats.workflow("order")).versions
    assert (version.replicas, version.runnable) == (0, 1)


async def test_answers_go_with_retention_and_erasure(client, store, sql):
    run = await client.start(counter, id="a")
    assert await run.request(add, 1, key="old") == 1
    await leave(run, hold, key="open")
    await advance_clock(sql, "2 hours")
    assert (
        (await store.retention.prune(3600, dry_run=True)).keys
        == (await store.retention.prune(3600)).keys
        == 1
    )
    assert await run.request(add, 1, key="old") == await run.request(hold, key="open") == 2

    await run.terminate()
    await run.erase()
    assert await sql.fetchval("select count(*) from requests") == 0
    with pytest.raises(outlast.RunEndedError):
        await run.request(add, 1, key="old")


async def test_keys_keep_their_answers_through_an_export_and_an_import(client, database_url):
    run = await client.start(counter, id="a")
    assert await run.request(add, 1, key="answered") == 1
    await leave(run, hold, key="read")
    with pytest.raises(outlast.RequestRefusedError):
        await run.request(add, -1, key="refused")
    await run.pause()
    await reaches(run, "paused")
    await leave(run, add, 2, key="unread")
    token = (await run.export()).token

    schema = f"test_{secrets.token_hex(6)}"
    await migrate(database_url, schema)
    workers = Workers(database_url, schema)
    try:
        await workers.start(counter)
        async with DirectClient(database_url, schema=schema) as elsewhere:
            run = await elsewhere.import_run(token)
            asked = [(add, 1, "answered"), (hold, None, "read"), (add, 2, "unread"), (add, 0, "new")]
            assert [await run.request(*each[:2], key=each[2], timeout=60) for each in asked] == [1, 3, 3, 3]
            with pytest.raises(outlast.RequestRefusedError):
                await run.request(add, -1, key="refused")
    finally:
        await workers.close()


double = outlast.Channel("double", reply=int)


@outlast.workflow(name="counter")
async def with_doubling(total: int = 0) -> None:
    async for message in outlast.inbox(double, add):
        total += total if message.channel is double else message.payload
        message.reply(total)


async def test_a_run_moves_to_a_loop_with_other_channels_unless_it_has_read_one_that_is_gone(
    client, http, workers
):
    moves, stays = client.handle("moves"), client.handle("stays")
    assert await moves.request(add, 3, start=counter) == 3
    assert await stays.request(tags, set(), start=counter) == frozenset()
    old = (await moves.describe()).version
    await workers.start(with_doubling)
    assert (await http.post(f"/workflows/counter/versions/{old}/move")).is_success

    async def report():
        found = (await http.get(f"/workflows/counter/versions/{old}/move")).json()
        return found["waiting"] == 0 and (found["moved"], found["stayed"])

    assert await eventually(report) == (1, 1)
    assert await moves.request(double) == 6
    with pytest.raises(outlast.InvalidInputError, match='no inbox loop over a channel "double"'):
        await stays.request(double)
