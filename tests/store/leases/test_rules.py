"""A worker is offered only the runs whose rules it knows."""

import pytest

from outlast._model import events as e
from outlast._model.rules import LATEST_RULES
from outlast._snapshot.document import Snapshot
from outlast_store.leases.types import Commit
from tests.support.storage import V1, claim_all, claim_one, join_as_first_release, raw, start


@pytest.fixture
async def old(store, sql, version):
    return await join_as_first_release(store, sql, version)


async def test_an_older_worker_is_neither_offered_newer_runs_nor_told_that_they_are_due(store, session, old):
    for id in "abc":
        await start(store, id)
    for leased in (await claim_all(session)).values():
        await leased.sleep(wake_at=0)
    claimed = await old.claim(10)
    assert (claimed.claims, claimed.next_due) == ([], None)

    async def shown():
        (version,) = (await store.stats.workflow("order")).versions
        return (await store.runs.get("a")).no_worker, version.runnable, version.open_runs

    assert await shown() == (False, 3, 3)
    await session.leave()
    assert await shown() == (True, 1, 3), "the operator keeps the version, and adds no workers in vain"
    await start(store, "d")
    assert list(await claim_all(old)) == ["d"]


@pytest.mark.parametrize("how", ["continued", "released", "died"])
async def test_any_worker_may_begin_a_generation(store, leased, old, how):
    match how:
        case "continued":
            await leased.commit(e.RunContinued(e.NULL, 0))
        case "released":
            await leased.session.commit(Commit(leased.claim, 0, (), 0, release=True))
        case "died":
            await store.workers.expire(leased.session.key)
    await (await claim_one(old)).sleep(wake_at=0)
    assert list(await claim_all(old)) == ["a"]


@pytest.mark.parametrize(("rules", "offered"), [(1, ["a"]), (LATEST_RULES.number, [])])
async def test_an_imported_run_keeps_the_rules_of_its_journal(store, old, rules, offered):
    input = raw({"rules": 7, "text": "\0 \\u"})
    await store.import_export.import_run(Snapshot.of([e.RunStarted(0, "a", "order", V1, input, "s", rules)]))
    assert list(await claim_all(old)) == offered


async def test_a_worker_that_was_taken_for_dead_still_knows_its_rules(store, leased):
    await leased.commit()
    await store.workers.expire(leased.session.key)
    await leased.session.renew()
    assert list(await claim_all(leased.session)) == ["a"]
