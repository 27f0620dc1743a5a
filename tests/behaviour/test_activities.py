"""Attempts: retries, time limits, keys and limits on concurrency."""

import asyncio
import re
import threading
from typing import Any

import pytest

import outlast
from outlast._model import events as e
from tests.support.probe import calling, executed, open_gate, step
from tests.support.storage import eventually


async def failed_attempts(run):
    return [event for event in await run.history() if isinstance(event, e.AttemptFailed)]


async def test_retries_back_off_and_the_workflow_gets_the_last_error(platform):
    retry = outlast.Retry(max_attempts=4, initial="1h", backoff=3, max_delay="6h", jitter=0)
    run = await platform.start(calling(step.options(retry=retry), "broken"))
    await run.reaches("retrying")
    assert await run.result() == "OSError: broken"
    assert executed == {"broken": 4}
    delays = [
        (event.attempt, (event.retry_at - event.at) / 3_600_000) for event in await failed_attempts(run)
    ]
    assert delays == [(1, 1), (2, 3), (3, 6)]


async def test_an_activity_error_that_is_not_caught_fails_the_run_with_its_cause(platform):
    @outlast.workflow
    async def careless() -> None:
        await step("broken")

    error = await (await platform.start(careless)).failure()
    assert (error.type, error.message) == ("ActivityError", "activity step failed: OSError: broken")
    assert (error.cause.type, error.cause.message) == ("OSError", "broken")


@pytest.mark.parametrize("error", [outlast.NonRetryableError, KeyError])
async def test_non_retryable_errors_get_one_attempt(platform, error):
    @outlast.activity(retry=outlast.Retry(non_retryable=(LookupError,)))
    async def picky() -> None:
        executed["picky"] += 1
        raise error("no")

    assert (await platform.run(calling(picky))).startswith(error.__name__)
    assert executed == {"picky": 1}


async def test_an_activity_names_its_own_wait_and_the_attempt_counts(platform):
    @outlast.activity(retry=outlast.Retry(max_attempts=5, initial="1h", backoff=1, jitter=0))
    def throttled() -> None:
        match outlast.activity_info().attempt:
            case 2:
                raise OSError("busy") from outlast.RetryAfter(7_200)
            case 3:
                raise OSError("no wait is named")
            case 4:
                raise ExceptionGroup("both", [outlast.RetryAfter("4h"), OSError(), outlast.RetryAfter("5h")])
        raise outlast.RetryAfter("3h")

    run = await platform.start(calling(throttled))
    assert await run.result() == "RetryAfter: try again in 10800s"
    waits = [(event.retry_at - event.at) / 3_600_000 for event in await failed_attempts(run)]
    assert waits == [3, 2, 1, 5]


async def test_a_named_wait_does_not_outlast_the_deadline(platform):
    @outlast.activity(deadline="1h")
    async def throttled() -> None:
        raise outlast.RetryAfter("2h")

    run = await platform.start(calling(throttled))
    assert await run.result() == "RetryAfter: try again in 7200s"
    assert await failed_attempts(run) == []


async def test_a_timeout_ends_each_attempt(platform):
    run = await platform.start(calling(step.options(timeout=0.02), "gated"))
    assert await run.result() == "TimeoutError: the attempt took longer than its timeout of 0.02s"
    assert [event.failure.type for event in await failed_attempts(run)] == ["TimeoutError"]


async def test_a_deadline_ends_the_attempt_in_flight_and_allows_no_other(platform):
    run = await platform.start(calling(step.options(deadline=0.05), "gated"))
    assert await run.result() == "DeadlineError: not done within its deadline of 0.05s"
    assert await failed_attempts(run) == []


async def test_no_retry_is_scheduled_past_the_deadline(platform):
    retry = outlast.Retry(max_attempts=None, initial="2h", backoff=1, max_delay="2h", jitter=0)
    assert (
        await platform.run(calling(step.options(retry=retry, deadline="5h"), "broken")) == "OSError: broken"
    )
    assert executed == {"broken": 3}


async def test_the_next_attempt_reads_the_progress_of_the_last(platform):
    @outlast.activity
    async def resumable() -> Any:
        if outlast.activity_info().attempt > 1:
            return outlast.activity_info().progress
        outlast.heartbeat({"row": 7})
        raise OSError

    assert await platform.run(calling(resumable)) == {"row": 7}


async def test_at_most_once_is_journaled_before_it_starts_and_is_not_retried(platform):
    once = step.options(at_most_once=True)

    @outlast.workflow
    async def careful() -> None:
        await once("gated")
        await once("broken")

    run = await platform.start(careful)
    await eventually(lambda: executed["gated"])
    assert isinstance((await run.history())[-1], e.AttemptStarted)
    open_gate("gated")
    assert (await run.failure()).cause.type == "OSError"
    assert executed == {"gated": 1, "broken": 1}


async def test_the_idempotency_key_is_stable_across_attempts_and_unique_across_calls(platform):
    seen = []

    @outlast.activity
    def flaky() -> None:
        seen.append((outlast.activity_info(), threading.current_thread() is threading.main_thread()))
        if outlast.activity_info().attempt == 1:
            raise OSError

    @outlast.workflow
    async def twice() -> None:
        await flaky()
        if outlast.info().generation == 0:
            outlast.continue_as_new()

    await platform.run(twice, id="r")
    first, second = dict.fromkeys(info.idempotency_key for info, _ in seen)
    assert re.fullmatch(r"r~[0-9a-f]{8}~0 r~[0-9a-f]{8}~1", f"{first} {second}")
    assert [(info.run_id, info.attempt, info.idempotency_key, main) for info, main in seen] == [
        ("r", 1, first, False),
        ("r", 2, first, False),
        ("r", 1, second, False),
        ("r", 2, second, False),
    ]


async def test_a_key_reuses_a_result_across_runs_but_not_a_failure(platform):
    @outlast.workflow
    async def keyed(call: tuple[str, str]) -> str:
        return await step.options(key=call[0])(call[1])

    await (await platform.start(keyed, ("k", "broken"))).failure()
    assert [await platform.run(keyed, call) for call in [("k", "a"), ("k", "b"), ("l", "c")]] == list("AAC")
    assert executed == {"broken": 2, "a": 1, "c": 1}


async def test_max_concurrent_counts_the_attempts_of_all_runs(platform):
    narrow = outlast.activity(max_concurrent=2)(step.fn)

    @outlast.workflow
    async def wide(name: str) -> list[str]:
        return await asyncio.gather(*(narrow("gated") for _ in range(5)), step(name))

    runs = [await platform.start(wide, name) for name in "ab"]
    await eventually(lambda: executed["a"] and executed["b"])  # These start after the other five.
    assert executed["gated"] == 2
    assert [(await run.describe()).status for run in runs] == ["running"] * 2
    open_gate("gated")
    assert [await run.result() for run in runs] == [["GATED"] * 5 + [name] for name in "AB"]


async def test_max_concurrent_does_not_count_another_function_of_the_same_name(platform):
    @outlast.activity(name="shared", max_concurrent=1)
    async def waits() -> str:
        return await step.fn("gated")

    @outlast.activity(name="shared", max_concurrent=1)
    async def opens() -> None:
        open_gate("gated")

    @outlast.workflow
    async def both() -> list[str | None]:
        return await asyncio.gather(waits(), opens())

    run = await platform.start(both)
    await eventually(lambda: executed["gated"])
    await run.reaches("completed")
