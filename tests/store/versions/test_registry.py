import asyncio
import itertools

import asyncpg
import pytest

from outlast._model import events as e
from outlast._model.records import StartRequest
from outlast._model.refusals import UnknownWorkflowError
from outlast_store import Store
from outlast_store.versions.stats import Demand, Outcomes
from tests.support.storage import (
    FAILURE,
    V1,
    V2,
    claim_all,
    deploy,
    eventually,
    hash_of,
    lock_waits,
    start,
)


async def phases(store):
    return {v.hash: (v.phase, v.closed) for v in (await store.stats.workflow("order")).versions}


async def test_the_life_of_a_version(store):
    key = await deploy(store, current=False)
    assert await phases(store) == {V1: ("Pending", False)}
    with pytest.raises(UnknownWorkflowError):
        await start(store)
    await store.versions.set_route("order", V1)
    assert not await store.versions.retire("order", V1), "it is routed to"

    await deploy(store, V2)
    assert await phases(store) == {V1: ("Draining", False), V2: ("Current", False)}
    assert not await store.versions.forget("order", V1)
    assert await store.versions.retire("order", V1)
    assert await deploy(store, current=False) == key
    assert (await phases(store))[V1] == ("Retired", True), "a worker that registers reopens nothing"

    await store.versions.set_route("order", V1)
    assert (await start(store)).version == V1
    await store.versions.set_phase("order", V2, "Failed")
    assert await store.versions.retire("order", V2)
    assert (await phases(store))[V2] == ("Failed", True)
    assert await store.versions.forget("order", V2)
    assert list(await phases(store)) == [V1]
    await deploy(store, V2, current=False)
    assert (await phases(store))[V2] == ("Pending", False)


async def test_workers_that_register_at_once_get_one_key(store):
    assert len(set(await asyncio.gather(*(deploy(store) for _ in range(4))))) == 1


async def test_a_run_id_keeps_its_side_as_the_weight_grows(store, version):
    await deploy(store, V2, current=False)
    sides = []
    for weight in (0, 20, 60, 100):
        await store.versions.set_route("order", V1, V2, weight)
        runs = await asyncio.gather(*(start(store, f"order-{n}") for n in range(300)))
        sides.append({run.id for run in runs if run.version == V2})
        await store.database.fetch("truncate outlast.runs, outlast.open_runs cascade")
    assert sides[0] < sides[1] < sides[2] < sides[3]
    assert [len(side) for side in sides] == [0, pytest.approx(60, abs=20), pytest.approx(180, abs=25), 300]


async def test_a_start_that_has_not_committed_holds_its_version_open(store, version, sql):
    async with sql.transaction():
        await store.starts.start(StartRequest("order"), connection=sql)
        await deploy(store, V2)
        assert not await store.versions.retire("order", V1)
    assert not await store.versions.retire("order", V1)


async def test_a_start_that_read_the_old_route_lands_on_the_new_version(store, version, sql):
    new = await deploy(store, V2, current=False)
    async with sql.transaction():
        await sql.execute("update routes set current = $1", new)
        await sql.execute("delete from open_versions where version = $1", version)
        starting = asyncio.ensure_future(start(store))
        await eventually(lambda: lock_waits(sql))
    assert (await starting).version == V2


async def test_a_start_from_an_old_snapshot_cannot_land_on_a_retired_version(store, version, sql):
    with pytest.raises(asyncpg.SerializationError):
        async with sql.transaction(isolation="repeatable_read"):
            await sql.execute("select from routes")
            await deploy(store, V2)
            assert await store.versions.retire("order", V1)
            await store.starts.start(StartRequest("order"), connection=sql)


async def test_no_start_fails_or_is_stranded_while_versions_come_and_go(store, version):
    async def roll():
        hashes = [V1, *(hash_of(str(n)) for n in range(20))]
        for old, new in itertools.pairwise(hashes):
            await deploy(store, new)
            await store.versions.retire("order", old)

    async def keep_starting():
        for count in range(1, 500):
            await start(store)
            await asyncio.sleep(count % 4 / 200)
            if rolling.done():
                break
        return count

    rolling = asyncio.ensure_future(roll())
    started = sum(await asyncio.gather(keep_starting(), keep_starting()))
    await rolling
    versions = (await store.stats.workflow("order")).versions
    assert sum(version.open_runs for version in versions if not version.closed) == started


async def test_the_stats_of_a_drain(store, session):
    first = await start(store, "asleep")
    await asyncio.gather(*(start(store, id) for id in ("busy", "done", "failed", "blocked")))
    runs = await claim_all(session)
    wake_at = e.to_milliseconds(first.created_at) + 3_600_000
    await runs["asleep"].sleep(wake_at=wake_at)
    await runs["busy"].commit(e.AttemptFailed(0, 0, 1, FAILURE, 1), status="retrying")
    await runs["done"].complete()
    await runs["failed"].commit(e.RunFailed(FAILURE))
    await runs["blocked"].commit(status="blocked")
    last = await start(store, "queued")

    (view,) = (await store.stats.workflow("order")).versions
    assert view.runs == {"waiting": 1, "retrying": 1, "blocked": 1, "pending": 1}
    assert (view.open_runs, view.runnable, view.leased, view.replicas) == (4, 1, 1, 1)
    assert (view.oldest_run, view.next_wake) == ("asleep", e.to_datetime(wake_at))
    assert view.last_start == view.runnable_since == last.created_at
    assert await store.stats.outcomes("order", V1, first.created_at) == Outcomes(6, 1, 1, 1, 1)
    assert await store.stats.outcomes("order", V1, last.created_at) == Outcomes(1, 0, 0, 0, 0)

    for id in ("queued", "busy"):
        assert (await store.stats.demand())[0].has_work
        await store.steering.terminate(id)
    assert await store.stats.demand() == [Demand("order", V1, False, 2, view.next_wake)]


async def test_tallies_are_folded_without_changing_their_sum(store, session, sql):
    for _ in range(110):
        await start(store)
    await session.renew()
    assert [tuple(row) for row in await sql.fetch("select status, change from tallies")] == [("pending", 110)]


async def test_a_long_transaction_shows_as_vacuum_lag(store, version, sql):
    async with sql.transaction(isolation="repeatable_read"):
        await sql.execute("select from runs")
        for _ in range(10):
            await start(store)
        assert await store.stats.vacuum_lag() >= 10


async def test_an_election_has_one_leader(store, database_url, schema):
    async with Store(database_url, schema) as other:
        assert [await replica.elections.hold("metrics", 60) for replica in (store, other, store)] == [
            True,
            False,
            True,
        ]
        await store.elections.hold("metrics", 0)
        assert await other.elections.hold("metrics", 60)


async def test_demand_is_read_again_only_when_it_has_changed(store):
    assert await store.stats.demand() == []
    await deploy(store, V1, current=False)
    idle = await store.stats.demand()
    assert idle == [Demand("order", V1, False, 0, None)]
    assert await store.stats.demand() is idle
    await start(store, "one", version=V1)
    assert await store.stats.demand() == [Demand("order", V1, True, 1, None)]
    await store.steering.terminate("one")
    await store.versions.retire("order", V1)
    assert await store.stats.demand() == []
