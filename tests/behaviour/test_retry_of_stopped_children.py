"""What the retry of a parent does with a child that someone else stopped."""

import asyncio

import pytest

import outlast
from tests.support import ledger
from tests.support.ledger import do


@outlast.workflow
async def lingering() -> str:
    try:
        await do("pack")
        return await outlast.signal("go")
    except asyncio.CancelledError:
        await do("unpack")
        await outlast.signal("cleaned")
        raise


@outlast.workflow
async def abandoning() -> str:
    """Fails, and leaves its child running."""
    child = await outlast.start_child(lingering)
    await outlast.signal("fail")
    await do("charge")
    return await child


@outlast.workflow
async def cancelling() -> str:
    """Cancels its child as it fails."""
    child = await outlast.start_child(lingering)
    await outlast.signal("fail")
    try:
        await do("charge")
    except outlast.ActivityError:
        await child.cancel()
        raise
    return await child


async def failed_with_child(platform, workflow):
    ledger.reset("charge")
    parent = await platform.start(workflow)
    await parent.reaches("waiting")
    child = platform.get("run-1~0")
    await child.reaches("waiting")
    await parent.signal("fail")
    await parent.failure()
    ledger.broken.clear()
    return parent, child


@pytest.mark.parametrize("workflow", [abandoning, cancelling])
async def test_a_retry_is_refused_while_a_child_is_being_cancelled(platform, workflow):
    parent, child = await failed_with_child(platform, workflow)
    if workflow is abandoning:
        await child.cancel()
    with pytest.raises(outlast.RetryRefusedError, match="being cancelled; wait for its end") as refusal:
        await parent.retry()
    assert [(step.why, step.name) for step in refusal.value.steps] == [("child", "lingering")]


async def test_a_child_that_was_cancelled_from_outside_stays_cancelled(platform):
    parent, child = await failed_with_child(platform, abandoning)
    await child.cancel()
    await child.signal("cleaned")
    await child.reaches("cancelled")
    assert list((await parent.retry()).runs) == ["run-1"]
    assert (await parent.failure()).type == "ChildError"
    assert ledger.done == ["pack", "unpack", "charge"]

    with pytest.raises(outlast.RetryRefusedError, match="cancelled from outside; retry with before=0"):
        await parent.retry()


@pytest.mark.parametrize("_open_platform", ["postgres"], indirect=True)  # The kit cannot terminate.
async def test_a_terminated_child_stays_ended_although_its_parent_had_cancelled_it(platform):
    parent, child = await failed_with_child(platform, cancelling)
    await platform.client.handle("run-1~0").terminate()
    assert list((await parent.retry()).runs) == ["run-1"]
    assert (await parent.failure()).cause.type == "Terminated"
    assert (await child.describe()).status == "cancelled"
