"""What follows a cancel: the clean-up of branches, and workflows that catch it."""

import asyncio
import contextlib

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
