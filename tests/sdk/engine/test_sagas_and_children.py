import asyncio
import contextlib

import pytest

import outlast
from outlast._model import events as e


@outlast.activity(retry=outlast.Retry(1))
async def do(step: str) -> None:
    if step == "boom":
        raise ValueError(step)


@outlast.activity(retry=outlast.Retry(2))
async def undo(step: str) -> None:
    if step == "stuck":
        raise OSError(step)


def undone(simulation):
    return [call.arguments["step"] for call in simulation.calls(undo)]


async def steps(*names, parallel=False):
    async with outlast.saga(parallel):
        for name in names:
            await do(name)
            outlast.compensation(undo, name)


async def test_a_saga_compensates_newest_first_past_a_failing_compensation(simulation):
    @outlast.workflow
    async def order() -> None:
        await steps("a", "stuck", "c", "boom")

    run = await simulation.start(order)
    with pytest.raises(outlast.RunFailedError, match="activity do failed: ValueError: boom"):
        await run.result()
    assert undone(simulation) == ["c", "stuck", "stuck", "a"]
    assert run.error.notes == ("compensation undo failed: OSError: stuck",)


async def test_parallel_compensations_are_one_batch(simulation):
    @outlast.workflow
    async def order() -> None:
        await steps("a", "b", "c", "boom", parallel=True)

    history = (await simulation.start(order)).history
    failure = [type(event) for event in history].index(e.EffectFailed)
    assert [event.compensation for event in history[failure + 1 : failure + 4]] == [True] * 3


async def test_each_compensation_runs_once_and_sagas_keep_to_their_own(simulation):
    @outlast.workflow
    async def order() -> list[str]:
        first = outlast.compensation(undo, "first")
        outlast.compensation(undo, "stuck")
        await asyncio.gather(steps("kept"), steps("lost", "boom"), return_exceptions=True)
        await outlast.compensate(first)
        await outlast.compensate(first)
        failures = await outlast.compensate_all()
        return [error.message for error in failures + await outlast.compensate_all()]

    assert await simulation.run(order) == ["stuck"]
    assert undone(simulation) == ["lost", "first", "kept", "stuck", "stuck"]


@outlast.workflow
async def nap(seconds: int) -> int:
    async with outlast.saga():
        outlast.compensation(undo, "child")
        await outlast.sleep(seconds)
    return seconds


@outlast.workflow
async def every_await() -> None:
    async with outlast.saga():
        outlast.compensation(undo, "parent")
        await do("a")
        await asyncio.gather(do("b"), outlast.sleep(1))
        with contextlib.suppress(TimeoutError):
            await outlast.signal("never", timeout=2)
        await nap(2)
        async with asyncio.TaskGroup() as group:
            group.create_task(do("c"))
        await asyncio.wait_for(do("d"), 5)
        await outlast.fan_out(do, "ef", limit=1)
        with contextlib.suppress(TimeoutError):
            await outlast.review("anything", timeout=2)
        await do("boom")


@pytest.mark.parametrize("second", range(23))
async def test_a_cancel_at_every_await_is_seen_and_compensated(simulation, second):
    simulation.stub(do, do.fn, takes=2)
    simulation.stub(undo, takes=3)
    run = await simulation.start(every_await)
    await simulation.skip(second)
    await run.cancel()
    await run.cancel()
    with pytest.raises(outlast.RunCancelledError):
        await run.result()
    assert undone(simulation).count("parent") == 1
    assert sum(isinstance(event, e.CancelRequested) for event in run.history) == 1
    assert run.history[-2] == e.EffectCompleted(run.history[-2].at, run.history[-2].id)


async def test_depth_has_a_limit_and_ids_stay_short(simulation):
    @outlast.workflow
    async def deeper(depth: int) -> tuple[int, int]:
        try:
            return await deeper(depth + 1)
        except outlast.LimitError:
            return depth, len(outlast.info().run_id)

    depth, id_length = await (await simulation.start(deeper, 0, id="x" * 255)).result()
    assert depth == 32 and id_length <= 255


async def test_history_and_open_effects_have_limits(simulation, monkeypatch):
    monkeypatch.setattr("outlast._engine.execution.HISTORY_EVENTS", 20)
    monkeypatch.setattr("outlast._engine.primitives.OPEN_EFFECTS", 5)

    @outlast.workflow
    async def greedy(width: int) -> None:
        while True:
            await asyncio.gather(*(do("a") for _ in range(width)))

    assert "continue_as_new" in (await simulation.start(greedy, 1)).error.message
    assert "fan_out" in (await simulation.start(greedy, 6)).error.message
