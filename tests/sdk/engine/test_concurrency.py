import asyncio
import json
import os
import subprocess
import sys
from asyncio import as_completed, gather
from datetime import UTC, datetime, timedelta

import pytest

import outlast
from outlast._model import events as e
from outlast.testing import StuckError, dump_history


@outlast.activity
async def echo(n: int) -> int:
    return n


@outlast.activity
async def hang() -> None:
    await asyncio.Event().wait()


async def through_a_helper(n):
    return await echo(n)


@outlast.workflow
async def collections() -> list[list[int]]:
    done, _ = await asyncio.wait({asyncio.create_task(echo(n)) for n in range(40)})
    arrivals = [await first for first in as_completed([through_a_helper(n) for n in range(40)])]
    gathered, _ = await asyncio.wait([gather(echo(n)) for n in range(20)])
    return [[task.result() for task in done], arrivals, [future.result()[0] for future in gathered]]


async def test_collections_keep_their_order_in_a_fresh_process(simulation, tmp_path):
    run = await simulation.start(collections)
    assert (await run.result())[1] == list(range(40))
    dump_history(run.history, tmp_path / "history.json")
    replay = (
        "import runpy, sys; from outlast.testing import assert_replays; "
        "assert_replays(runpy.run_path(sys.argv[1])['collections'], sys.argv[2])"
    )
    command = [sys.executable, "-c", replay, __file__, tmp_path / "history.json"]
    subprocess.run(command, check=True, env=os.environ | {"PYTHONHASHSEED": "random"})


async def test_outside_a_workflow_asyncio_and_activities_are_plain(simulation):
    await simulation.run(collections)
    assert await asyncio.gather(echo(1), asyncio.wait_for(echo(2), 60)) == [1, 2]
    gathering = asyncio.gather(echo(1))
    assert (type(gathering).__module__, await gathering) == ("asyncio.tasks", [1])
    with pytest.raises(RuntimeError, match="only inside a workflow"):
        outlast.now()
    with pytest.raises(RuntimeError, match="called outside a workflow"):
        collections()


@outlast.workflow
async def racing() -> str:
    try:
        winner = await outlast.signal("go", str, timeout="1h")
    except TimeoutError:
        winner = "timer"
    await outlast.sleep("2h")
    return winner


async def test_a_signal_that_beat_its_timer_still_wins_after_the_timers_time(simulation):
    run = await simulation.start(racing)
    await simulation.skip("59m")
    await run.signal("go", "signal")
    await simulation.skip("1h")
    await run.crash()
    assert await run.result() == "signal"
    assert await simulation.run(racing) == "timer"


async def test_a_simulation_refuses_a_signal_of_the_wrong_type_and_the_run_waits_on(simulation):
    @outlast.workflow
    async def reader() -> int:
        return await outlast.signal("n", int)

    run = await simulation.start(reader)
    with pytest.raises(outlast.CodecError, match=r"^signal n: "):
        await run.signal("n", "many")
    await run.signal("n", 2)
    assert await run.result() == 2


async def test_a_cancelled_sleep_takes_its_timer_with_it(simulation):
    @outlast.workflow
    async def restless() -> None:
        nap = asyncio.create_task(outlast.sleep("1h"))
        await echo(1)
        assert nap.cancel()
        nap.cancel()
        await outlast.signal("never")

    run = await simulation.start(restless)
    assert outlast.Snapshot.of(run.history).resume_at is None
    assert [event.id for event in run.history if isinstance(event, e.EffectCancelled)] == [1]
    with pytest.raises(StuckError, match="waits for signal never"):
        await run.result()


async def test_wait_for_gives_up_an_activity_that_really_hangs(simulation):
    @outlast.workflow
    async def bounded() -> float:
        began = outlast.now()
        with pytest.raises(TimeoutError):
            await asyncio.wait_for(hang(), 0.01)
        return (outlast.now() - began).total_seconds()

    assert await simulation.run(bounded) == 0.01


async def test_a_failed_task_group_leaves_no_cancellation_behind(simulation):
    async def fail():
        await outlast.sleep(1)
        raise LookupError

    @outlast.workflow
    async def scoped() -> int:
        for body_waits in (False, True):
            with pytest.raises(ExceptionGroup):
                async with asyncio.TaskGroup() as group:
                    group.create_task(fail())
                    await outlast.sleep(9 if body_waits else 0)
        return asyncio.current_task().cancelling()

    assert await simulation.run(scoped) == 0


async def test_a_cancel_is_not_lost_to_a_failing_task_group_and_cleanup_can_time_out(simulation):
    async def fail_on_the_way_out():
        try:
            await outlast.sleep(9)
        finally:
            raise LookupError

    @outlast.workflow
    async def scoped() -> None:
        try:
            async with asyncio.TaskGroup() as group:
                group.create_task(fail_on_the_way_out())
        finally:
            with pytest.raises(TimeoutError):
                await asyncio.wait_for(outlast.signal("never"), 1)

    run = await simulation.start(scoped)
    await run.cancel()
    with pytest.raises(outlast.RunCancelledError):
        await run.result()


async def test_time_and_chance(simulation):
    @outlast.workflow
    async def clock() -> tuple[datetime, str, float, float, int]:
        await outlast.sleep(timedelta(days=1))
        await outlast.sleep(outlast.now() + timedelta(hours=1))
        await outlast.sleep(-5)
        return (
            outlast.now(),
            str(outlast.today()),
            outlast.random(),
            outlast.random(),
            outlast.uuid4().version,
        )

    now, today, first, second, version = await simulation.run(clock)
    assert (now, today, version) == (datetime(2030, 1, 2, 1, tzinfo=UTC), "2030-01-02", 4)
    assert 0 <= first < 1 and first != second
    assert (await simulation.run(clock))[2] != first


@pytest.mark.parametrize(
    ("duration", "problem"), [("NaN", "NaN"), ("3.2e10", "limit is 100 years"), ('"soon"', "not a duration")]
)
async def test_an_impossible_timer_is_refused_at_the_call(simulation, duration, problem):
    @outlast.workflow
    async def sleeper(duration: str) -> None:
        await outlast.sleep(json.loads(duration))

    run = await simulation.start(sleeper, duration)
    assert run.error.type == "ValueError" and problem in run.error.message
    assert len(run.history) == 2


async def test_asyncio_sleep_for_ever_is_clamped(simulation):
    @outlast.workflow
    async def idle() -> None:
        await asyncio.sleep(float("inf"))

    run = await simulation.start(idle)
    assert outlast.Snapshot.of(run.history).resume_at.year == 2130


@pytest.mark.parametrize(
    ("thing", "call"),
    [
        ("threads", lambda: asyncio.to_thread(print)),
        ("sockets", lambda: asyncio.open_connection("127.0.0.1", 1)),
        ("subprocesses", lambda: asyncio.create_subprocess_exec("true")),
    ],
)
async def test_what_cannot_be_deterministic_is_refused_by_name(simulation, thing, call):
    @outlast.workflow
    async def reckless() -> None:
        await call()

    run = await simulation.start(reckless)
    assert run.error.type == "DeterminismError" and f"cannot use {thing}" in run.error.message


async def test_a_workflow_that_spins_fails_instead_of_holding_its_worker(simulation, monkeypatch):
    monkeypatch.setattr("outlast._engine.event_loop._CALLBACKS_PER_BATCH", 1000)

    @outlast.workflow
    async def spinner() -> None:
        while True:
            await asyncio.sleep(0)

    assert "spins" in (await simulation.start(spinner)).error.message


async def test_sys_exit_in_any_task_fails_only_the_run(simulation):
    async def leave():
        sys.exit(3)

    @outlast.workflow
    async def quitter(in_task: bool) -> None:
        await (asyncio.create_task(leave()) if in_task else leave())

    for in_task in (False, True):
        assert (await simulation.start(quitter, in_task)).error.type == "SystemExit"
