import asyncio
import sys
import threading
from typing import Any

import pytest

import outlast
from outlast._engine.execution import Execution
from outlast._engine.reopen_for_first_release import NotRetryableError, reopen
from outlast._model import events as e
from tests.support.probe import calling


@outlast.activity(retry=outlast.Retry(max_attempts=4, initial=10, backoff=3, max_delay=60))
async def work(n: int) -> int:
    return n


def seconds_of_calls(simulation):
    calls = simulation.calls()
    return [(call.at - calls[0].at).total_seconds() for call in calls]


async def test_retries_back_off_up_to_the_longest_delay(simulation):
    simulation.fail(work, ConnectionError("down"), times=9)
    run = await simulation.start(calling(work, 1))
    assert run.status == "retrying"
    assert await run.result() == "ConnectionError: down"
    assert seconds_of_calls(simulation) == [0, 10, 40, 100]
    assert [(call.attempt, call.arguments) for call in simulation.calls(work)][-1] == (4, {"n": 1})


def test_jitter_only_shortens_and_huge_attempts_do_not_overflow():
    retry = outlast.Retry(initial=10, jitter=0.5)
    assert (retry.delay(1, 0), retry.delay(1, 1), retry.delay(10**6, 0)) == (10, 5, 60)


@pytest.mark.parametrize(
    "options",
    [
        {"initial": -1},
        {"max_delay": "1000000d"},
        {"initial": float("nan")},
        {"backoff": float("nan")},
        {"max_attempts": 0},
    ],
)
def test_an_impossible_retry_is_refused(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        outlast.Retry(**options)


async def test_a_timeout_ends_an_attempt_and_a_deadline_all_of_them(simulation):
    simulation.stub(work, returns=1, takes="1h")
    assert await simulation.run(calling(work.options(timeout=20, deadline=90), 1)) == (
        "DeadlineError: not done within its deadline of 90s"
    )
    assert seconds_of_calls(simulation) == [0, 30, 80]


@pytest.mark.parametrize("is_async", [True, False])
async def test_a_silent_attempt_times_out_and_the_next_reads_its_progress(simulation, is_async):
    released, stopped = threading.Event(), threading.Event()

    def in_thread() -> Any:
        if outlast.activity_info().attempt > 1:
            return outlast.activity_info().progress
        outlast.heartbeat({"row": 7})
        released.wait(60)
        with pytest.raises(asyncio.CancelledError):
            outlast.heartbeat({"row": 8})
        return stopped.set()

    async def in_task() -> Any:
        if outlast.activity_info().attempt > 1:
            return outlast.activity_info().progress
        outlast.heartbeat({"row": 7})
        try:
            return await asyncio.Event().wait()
        finally:
            stopped.set()

    activity = outlast.activity(heartbeat_timeout=0.2, retry=outlast.Retry(None))(
        in_task if is_async else in_thread
    )
    run = await simulation.start(calling(activity))
    assert await run.result() == {"row": 7}
    assert run.history[2].failure.type == "HeartbeatTimeoutError"
    released.set()
    assert await asyncio.to_thread(stopped.wait, 60)


@pytest.mark.parametrize("timeout", [None, 60])
@pytest.mark.parametrize("is_async", [True, False])
@pytest.mark.parametrize("misdeed", [sys.exit, iter(()).__next__, "cancelled"])
async def test_whatever_an_activity_raises_is_its_failure(simulation, misdeed, is_async, timeout):
    def plain() -> None:
        if misdeed == "cancelled":
            raise asyncio.CancelledError
        misdeed()

    async def coroutine() -> None:
        plain()

    activity = outlast.activity(retry=outlast.Retry(1), timeout=timeout)(coroutine if is_async else plain)
    outcome = await simulation.run(calling(activity))
    stop = "RuntimeError" if is_async else "StopIteration"  # Python converts it in a coroutine.
    assert outcome.partition(":")[0] == {sys.exit: "SystemExit", "cancelled": "CancelledError"}.get(
        misdeed, stop
    )


async def test_a_failure_is_bounded_plain_data(simulation):
    simulation.fail(work, outlast.NonRetryableError("\0\ud800" + "x" * 1_000_000))
    message = await simulation.run(calling(work, 1))
    assert message.startswith("NonRetryableError: \\x00\\ud800xx") and len(message) < 4100


async def test_at_most_once_is_not_started_again_after_a_crash_or_a_failure(simulation):
    once = calling(work.options(at_most_once=True), 1)
    simulation.stub(work, returns=1, takes=10)
    run = await simulation.start(once)
    await run.crash()
    assert (await run.result()).startswith("InterruptedAttemptError")
    simulation.fail(work, OSError("lost"))
    assert await simulation.run(once) == "OSError: lost"
    assert len(simulation.calls()) == 2


async def test_an_ordinary_activity_is_started_again_after_a_crash(simulation):
    simulation.stub(work, returns=1, takes=10)
    run = await simulation.start(calling(work, 1))
    await run.crash()
    assert await run.result() == 1
    assert len(simulation.calls()) == 2


async def test_max_concurrent_and_fan_out_bound_the_attempts_in_flight(simulation):
    narrow = outlast.activity(max_concurrent=2, name="narrow")(work.fn)

    @outlast.workflow
    async def wide() -> list[int]:
        return [
            *await asyncio.gather(*map(narrow, range(5))),
            *await outlast.fan_out(work, range(5), limit=3),
        ]

    simulation.stub(narrow, lambda n: n, takes=10)
    simulation.stub(work, lambda n: n, takes=10)
    assert await simulation.run(wide) == [*range(5), *range(5)]
    assert seconds_of_calls(simulation) == [0, 0, 10, 10, 20, 30, 30, 30, 40, 40]


async def test_fan_out_keeps_input_order_and_raises_the_first_error(simulation):
    async def after(seconds):
        await outlast.sleep(seconds)
        return 12 // (seconds - 1)

    @outlast.workflow
    async def mapping(items: list[int]) -> list[int]:
        return await outlast.fan_out(after, iter(items), limit=2)

    assert await simulation.run(mapping, [7, 2, 3]) == [2, 12, 6]
    assert await simulation.run(mapping, []) == []
    with pytest.raises(outlast.RunFailedError, match="ZeroDivisionError"):
        await simulation.run(mapping, [7, 1, 3])


async def test_an_argument_that_cannot_be_encoded_journals_nothing(simulation):
    @outlast.workflow
    async def careless() -> str:
        try:
            await work(object())
        except outlast.CodecError as error:
            await work(1)
            return error.path
        return ""

    run = await simulation.start(careless)
    assert await run.result() == "work(n)"
    assert (run.history[1].id, bytes(run.history[1].input)) == (0, b'{"n":1}')


async def test_a_result_that_cannot_be_encoded_fails_once_with_its_path(simulation):
    @outlast.activity
    async def careless_activity() -> dict[str, Any]:
        return {"rows": [1, object()]}

    @outlast.workflow
    async def careless() -> dict[str, Any]:
        return {"rows": [1, {2}]}

    assert (await simulation.run(calling(careless_activity))).startswith("CodecError: result.rows[1]: ")
    assert len(simulation.calls()) == 1
    assert (await simulation.start(careless)).error.message.startswith(
        "result.rows[1]: a set would be read back"
    )


async def test_a_failed_run_reopens_at_its_failed_activity(simulation):
    slow = outlast.activity(name="slow")(work.fn)

    @outlast.workflow
    async def fragile() -> list[int]:
        await slow(1)
        try:
            return await asyncio.gather(work(2), slow(3))
        except outlast.ActivityError:
            await outlast.sleep(60)
            raise

    simulation.stub(slow, lambda n: n, takes=5)
    simulation.fail(work, outlast.NonRetryableError())
    run = await simulation.start(fragile)
    await simulation.skip("1h")
    assert (run.error.type, run.error.cause.type) == ("ActivityError", "NonRetryableError")

    prefix, results = reopen(run.history, 0)
    with Execution(fragile) as execution:
        execution.replay(prefix)
        for result in results:
            execution.apply(result)
        assert [
            (entry.request.name, entry.attempt) for entry in execution.open_effects.startable.values()
        ] == [("work", 1)]
        assert execution.next_id == 4
        execution.apply(e.EffectCompleted(0, 1, e.Json(b"2")))
        assert execution.ending == e.RunCompleted(e.Json(b"[2,3]"))


@pytest.mark.parametrize("reason", ["compensations", "at most once", "did not fail because of an activity"])
async def test_a_run_is_not_reopened_where_that_is_unsafe(simulation, reason):
    @outlast.workflow
    async def doomed(reason: str) -> None:
        assert "did not" not in reason
        async with outlast.saga():
            outlast.compensation(work, 0)
            await work.options(at_most_once=reason == "at most once")(1)

    simulation.fail(work, outlast.NonRetryableError())
    with pytest.raises(NotRetryableError, match=reason):
        reopen((await simulation.start(doomed, reason)).history, 0)
