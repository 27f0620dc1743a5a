import asyncio
from types import SimpleNamespace

import pytest

from outlast._model import events as e
from outlast._model.records import Blockage
from outlast_store.leases.types import Detail, StoredSnapshot
from tests.support.storage import (
    V2,
    LeasedRun,
    advance_clock,
    child,
    claim_all,
    claim_one,
    deploy,
    raw,
    start,
)

DRIFT = Detail(blocked=Blockage("drift", "expected charge"))


async def test_claims_go_by_priority_then_age_and_say_when_the_next_is_due(store, session, sql):
    for id, priority in [("low", -1), ("old", 0), ("new", 0), ("high", 5)]:
        await start(store, id, priority=priority)
    later = await start(store, "later", priority=9, delay=60)
    assert list(await claim_all(session, 2)) == ["high", "old"]

    claimed = await session.claim(10)
    assert [claim.id for claim in claimed.claims] == ["new", "low"]
    assert claimed.next_due == e.to_milliseconds(later.wake_at)
    await advance_clock(sql, "61s")
    assert list(await claim_all(session)) == ["later"]
    assert (await session.claim(10)).next_due is None


@pytest.mark.parametrize("size", [1, 16])
@pytest.mark.parametrize(
    ("workflow", "limit"), [("order", None), ("refund", None), ("refund", 5)], ids=["own", "other", "limited"]
)
async def test_a_backlog_does_not_hold_up_new_runs(store, version, sql, size, workflow, limit):
    session = await store.workers.join(
        [version, await deploy(store, V2, "refund", max_concurrent_runs=limit)]
    )
    await asyncio.gather(*(start(store) for _ in range(200)))
    await advance_clock(sql, "5s")
    await start(store, "new", workflow=workflow)
    await start(store, "lowly", workflow="refund", priority=-1)
    claimed = [id for _ in range(64 // size) for id in await claim_all(session, size)]
    assert "new" in claimed
    assert "lowly" not in claimed
    assert len(claimed) > 50


async def test_a_worker_claims_only_its_versions(store, session):
    await deploy(store, V2)
    assert (await start(store)).no_worker
    assert await claim_all(session) == {}


async def test_racing_workers_never_share_a_run(store, version):
    await asyncio.gather(*(start(store) for _ in range(200)))
    sessions = [await store.workers.join([version]) for _ in range(4)]
    claimed = await asyncio.gather(*(claim_all(session, 20) for session in sessions * 4))
    ids = [id for some in claimed for id in some]
    assert len(ids) == len(set(ids)) == 200


async def test_a_frozen_worker_is_fenced_out(store, version, leased, sql):
    frozen, other = leased.session, await store.workers.join([version])
    await leased.commit()
    await other.renew()
    assert await claim_all(other) == {}

    await sql.execute("update workers set expires_at = now(), lease = '1ms' where key = $1", frozen.key)
    await other.renew()
    taken = await claim_one(other)
    assert (taken.claim.crashes, taken.length) == (1, 1)

    assert await frozen.read_inbox(leased.claim) is None
    assert not await frozen.heartbeat(leased.claim, 0, raw(1))
    assert not await frozen.save_snapshot(leased.claim, StoredSnapshot(1, 1, b"x"))
    assert (await frozen.renew()).lost == [leased.claim]
    assert (await leased.complete("stale")).outcome == "lost"
    assert (await taken.complete("fresh")).outcome == "committed"
    assert (await store.runs.get("a")).result == raw("fresh")

    await start(store, "b")
    assert list(await claim_all(frozen)) == ["b"], "having renewed, it serves again"


async def test_a_lease_that_nobody_took_is_still_valid(leased, sql):
    await advance_clock(sql, "2h")
    assert (await leased.session.renew()).lost == []
    assert (await leased.complete()).outcome == "committed"


async def test_an_outage_that_all_workers_share_costs_no_lease(store, version, leased, sql):
    other = await store.workers.join([version], lease=3600)
    await advance_clock(sql, "2h")
    await other.renew()
    assert await claim_all(other) == {}

    await advance_clock(sql, "2h")
    await other.renew()
    assert list(await claim_all(other)) == ["a"], "one silence is excused once"


async def test_an_earlier_lease_of_the_same_worker_is_fenced_too(leased, session):
    session.abandon(leased.claim)
    await session.renew()
    again = await claim_one(session)
    assert again.claim.crashes == 0
    assert (await leased.complete()).outcome == "lost"
    assert (await session.renew()).lost == []
    assert (await again.complete()).outcome == "committed"


async def test_a_blocked_run_waits_for_a_newer_worker_and_keeps_its_inbox(store, version, leased, session):
    await leased.commit(status="blocked", detail=DRIFT)
    await store.signals.send("a", "go")
    claimed = await session.claim(10)
    assert (claimed.claims, claimed.next_due) == ([], None)
    assert (await store.runs.get("a")).blocked == DRIFT.blocked

    newer, newest = await store.workers.join([version]), await store.workers.join([version])
    assert (await session.claim(10)).next_due is None
    await (await claim_one(newer)).commit(status="blocked", detail=DRIFT)
    last = await claim_one(newest)
    assert [signal.name for signal in await last.messages()] == ["go"]
    await last.commit(status="blocked", detail=DRIFT)
    assert await claim_all(newest) == {}

    assert (await store.steering.retry("a")).blocked is None
    assert list(await claim_all(session)) == ["a"]


async def test_a_limit_on_concurrent_runs_spans_versions_and_workers(store):
    versions = [await deploy(store, max_concurrent_runs=3)]
    await asyncio.gather(*(start(store) for _ in range(4)))
    versions.append(await deploy(store, V2, max_concurrent_runs=3))
    await asyncio.gather(*(start(store, priority=n % 2) for n in range(4)))
    sessions = [await store.workers.join(versions) for _ in range(3)]

    async def claim_everything():
        rounds = [await asyncio.gather(*map(claim_all, sessions)) for _ in range(4)]
        return [leased for claimed in rounds for some in claimed for leased in some.values()]

    first, second, _ = await claim_everything()
    await first.sleep()
    assert await claim_everything() == [], "a waiting run keeps its slot"
    assert (await sessions[0].claim(1)).next_due is None
    assert sum(version.runnable for version in (await store.stats.workflow("order")).versions) == 0
    await second.complete()
    assert len(await claim_everything()) == 1


async def test_a_child_by_reference_has_its_own_limit_and_timeout(store):
    reached = {"step": SimpleNamespace(timeout=60, max_concurrent_runs=2)}
    session = await store.workers.join([await deploy(store, reached=reached)])
    await start(store, timeout=5)
    claimed = await session.claim(1)
    assert claimed.claims[0].deadline == claimed.now + 5_000
    parent = LeasedRun(session, claimed.claims[0])
    await parent.sleep(*(child(n, f"c{n}", "step", by_reference=True) for n in range(5)))
    claimed = await session.claim(10)
    assert [(claim.entry, claim.deadline - claimed.now) for claim in claimed.claims] == [("step", 60_000)] * 2
