"""How a worker's death is counted against its runs."""

import pytest

from outlast._model import events as e
from outlast_store.leases.commit_rows import to_rows
from outlast_store.leases.types import Commit, Crashes
from tests.support.storage import advance_clock, claim_all, claim_one, start

TICK = e.TimerStarted(0, "1s", "", 0)


async def crashes_by_run(sql):
    return dict(await sql.fetch("select id, crashes from open_runs join runs using (key)"))


async def test_crashes_add_up_until_a_worker_clears_them(store, version):
    await start(store)
    counted = []
    for step in ("die", "tick", "put off", "clear", "leave", "die"):
        session = await store.workers.join([version])
        leased = await claim_one(session)
        counted.append(leased.claim.crashes)
        if step != "put off":
            await session.commit(Commit(leased.claim, leased.length, (), 0))
        if step == "tick":
            await leased.commit(TICK)
            await leased.commit(TICK, status="running", interruptible=True)
        if step == "clear":
            await session.clear_crashes(leased.claim)
        await (session.leave() if step == "leave" else store.workers.expire(session.key))
    assert counted == [0, 1, 2, 2, 1, 1]
    assert await store.workers.live() == []


async def test_a_commit_of_the_first_release_clears_them_itself(store, leased, sql):
    await sql.execute("update open_runs set crashes = 2")
    row, _ = to_rows(leased.next_commit(TICK), 1000, {})
    await sql.execute("select outcomes from commit_steps($1, $2, '{}', 0, 0)", leased.session.key, [row])
    assert await crashes_by_run(sql) == {"a": 0}


async def test_a_death_records_how_long_it_took_and_who_else_is_suspected(store, version, session, sql):
    await advance_clock(sql, "0s")
    for id in "abcd":
        await start(store, id)
    runs = await claim_all(session)
    await runs["d"].commit(status="waiting")
    await sql.execute("update open_runs set crashes = 2 where key = $1", runs["a"].claim.run)
    await advance_clock(sql, "40s")
    await session.renew()
    await advance_clock(sql, "15s")
    await store.workers.expire(session.key)
    assert await crashes_by_run(sql) == {"a": 3, "b": 1, "c": 1, "d": 0}
    assert [await session.crashes(runs[id].claim) for id in "ab"] == [
        Crashes(40, 1, None),
        Crashes(40, 3, None),
    ]


@pytest.mark.parametrize("finds_out_by", ["renewal", "commit"])
async def test_a_worker_that_was_only_late_takes_its_crash_back(store, version, leased, sql, finds_out_by):
    await sql.execute("update open_runs set crashes = 4")
    await store.workers.expire(leased.session.key)
    other = await store.workers.join([version], lease=3600)
    await (await claim_one(other)).commit(status="blocked")
    if finds_out_by == "commit":
        assert (await leased.complete()).outcome == "lost"
    for _ in range(2):
        await leased.session.renew()
    assert (await claim_one(other)).claim.crashes == 4


async def test_a_stuck_worker_blames_only_the_run_that_holds_it_and_for_good(store, session, sql):
    for id in "ab":
        await start(store, id)
    runs = await claim_all(session)
    await session.surrender(store.database, runs["a"].claim, "it spins")
    assert len((await session.extend(store.database, at_fault=True))().lost) == 2
    assert await crashes_by_run(sql) == {"a": 1, "b": 0}
    assert (await session.crashes(runs["a"].claim)).cause == "it spins"
