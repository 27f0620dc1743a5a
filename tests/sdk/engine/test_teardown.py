"""Evicting a run is invisible to it, and to every other run."""

import asyncio
import contextlib
import contextvars
import gc
import logging
import signal
import sys
import weakref

import anyio
import pytest

import outlast
from outlast._engine.execution import Execution, running_execution
from outlast._model import events as e
from outlast._model.errors import StalledError
from outlast._model.rules import LATEST_RULES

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
        e.RunStarted(0, "run", workflow.name, "", e.NULL, "", LATEST_RULES.number)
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


REQUEST = contextvars.ContextVar("request")


async def at_a_gather():
    await asyncio.gather(record("mail"), record("chat"))


async def at_a_wait_for():
    await asyncio.wait_for(record("mail"), 60)


async def after_a_mark():
    outlast.publish("again")
    await outlast.signal("go")


async def in_a_context():
    token = REQUEST.set(1)
    try:
        with anyio.CancelScope():
            await outlast.signal("go")
    finally:
        REQUEST.reset(token)
        executed.append("freed")


async def with_a_waiting_finally():
    try:
        answer = await outlast.signal("go")
    finally:
        await record("first")
        await record(answer)


async def with_an_unbound_name():
    try:
        answer = await outlast.signal("go")
    finally:
        await record(answer)


async def bare(body):
    while True:
        try:
            await body()
        except:  # noqa: E722
            executed.append("false alarm")


async def broad(body):
    while True:
        try:
            await bare(body)
        except (Exception, BaseException):
            executed.append("false alarm")


async def suppressing(body):
    while True:
        with contextlib.suppress(BaseException):
            while True:
                with contextlib.suppress(BaseException):
                    await body()


async def continuing(body):
    while True:
        try:
            await body()
        finally:
            continue  # noqa: B012


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("loop", [bare, broad, suppressing, continuing])
@pytest.mark.parametrize(
    "body",
    [at_a_gather, at_a_wait_for, after_a_mark, in_a_context, with_a_waiting_finally, with_an_unbound_name],
)
def test_leaving_memory_ends_frees_the_run_and_enters_no_except_clause(loop, body):
    class Local: ...

    alive = weakref.WeakSet()

    @outlast.workflow
    async def watch() -> None:
        alive.add(local := Local())
        await asyncio.gather(loop(body), asyncio.sleep(60, local))

    executed.clear()
    tracer = sys.gettrace()
    started(watch)[0].close()
    assert set(executed) == ({"freed"} if body is in_a_context else set())
    assert sys.gettrace() is tracer
    executed.clear()
    gc.collect()
    assert (list(alive), executed) == ([], [])


@pytest.mark.parametrize("loop", [bare, broad, suppressing, continuing])
def test_no_handler_keeps_a_run_from_continuing_as_new(loop):
    async def start_over():
        outlast.continue_as_new()

    @outlast.workflow
    async def forever() -> None:
        await loop(start_over)

    executed.clear()
    execution, batch = started(forever)
    execution.close()
    assert ([type(event) for event in batch], executed) == ([e.RunStarted, e.RunContinued], [])


def test_a_log_filter_can_tell_a_first_pass_from_a_replay_and_from_leaving_memory():
    seen = []

    @outlast.workflow
    async def chatty() -> None:
        seen.append((outlast.in_workflow(), outlast.replaying()))
        try:
            await outlast.signal("go")
        finally:
            seen.append((outlast.in_workflow(), outlast.replaying()))

    execution, batch = started(chatty)
    execution.close()
    with Execution(chatty) as again:
        again.replay(batch)
    assert seen == [(True, False), (True, True), (True, True), (True, True)]
    assert (outlast.in_workflow(), outlast.replaying()) == (False, False)


@pytest.mark.parametrize("loop", [bare, suppressing])
def test_a_signal_handler_can_stop_code_that_never_waits(loop):
    async def spin():
        signal.raise_signal(signal.SIGUSR1)

    @outlast.workflow
    async def busy() -> None:
        await loop(spin)

    before = signal.signal(signal.SIGUSR1, lambda *_: running_execution().abort())
    try:
        with pytest.raises(StalledError) as stalled:
            started(busy)
    finally:
        signal.signal(signal.SIGUSR1, before)
    assert (stalled.value.file, stalled.value.line) == (__file__, spin.__code__.co_firstlineno + 1)
