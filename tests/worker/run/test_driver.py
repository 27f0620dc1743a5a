"""What only a real worker on Postgres does. What the test kit does too is in `tests/behaviour`."""

import dataclasses
from typing import Any

import pytest

import outlast
from outlast._code import inspect_workflow
from outlast._model import events as e
from outlast.testing import assert_replays
from tests.support import probe, programs
from tests.support.probe import executed, open_gate, step, steps
from tests.support.storage import eventually
from tests.support.workers import reaches, sample


@pytest.fixture(autouse=True)
def _fresh():
    probe.reset()


async def journal(handle):
    return [event async for event in handle.events()]


@pytest.mark.parametrize("linger", [0, 30], ids=["replayed", "cached"])
async def test_a_run_goes_through_activities_signals_and_children(workers, client, linger):
    worker = await workers.start(steps, linger=linger)
    handle = await client.start(steps, ["a", "signal", "child b", "c"])
    run = await reaches(handle, "waiting")
    assert [(wait.kind, wait.name) for wait in run.waiting_on] == [("signal", "signal")]
    await handle.signal("signal", "received")
    assert await handle.result() == ["A", "received", "B", "C"]
    assert executed == {"a": 1, "b": 1, "c": 1}
    assert sample(worker, "replay_duration_seconds_count") == (0 if linger else 2)
    assert_replays(steps, await journal(handle))


async def test_a_result_and_the_next_intent_are_one_commit_that_comes_first(workers, client, sql):
    await workers.start(steps)
    handle = await client.start(steps, ["a", "gated", "c"])
    await eventually(lambda: executed["gated"])
    assert [row["count"] for row in await sql.fetch("select count from journal order by position")] == [2, 2]
    open_gate("gated")
    assert await handle.result() == ["A", "GATED", "C"]


async def test_generated_workflows_give_the_results_that_they_give_in_memory(workers, client):
    await workers.start(programs.interpret, linger=0, snapshot_threshold=7)
    inputs = [programs.program(seed, programs.UNTIMED) for seed in range(40)]
    handles = await client.start_many(programs.interpret, inputs)
    for input, handle in zip(inputs, handles, strict=True):
        assert await handle.result() == (await outlast.execute(programs.interpret, input)).result
        assert_replays(programs.interpret, await journal(handle))


async def test_a_run_without_a_worker_waits_and_says_so(workers, client):
    await workers.stop(await workers.start(steps))
    handle = await client.start(steps, ["a"])
    await reaches(handle, "pending", no_worker=True)
    await workers.start(steps)
    assert await handle.result() == ["A"]


async def test_a_waiting_run_holds_no_slot_and_the_cache_is_bounded(workers, client, sql):
    await workers.start(steps, concurrency=1, cache=2, linger=30)
    for handle in await client.start_many(steps, [["signal"]] * 6):
        await reaches(handle, "waiting")
    assert await client.run(steps, ["a"]) == ["A"]
    assert await sql.fetchval("select count(*) from open_runs where worker is not null") == 2


@outlast.workflow
async def racing(seconds: float) -> str:
    try:
        return await outlast.signal("go", str, timeout=seconds)
    except TimeoutError:
        return "timer"


async def test_timers_fire_by_database_time_and_never_early(workers, client):
    await workers.start(racing)
    for seconds in (0.02, 0.3):
        handle = await client.start(racing, seconds)
        assert await handle.result() == "timer"
        _, wait, elapsed, _ = await journal(handle)
        assert wait.due <= elapsed.at <= e.to_milliseconds((await handle.describe()).ended_at)


async def test_a_signal_that_came_in_time_wins_however_late_the_worker_is(workers, client, sql):
    """One that came late wins only where the timer would end the run with it unread."""

    @outlast.activity
    async def keep(winner: str) -> str:
        return winner

    @outlast.workflow
    async def goes_on() -> str:
        try:
            winner = await outlast.signal("go", str, timeout="1h")
        except TimeoutError:
            winner = "timer"
        return await keep(winner)

    worker = await workers.start(racing, goes_on)
    early, late = await client.start_many(goes_on, [None, None])
    last = await client.start(racing, 3600)
    for handle in (early, late, last):
        await reaches(handle, "waiting")
    await workers.stop(worker)
    await early.signal("go", "signal")
    await sql.execute(
        "create or replace function clock() returns timestamptz language sql stable "
        "return statement_timestamp() + interval '2 hours'"
    )
    await late.signal("go", "signal")
    await last.signal("go", "signal")
    await workers.start(racing, goes_on)
    assert [await run.result() for run in (early, late, last)] == ["signal", "timer", "signal"]


@pytest.mark.parametrize("notified", [False, True], ids=["not notified", "notified"])
async def test_a_cancel_that_ties_with_the_last_result_is_seen(workers, client, sql, notified):
    @outlast.activity
    async def cancelled_meanwhile() -> None:
        await sql.execute("select request_cancel(array[run_key($1)], 'tie')", outlast.activity_info().run_id)
        if notified:  # The driver then reads its inbox with the result already waiting.
            next(iter(worker._leases.values())).driver.notice_message()
        executed["last"] += 1

    @outlast.workflow
    async def last_step() -> None:
        async with outlast.saga():
            outlast.compensation(step, "undo")
            await cancelled_meanwhile()

    worker = await workers.start(last_step)
    with pytest.raises(outlast.RunCancelledError):
        await client.run(last_step)
    assert executed == {"last": 1, "undo": 1}


async def test_a_cancels_reason_becomes_the_runs_error(workers, client):
    await workers.start(steps)
    handle = await client.start(steps, ["signal"])
    await reaches(handle, "waiting")
    await handle.cancel("no longer wanted")
    with pytest.raises(outlast.RunCancelledError, match="no longer wanted"):
        await handle.result()


async def test_a_run_cancelled_before_it_began_runs_no_code(workers, client):
    await workers.start(steps)
    handle = await client.start(steps, [], delay="1h")
    await handle.cancel()
    assert (await handle.wait()).status == "cancelled"


async def test_terminate_stops_the_activity_and_compensates_nothing(workers, client):
    await workers.start(steps)
    handle = await client.start(steps, ["undo", "gated"])
    await eventually(lambda: executed["gated"])
    assert (await handle.terminate()).error.type == "Terminated"
    await eventually(lambda: executed["stopped gated"])
    assert not executed["undo"]
    assert_replays(steps, await journal(handle))


async def test_a_timeout_given_at_the_start_compensates_and_fails(workers, client):
    await workers.start(steps)
    with pytest.raises(outlast.RunFailedError, match="RunTimeout"):
        await client.run(steps, ["undo", "signal"], timeout=0.2)
    assert executed == {"undo": 1}


async def test_a_failed_run_is_retried_from_its_failed_activity(workers, client):
    await workers.start(steps)
    handle = await client.start(steps, ["a", "broken", "c"])
    assert (await handle.wait()).error.cause.type == "OSError"
    open_gate("broken")
    await handle.retry()
    assert await handle.result() == ["A", "BROKEN", "C"]
    assert executed == {"a": 1, "broken": 3, "c": 1}


async def test_a_long_retry_delay_releases_the_run_and_shows_on_it(workers, client):
    @outlast.workflow
    async def later() -> None:
        await step.options(retry=outlast.Retry(initial="1h"))("broken")

    await workers.start(later)
    run = await reaches(await client.start(later), "retrying")
    assert (run.retry.activity, run.retry.attempts, run.retry.error.type) == ("step", 1, "OSError")
    assert run.wake_at == run.retry.retry_at


async def test_continue_as_new_keeps_signals_and_moves_to_the_current_version(workers, client):
    def counting(version):
        @outlast.workflow(name="counter", version=version)
        async def counter(seen: list[Any]) -> list[Any]:
            seen.append([version, await outlast.signal("n", int)])
            outlast.publish(len(seen))
            return seen if len(seen) == 3 else outlast.continue_as_new(seen)

        return counter

    await workers.start(counting(1))
    handle = await client.start("counter", [])
    await reaches(handle, "waiting")
    await workers.start(counting(2))
    for n in (7, 8, 9):
        await handle.signal("n", n)
    assert await handle.result() == [[1, 7], [2, 8], [2, 9]]
    assert await handle.state() == 3


async def test_drift_blocks_the_run_until_fitting_code_serves_it(workers, client):
    worker = await workers.start(steps)
    handle = await client.start(steps, ["a", "signal"])
    before = await reaches(handle, "waiting")
    await workers.stop(worker)

    @outlast.workflow
    async def impostor(names: list[str]) -> None:
        await step("other")

    worker = await workers.start(dataclasses.replace(inspect_workflow(steps), workflows={"steps": impostor}))
    await handle.signal("signal", "kept")
    run = await reaches(handle, "blocked")
    assert (run.blocked.reason, run.blocked.file, run.events) == ("drift", __file__, before.events)
    assert '{"name":"a"}' in run.blocked.expected and '{"name":"other"}' in run.blocked.asked
    assert await eventually(lambda: sample(worker, "runs_blocked_total", reason="drift")) == 1

    await workers.stop(worker)
    await workers.start(steps)
    assert await handle.result() == ["A", "kept"]
    assert executed == {"a": 1}


async def test_a_damaged_journal_blocks_only_its_run(workers, client, sql):
    await workers.start(steps, linger=0)
    handle = await client.start(steps, ["signal"])
    await reaches(handle, "waiting")
    await sql.execute("update journal set events = 'nonsense'")
    await handle.signal("signal", "x")
    assert (await reaches(handle, "blocked")).blocked.reason == "journal"
    assert await client.run(steps, ["a"]) == ["A"]


async def test_stepping_through_a_run(workers, client):
    await workers.start(steps)
    handle = await client.start(steps, ["a", "child b", "c"], id="p", checkpoint="before_each_effect")
    await reaches(handle, "paused", cursor="before:step")
    assert not executed
    await handle.resume()
    await reaches(handle, "paused", cursor="before:steps")
    assert [run.id async for run in client.runs()] == ["p"]
    await handle.resume()
    await reaches(handle, "paused", cursor="before:step")
    assert executed == {"a": 1, "b": 1}
    await handle.resume("none")
    assert await handle.result() == ["A", "B", "C"]


async def test_a_pause_lets_the_attempt_in_flight_finish_and_starts_no_other(workers, client):
    await workers.start(steps)
    handle = await client.start(steps, ["gated", "b"])
    await eventually(lambda: executed["gated"])
    await handle.pause()
    open_gate("gated")
    await reaches(handle, "paused", events=4)
    assert executed == {"gated": 1}
    await handle.resume()
    assert await handle.result() == ["GATED", "B"]


async def test_a_review_that_expired_is_listed_as_such(workers, client):
    @outlast.workflow
    async def careful() -> None:
        await outlast.review({"cents": 5}, timeout=0.05)

    await workers.start(careful)
    with pytest.raises(outlast.RunFailedError, match="TimeoutError"):
        await client.run(careful)
    assert len([review async for review in client.reviews(status="expired")]) == 1
