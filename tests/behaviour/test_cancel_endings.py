"""What follows a cancel: the clean-up of branches, and workflows that catch it."""

import asyncio
import contextlib

import pytest

import outlast
from tests.support.probe import executed, step


async def test_a_cancel_waits_for_the_clean_up_of_every_branch(platform):
    @outlast.workflow
    async def both() -> None:
        async def hold(names):
            try:
                await outlast.sleep("1d")
            finally:
                for name in names:
                    await step(name)

        await asyncio.gather(hold("a"), hold("bcd"))

    run = await platform.start(both)
    await run.reaches("waiting")
    await run.cancel()
    await run.reaches("cancelled")
    assert executed == dict.fromkeys("abcd", 1)


async def test_a_cancel_reaches_a_run_that_caught_its_timeout(platform):
    @outlast.workflow(timeout="1h")
    async def escalate() -> None:
        with contextlib.suppress(asyncio.CancelledError):
            await outlast.signal("answer")
        await outlast.signal("manager")

    run = await platform.start(escalate)
    await run.reaches("waiting")
    await platform.skip("2h")
    assert [warning.kind for warning in (await run.describe()).warnings] == ["ignored_cancel"]
    await run.cancel()
    await run.reaches("cancelled")


@outlast.workflow
async def daily(how: str) -> None:
    async def day():
        try:
            await outlast.signal("next" if how == "continued" else "never")
        finally:
            if how == "declines":
                asyncio.current_task().uncancel()
            if how != "continued":
                outlast.continue_as_new("continued")

    await (asyncio.gather(day()) if how == "in a branch" else day())


@pytest.mark.parametrize("how", ["directly", "in a branch"])
async def test_a_run_that_continues_with_its_cancel_unanswered_says_so(platform, how):
    run = await platform.start(daily, how)
    await run.reaches("waiting")
    await run.cancel()
    await run.reaches("waiting", generation=1)
    assert [warning.kind for warning in (await run.describe()).warnings] == ["lost_cancel"]


async def test_a_run_that_declines_its_cancel_continues_and_can_be_cancelled_again(platform):
    run = await platform.start(daily, "declines")
    await run.reaches("waiting")
    await run.cancel()
    await run.reaches("waiting", generation=1)
    assert not (await run.describe()).warnings
    await run.cancel()
    await run.reaches("cancelled", generation=1)
