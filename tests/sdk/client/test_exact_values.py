"""A value keeps what its JSON cannot say through each client, a retry, a token and a snapshot."""

import asyncio
from dataclasses import dataclass

import pytest

import outlast
from outlast._code import inspect_workflow
from tests.sdk.client.test_clients import client  # noqa: F401 - a fixture
from tests.support.values import PARCEL, Parcel, facts
from tests.support.workers import Workers, reaches

CLOSED = []


@outlast.activity(retry=outlast.Retry(max_attempts=1))
async def carry(parcel: Parcel) -> Parcel:
    if CLOSED:
        raise ConnectionError
    return parcel


@outlast.workflow(signals={"parcel": Parcel})
async def depot(parcel: Parcel) -> list[Parcel]:
    outlast.publish(parcel)
    parcels = [await carry(parcel)]
    await outlast.signal("go")
    return [*parcels, await outlast.signal("parcel")]


@pytest.fixture
async def worker(database_url, schema):
    workers = Workers(database_url, schema)
    yield await workers.start(inspect_workflow(depot))
    await workers.close()
    CLOSED.clear()


async def test_through_a_client_a_retry_and_a_token(client, worker):  # noqa: F811
    CLOSED.append(True)
    run = await client.signal_with_start(depot, PARCEL, id="one", signal="parcel", payload=PARCEL)
    await reaches(run, "failed")
    CLOSED.clear()
    await run.retry()
    await reaches(run, "waiting")
    assert facts(await run.state(Parcel)) == facts(PARCEL)
    token = (await run.export()).token

    (other,) = await client.start_many(depot, [PARCEL])
    await other.signal("parcel", PARCEL)
    for each in (run, other):
        await each.signal("go")
    elsewhere = await outlast.resume(depot, token, signals={"go": None})
    for result in (*await asyncio.gather(run.result(), other.result()), elsewhere.result):
        assert facts(result) == facts([PARCEL, PARCEL])


@pytest.mark.parametrize("client", ["DirectClient"], indirect=True)
async def test_from_a_snapshot_into_postgres(client, worker):  # noqa: F811
    paused = await outlast.execute(depot, PARCEL)
    paused = await outlast.resume(depot, paused.snapshot.serialize(), signals={"parcel": PARCEL})
    run = await client.import_run(paused.snapshot.serialize(), depot)
    assert facts(await run.state(Parcel)) == facts(PARCEL)
    await run.signal("go")
    assert facts(await run.result()) == facts([PARCEL, PARCEL])


@dataclass
class Approve:
    by: str


@dataclass
class Reject:
    by: str


@outlast.workflow
async def decide(verdict: Approve | Reject) -> str:
    return type(verdict).__name__


async def test_a_start_with_another_member_of_a_union_is_no_repeat(client, database_url, schema):  # noqa: F811
    workers = Workers(database_url, schema)
    try:
        await workers.start(decide)
        await client.start(decide, Reject("ann"), "one")
        assert await (await client.start(decide, Reject("ann"), "one")).result() == "Reject"
        with pytest.raises(outlast.ConflictError, match="another class"):
            await client.start(decide, Approve("ann"), "one")
    finally:
        await workers.close()


@outlast.workflow
async def await_verdict(note: str) -> str:
    verdict = await outlast.signal("verdict", Approve | Reject)
    return type(verdict).__name__


async def test_a_signal_key_with_another_member_of_a_union_is_no_repeat(client, database_url, schema):  # noqa: F811
    workers = Workers(database_url, schema)
    try:
        await workers.start(await_verdict)
        handle = await client.start(await_verdict, "", "one")
        assert await handle.signal("verdict", Reject("ann"), key="k")
        assert await handle.result() == "Reject"
        assert not await handle.signal("verdict", Reject("ann"), key="k")
        assert not await handle.signal("verdict", {"by": "ann"}, key="k")
        with pytest.raises(outlast.ConflictError, match="another class"):
            await handle.signal("verdict", Approve("ann"), key="k")
        with pytest.raises(outlast.ConflictError, match="another class"):
            await client.signal_with_start(
                await_verdict, "", id="one", signal="verdict", payload=Approve("ann"), key="k"
            )
    finally:
        await workers.close()


async def test_bytes_by_name_do_not_arrive_as_text(client, database_url, schema):  # noqa: F811
    workers = Workers(database_url, schema)
    try:
        await workers.start(await_verdict)
        with pytest.raises(outlast.RunFailedError, match="a bytes value would be read back as str"):
            await (await client.start("await_verdict", b"hello")).result(timeout=30)
    finally:
        await workers.close()
