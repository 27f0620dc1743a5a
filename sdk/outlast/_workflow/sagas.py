"""Undoing what a workflow has done."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Coroutine
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, ParamSpec, TypeVar

from outlast._engine.execution import current_execution
from outlast._model.errors import ActivityError
from outlast._model.events import Json
from outlast._workflow.activities import call_activity
from outlast._workflow.decorators import Activity
from outlast._workflow.run_info import logger

P = ParamSpec("P")
T = TypeVar("T")


@dataclass(eq=False)
class Compensation:
    """A registered undo. It runs at most once, whether by `compensate` or by `compensate_all`."""

    activity: Activity[..., Any]
    input: Json
    spent: bool = False


_saga: ContextVar[list[Compensation]] = ContextVar("outlast saga")


def compensation(activity: Activity[P, Any], /, *args: P.args, **kwargs: P.kwargs) -> Compensation:
    """Registers an activity call that undoes a step. Nothing runs yet."""
    registered = _registered("compensation()")
    if not isinstance(activity, Activity):
        raise TypeError(f"a compensation must be an @outlast.activity, and {activity!r} is not")
    registered.append(Compensation(activity, activity.signature.encode(args, kwargs)))
    return registered[-1]


async def compensate(handle: Compensation) -> None:
    """Runs one compensation now, unless it has run. Raises `ActivityError` if it fails."""
    if not isinstance(handle, Compensation):
        raise TypeError(f"compensate takes what outlast.compensation() returned, not {handle!r}")
    if error := await _despite_cancel(_undo(handle)):
        raise error


async def compensate_all(parallel: bool = False) -> list[ActivityError]:
    """Runs the compensations of the enclosing `saga()`, or else of the run: newest first, or all at once.

    One that fails does not stop the rest. Returns the failures, which are also logged, and noted in the
    run's error if it fails. A cancel takes effect only afterwards.
    """
    handles = _registered("compensate_all()")[::-1]

    async def undo_all() -> list[ActivityError | None]:
        if parallel:
            return await asyncio.gather(*map(_undo, handles))
        return [await _undo(handle) for handle in handles]

    return [error for error in await _despite_cancel(undo_all()) if error]


@contextlib.asynccontextmanager
async def saga(parallel: bool = False) -> AsyncIterator[None]:
    """If the block raises or is cancelled, runs the compensations registered in it, then re-raises.

    If it succeeds, they pass to the enclosing saga or to the run.
    """
    enclosing = _registered("saga()")
    own: list[Compensation] = []
    _saga.set(own)
    try:
        yield
    except (Exception, asyncio.CancelledError):
        await compensate_all(parallel)
        raise
    finally:
        _saga.set(enclosing)
        enclosing.extend(handle for handle in own if not handle.spent)


def _registered(what: str) -> list[Compensation]:
    return _saga.get(current_execution(what).compensations)


async def _undo(handle: Compensation) -> ActivityError | None:
    execution = current_execution("compensate()")
    if handle.spent:
        return None
    handle.spent = True
    try:
        await call_activity(execution, handle.activity, handle.input, compensation=True)
    except ActivityError as error:
        remark = f"compensation {error.name} failed: {error.type}"
        execution.remarks.append(f"{remark}: {error.message}")
        logger.error("%s", remark)  # The message may quote a payload.
        return error
    return None


async def _despite_cancel(work: Coroutine[Any, Any, T]) -> T:
    task = asyncio.create_task(work)
    cancel = None
    while not task.done():
        try:
            await asyncio.wait([task])
        except asyncio.CancelledError as error:
            cancel = error
    if cancel is not None:
        raise cancel
    return task.result()
