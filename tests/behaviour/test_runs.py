"""A run's statuses, timers, state and generations."""

import asyncio

import pytest

import outlast
from outlast._model import events as e
from tests.support.probe import executed, open_gate, step, steps
from tests.support.storage import eventually


async def test_a_run_goes_through_running_retrying_waiting_and_completed(platform):
    @outlast.workflow
    async def journey() -> str:
        await step("gated")
        await step.options(retry=outlast.Retry(initial="1h", max_delay="1h"))("broken")
        return await outlast.signal("go", str)

    run = await platform.start(journey)
    await eventually(lambda: executed["gated"])
    assert (await run.describe()).status == "running"
    open_gate("gated")
    await run.reaches("retrying")
    open_gate("broken")
    await platform.skip("1h")
    assert (await run.describe()).status == "waiting"
    await run.signal("go", "done")
    assert await run.result() == "done"
    await run.reaches("completed", error=None)
    assert executed == {"gated": 1, "broken": 2}


async def test_a_run_is_running_while_one_activity_executes_and_another_backs_off(platform):
    @outlast.workflow
    async def both() -> None:
        await asyncio.gather(
            step("gated"), step.options(retry=outlast.Retry(initial="1h", max_delay="1h"))("broken")
        )

    async def has_failed_once():
        return any(isinstance(event, e.AttemptFailed) for event in await run.history())

    run = await platform.start(both)
    await eventually(has_failed_once)
    assert (await run.describe()).status == "running"
    open_gate("gated")
    await run.reaches("retrying")


async def test_the_journal_holds_each_request_and_its_answer(platform):
    run = await platform.start(steps, ["a", "signal", "child b"])
    await run.signal("signal", "x")
    assert await run.result() == ["A", "x", "B"]
    requests = (e.ActivityScheduled, e.SignalAwaited, e.ChildStarted)
    assert [type(event) for event in await run.history()] == [
        e.RunStarted,
        *(kind for request in requests for kind in (request, e.EffectCompleted)),
        e.RunCompleted,
    ]


async def test_an_exception_fails_the_run_with_its_type_and_message(platform):
    @outlast.workflow
    async def faulty() -> None:
        outlast.publish({"got": "this far"})
        raise LookupError("no such order")

    run = await platform.start(faulty)
    with pytest.raises(outlast.RunFailedError, match="LookupError: no such order"):
        await run.result()
    error = (await run.reaches("failed", state={"got": "this far"})).error
    assert (error.type, error.message) == ("LookupError", "no such order")


async def test_a_timer_fires_when_it_is_due_and_not_before(platform):
    @outlast.workflow
    async def daily() -> None:
        for day in range(3):
            outlast.publish(day)
            await outlast.sleep("1d")

    run = await platform.start(daily)
    for duration, day in [("23h", 0), ("1h", 1), ("1d1h", 2)]:
        await platform.skip(duration)
        view = await run.describe()
        assert (view.status, view.state) == ("waiting", day)


async def test_continue_as_new_cannot_be_swallowed_and_keeps_unread_signals(platform):
    @outlast.workflow
    async def counter(seen: list[int]) -> list[int]:
        await outlast.sleep("1h")
        seen.append(await outlast.signal("n", int))
        outlast.publish({"seen": len(seen)})
        if len(seen) < 3:
            try:
                outlast.continue_as_new(seen)
            except BaseException:
                await step("swallowed")
        return seen

    run = await platform.start(counter, [])
    for n in (7, 8, 9):
        await run.signal("n", n)
    assert await run.result() == [7, 8, 9]
    await run.reaches("completed", generation=2, state={"seen": 3})
    assert not executed


async def test_the_published_state_outlasts_continue_as_new(platform):
    @outlast.workflow
    async def forgetful() -> None:
        if outlast.info().generation == 0:
            outlast.publish("first")
            outlast.continue_as_new()
        await outlast.signal("never")

    run = await platform.start(forgetful)
    assert (await run.reaches("waiting", generation=1)).state == "first"
