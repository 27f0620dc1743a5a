"""Which code a retried run goes on with."""

import pytest

import outlast
from outlast._code import inspect_workflow
from tests.support import ledger
from tests.support.ledger import do
from tests.support.workers import reaches


@outlast.workflow(name="bill")
async def with_typo() -> int:
    payment = {"cents": len(await do("charge"))}
    await outlast.sleep(0.01)
    await do("receipt")
    return payment["cnets"]


@outlast.workflow(name="bill")
async def fixed() -> int:
    payment = {"cents": len(await do("charge"))}
    await outlast.sleep(0.01)
    await do("receipt")
    return payment["cents"]


@outlast.workflow(name="bill")
async def rewritten() -> int:
    return len(await do("another charge"))


def hash_of(workflow):
    return inspect_workflow(workflow).inspection.hash


async def failing(workers, client, *broken):
    ledger.reset(*broken)
    await workers.start(with_typo)
    handle = await client.start("bill")
    await reaches(handle, "failed")
    ledger.broken.clear()
    return handle


async def test_an_error_in_the_workflow_goes_on_with_the_current_code_and_a_dry_run_says_so(workers, client):
    handle = await failing(workers, client)
    await workers.start(fixed)
    before = await handle.describe()
    plan = (await handle.retry(dry_run=True)).plan
    assert (plan.version, plan.dry_run) == (hash_of(fixed), True)
    assert ([step.id for step in plan.kept], plan.again) == ([0, 2], [])
    assert (await handle.describe(), await handle.actions()) == (before, [])

    run = await handle.retry()
    assert (run.version, run.moved_from) == (hash_of(fixed), hash_of(with_typo))
    assert (await handle.result(), ledger.done) == (6, ["charge", "receipt"])


async def test_a_failed_activity_stays_on_its_version_unless_another_is_named(workers, client):
    handle = await failing(workers, client, "receipt")
    await workers.start(fixed)
    assert (await handle.retry(dry_run=True)).plan.version == hash_of(with_typo)
    assert (await handle.retry(dry_run=True, version=hash_of(fixed)[:8])).plan.version == hash_of(fixed)
    with pytest.raises(outlast.NotFoundError, match="no version 0000"):
        await handle.retry(version="0" * 12)
    await handle.retry(version="current")
    assert (await handle.result(), ledger.done) == (6, ["charge", "receipt"])


@pytest.mark.parametrize("way_out", ["version", "before"])
async def test_code_that_does_not_fit_does_nothing_and_is_no_dead_end(workers, client, way_out):
    handle = await failing(workers, client)
    await workers.start(fixed)
    await workers.start(rewritten)
    await handle.retry()
    assert (await reaches(handle, "blocked")).blocked.effect == 0
    assert ledger.done == ["charge", "receipt"]

    if way_out == "version":
        await handle.retry(version=hash_of(fixed))
        assert (await handle.result(), ledger.done) == (6, ["charge", "receipt"])
    else:
        await handle.retry(before=0)
        assert (await handle.result(), ledger.done[2:]) == (14, ["another charge"])


async def test_a_retried_run_goes_on_from_its_exported_snapshot(workers, client):
    handle = await failing(workers, client, "receipt")
    await workers.close()
    await handle.retry()
    outcome = await outlast.resume(with_typo, await handle.snapshot())
    assert (outcome.error.type, ledger.done) == ("KeyError", ["charge", "receipt"])
