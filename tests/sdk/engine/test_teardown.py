"""Evicting a run is invisible to it, and to every other run."""

import asyncio
import gc
import logging

import pytest

import outlast
from outlast._engine.execution import Execution
from outlast._model import events as e

executed = []


@outlast.activity
async def record(what: str) -> None:
    executed.append(what)


@outlast.workflow
async def with_finally() -> None:
    try:
        await outlast.signal("go")
    finally:
        outlast.logger.error("cleaning up")
        await record("finally")


@outlast.workflow
async def with_side_effect() -> None:
    try:
        await outlast.signal("go")
    finally:
        outlast.side_effect(lambda: executed.append("side effect"))


@outlast.workflow
async def stubborn() -> None:
    while True:
        try:
            await outlast.signal("go")
            return
        except BaseException:
            continue


@outlast.workflow
async def nested() -> None:
    async with outlast.saga(), asyncio.timeout(60), asyncio.TaskGroup() as group:
        outlast.compensation(record, "compensation")
        group.create_task(stubborn.fn())
        group.create_task(with_finally.fn())


@outlast.workflow
async def with_generator() -> None:
    async def signals():
        try:
            yield 1
        finally:
            await record("generator")

    async for _ in signals():
        await outlast.signal("go")


@outlast.workflow
async def collector() -> None:
    gc.collect()
    await outlast.signal("go")


def started(workflow):
    execution = Execution(workflow)
    return execution, execution.apply(
        e.RunStarted(0, "run", workflow.name, "", e.NULL, "", e.SCHEDULER_RULES)
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "workflow", [with_finally, with_side_effect, stubborn, nested, with_generator], ids=repr
)
async def test_eviction_issues_no_effect_to_this_run_or_another(workflow, caplog):
    execution, batch = started(workflow)
    journal = list(batch)
    with caplog.at_level(logging.DEBUG):
        execution.close()
        del execution
        other, others_batch = started(collector)
        other.close()
        await asyncio.sleep(0)
    assert batch == journal
    assert [type(event) for event in others_batch] == [e.RunStarted, e.SignalAwaited]
    assert executed == []
    assert caplog.records == []


async def test_catching_base_exception_does_not_stop_suspension(simulation):
    run = await simulation.start(stubborn)
    await run.crash()
    assert run.status == "waiting"
    await run.signal("go")
    assert run.status == "completed"


async def test_the_logger_is_silent_during_replay(simulation, caplog):
    @outlast.workflow
    async def chatty() -> None:
        outlast.logger.warning("once")
        await outlast.sleep(1)

    run = await simulation.start(chatty, id="talker")
    await run.crash()
    await run.result()
    assert [(record.message, record.run) for record in caplog.records] == [("once", "talker")]


def test_late_answers_and_second_cancels_change_nothing():
    execution, _ = started(stubborn)
    with execution:
        assert len(execution.apply(e.CancelRequested(1))) == 3
        assert execution.apply(e.CancelRequested(2)) == []
        assert execution.apply(e.EffectElapsed(3, 0)) == []
        assert execution.apply(e.EffectCompleted(3, 0)) == []
        assert execution.length == 5
