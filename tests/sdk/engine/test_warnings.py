"""A run that cannot go on, or is about to lose something, says so once."""

import asyncio
import re

import pytest

import outlast
from outlast._engine.execution import Execution
from outlast._model import events as e


@outlast.activity
async def echo(text: str) -> str:
    return text


def logged(caplog):
    return [re.sub(r"\S*test_warnings.py:\d+", "LINE", record.message) for record in caplog.records]


def standing(workflow, run):
    with Execution(workflow) as execution:
        execution.replay(run.history)
        return [warning.kind for warning in execution.warnings.current()]


async def test_a_background_error_that_leaves_the_run_stuck_is_logged(simulation, caplog):
    @outlast.workflow
    async def background() -> None:
        ready = asyncio.Event()

        async def prepare():
            {}["a secret"]
            ready.set()

        task = asyncio.create_task(prepare())
        await ready.wait()
        await task

    run = await simulation.start(background)
    await run.crash()
    assert logged(caplog) == [
        "a background task failed with KeyError at LINE, and nothing has awaited it",
        "only a cancel can wake the run: it waits at LINE, with no timer, signal or activity open",
    ]
    assert standing(background, run) == ["unawaited_error", "stuck"]


async def test_an_error_is_no_warning_once_it_has_been_awaited(simulation, caplog):
    async def broken():
        raise KeyError

    @outlast.workflow
    async def careful() -> None:
        await asyncio.gather(broken(), broken(), return_exceptions=True)
        with pytest.raises(KeyError):
            await asyncio.gather(broken(), broken())
        await outlast.signal("first")
        task = asyncio.create_task(broken())
        await outlast.signal("second")
        task.exception()
        await outlast.signal("third")

    run = await simulation.start(careful)
    assert (logged(caplog), standing(careful, run)) == ([], [])
    await run.signal("first")
    assert standing(careful, run) == ["unawaited_error"]
    await run.signal("second")
    assert standing(careful, run) == []


async def test_a_callbacks_error_is_logged_and_the_run_goes_on(simulation, caplog):
    @outlast.workflow
    async def careless() -> str:
        asyncio.get_running_loop().call_soon(lambda: 1 / 0)
        return await echo("on")

    assert await simulation.run(careless) == "on"
    assert logged(caplog) == [
        "a background task failed with ZeroDivisionError at LINE, and nothing has awaited it"
    ]


@pytest.mark.parametrize("tidy", [False, True])
async def test_a_forgotten_wait_that_would_take_a_signal_is_named(simulation, caplog, tidy):
    @outlast.workflow
    async def nag(tidy: bool) -> None:
        while True:
            stop = asyncio.create_task(outlast.signal("stop"))
            await asyncio.wait([stop], timeout=2)
            if tidy:
                stop.cancel()

    run = await simulation.start(nag, tidy)
    await simulation.skip(7)
    assert standing(nag, run) == ([] if tidy else ["forgotten_wait"])
    assert [line.partition(";")[0] for line in logged(caplog)] == (
        [] if tidy else ["two waits for signal 'stop' are open, from LINE and from LINE"]
    )


async def test_several_consumers_of_one_signal_are_no_warning(simulation, caplog):
    @outlast.workflow
    async def pool() -> None:
        consumers = [asyncio.create_task(outlast.signal("job")) for _ in range(3)]
        while consumers := [task for task in consumers if not task.done()]:
            await asyncio.wait(consumers, timeout=2)

    await simulation.start(pool)
    await simulation.skip(7)
    assert logged(caplog) == []


async def test_a_child_that_could_not_start_is_named(simulation, caplog):
    @outlast.workflow
    async def item() -> None: ...

    @outlast.workflow
    async def batch() -> None:
        await outlast.start_child(item, id="item-1")
        await outlast.signal("finished")

    first, second = await simulation.start(batch), await simulation.start(batch)
    assert (standing(batch, first), standing(batch, second)) == ([], ["unawaited_child"])
    assert logged(caplog) == [
        "child 'item-1' could not start, as that run id is taken, and nothing has awaited it"
    ]


@pytest.mark.parametrize(("wait", "dropped"), [(False, "the task from LINE"), (True, "echo")])
async def test_work_that_a_return_drops_is_named(simulation, caplog, wait, dropped):
    @outlast.workflow
    async def hasty(wait: bool) -> None:
        asyncio.create_task(echo("email"))  # noqa: RUF006
        if wait:
            await asyncio.sleep(0)

    await simulation.run(hasty, wait)
    assert logged(caplog) == [f"the workflow returned without awaiting {dropped}, which may not have run"]


@pytest.fixture
def small_histories(monkeypatch):
    for module in ("execution", "primitives"):
        monkeypatch.setattr(f"outlast._engine.{module}.HISTORY_BYTES", 10_000)
    for module in ("_engine.main_task", "_workflow.run_info"):
        monkeypatch.setattr(f"outlast.{module}.HISTORY_WARNING_BYTES", 3_000)


@outlast.workflow
async def heavy(heeds: bool) -> int:
    calls = 0
    while not (heeds and outlast.info().should_continue_as_new):
        await echo("x" * 500)
        calls += 1
    return calls


async def test_a_history_is_limited_in_bytes_after_a_warning(simulation, small_histories, caplog):
    run = await simulation.start(heavy, False)
    assert (run.status, run.error.type) == ("failed", "LimitError")
    assert "pass large data by reference" in run.error.message
    assert 9_000 < sum(map(e.payload_size, run.history)) < 10_600
    assert [line.partition(" events")[0] for line in logged(caplog)] == ["the history has passed 50,000"]


async def test_should_continue_as_new_counts_bytes_alike_from_a_snapshot(simulation, small_histories):
    run = await simulation.start(heavy, True)
    assert await run.result() == 3
    snapshot = outlast.Snapshot.of(run.history)
    for journal in (snapshot.journal(), snapshot.events()):
        with Execution(heavy) as execution:
            execution.replay(journal)
            assert execution.ending == run.history[-1]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("at_once", [True, False])
async def test_too_many_tasks_are_refused_before_any_runs(simulation, monkeypatch, at_once):
    monkeypatch.setattr("outlast._engine.event_loop.TASKS", 50)

    @outlast.workflow
    async def wide(at_once: bool) -> None:
        await asyncio.gather(
            *((each if at_once else asyncio.create_task(each)) for each in map(echo, "x" * 60))
        )

    run = await simulation.start(wide, at_once)
    assert (run.error.type, run.error.message) == (
        "LimitError",
        "a run may have 50 tasks at once; use outlast.fan_out()",
    )
    assert len(run.history) == 2
