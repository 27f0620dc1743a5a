"""Undoing what a workflow has done."""

import asyncio
import contextlib
import contextvars
from collections.abc import Coroutine
from dataclasses import dataclass
from typing import Any, ParamSpec, TypeVar

from outlast._engine.branches import BranchTask, current_branch
from outlast._engine.compaction import kind_of
from outlast._engine.execution import Execution, current_execution
from outlast._engine.replies import SIBLING_FAILED
from outlast._model.errors import ActivityError, undeclared
from outlast._model.limits import SAGA_GRACE_SECONDS
from outlast._model.quoting import quoted
from outlast._values.hints import Payload
from outlast._workflow.activities import call_activity, dump_arguments
from outlast._workflow.decorators import Activity
from outlast._workflow.run_info import logger
from outlast._workflow.saga_scope import SagaScope, current_saga

P = ParamSpec("P")
T = TypeVar("T")


@dataclass(eq=False)
class Compensation:
    """A registered undo. It runs at most once, whether by `compensate` or by `compensate_all`."""

    activity: Activity[..., Any]
    input: Payload
    spent: bool = False
    _positional: int = 0


def compensation(activity: Activity[P, Any], /, *args: P.args, **kwargs: P.kwargs) -> Compensation:
    """Registers an activity call that undoes a step. Nothing runs yet."""
    registered = _registered("compensation()")
    if not isinstance(activity, Activity):
        raise TypeError(f"a compensation must be an @outlast.activity, and {quoted(activity)} is not")
    execution = current_execution("compensation()")
    handle = Compensation(activity, dump_arguments(execution, activity, args, kwargs), _positional=len(args))
    registered.append(handle)
    if registered is execution.compensations:
        execution.compensations_without_saga[handle] = activity.name
    if branch := current_branch():
        branch.compensates = True
    return handle


async def compensate(handle: Compensation) -> None:
    """Runs one compensation now, unless it has run. Raises `ActivityError` if it fails."""
    if not isinstance(handle, Compensation):
        raise TypeError(f"compensate takes what outlast.compensation() returned, not {quoted(handle)}")
    if (error := await _despite_cancel(_undo(handle))) is not None:
        raise error


async def compensate_all(parallel: bool = False) -> list[ActivityError]:
    """Runs the compensations of the enclosing `saga()`, or else of the run: newest first, or all at once.

    One that fails does not stop the rest. Returns the failures, which are also logged, and noted in the
    run's error if it fails. A cancel takes effect only afterwards.
    """
    handles = _registered("compensate_all()")[::-1]

    return [error for error in await _despite_cancel(_undo_all(handles, parallel)) if error is not None]


def saga(parallel: bool = False) -> "Saga":
    """If the block raises or is cancelled, runs the compensations registered in it, then re-raises.

    First it cancels the tasks that the block started, and lets their steps in flight finish. If the block
    succeeds, its compensations pass to the enclosing saga or to the run.
    """
    return Saga(parallel)


class Saga(contextlib.AsyncContextDecorator):
    """`asynccontextmanager` would not do: it assigns to the error, which a frozen dataclass forbids."""

    def __init__(self, parallel: bool) -> None:
        self._parallel = parallel
        self._entered: tuple[Execution, SagaScope] | None = None
        self._earlier_in_run = 0
        """How many compensations the run itself held when the block was entered."""

    def _recreate_cm(self) -> "Saga":
        """As a decorator, it gives each call a block of its own."""
        return Saga(self._parallel)

    async def __aenter__(self) -> None:
        if self._entered is not None:
            raise RuntimeError("this saga has already been entered; call outlast.saga() for each block")
        self._entered = current_execution("saga()"), SagaScope(current_saga.get())
        self._entered[0].loop.task_class = BranchTask
        self._earlier_in_run = len(self._entered[0].compensations)
        current_saga.set(self._entered[1])

    async def __aexit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        assert self._entered is not None
        execution, scope = self._entered
        try:
            if isinstance(error, Exception | asyncio.CancelledError):
                execution.note_raised(error)
                if execution.rules.sagas_stop_branches:
                    branches = _branches(execution, scope)
                    await _despite_cancel(_stop_and_undo(execution, scope, branches, self._parallel))
                else:
                    await compensate_all(self._parallel)
            elif scope.enclosing is not None:
                scope.enclosing.steps += scope.steps
        finally:
            if isinstance(error, Exception | asyncio.CancelledError):
                _warn_of_outsiders(execution, execution.compensations[self._earlier_in_run :])
            current_saga.set(scope.enclosing)
            scope.is_open = False
            _registered_in(execution, scope.enclosing).extend(
                handle for handle in scope.compensations if not handle.spent
            )


def _registered(what: str) -> list[Compensation]:
    return _registered_in(current_execution(what), current_saga.get())


def _registered_in(execution: Execution, scope: SagaScope | None) -> list[Compensation]:
    """A task that outlives its block registers with the enclosing one."""
    while scope is not None and not scope.is_open and execution.rules.sagas_stop_branches:
        scope = scope.enclosing
    return execution.compensations if scope is None else scope.compensations


def _warn_of_outsiders(execution: Execution, meanwhile: list[Compensation]) -> None:
    """A task that began before the block may have worked for it, as the reader of a queue does.

    That task may as well be unrelated to the block, so its compensations are named and not run.
    """
    if left := [handle for handle in meanwhile if handle in execution.compensations_without_saga]:
        names = [execution.compensations_without_saga.pop(handle) for handle in left]
        execution.warnings.of_compensations_beside_saga(names, lambda: not all(each.spent for each in left))


def _branches(execution: Execution, scope: SagaScope) -> list["asyncio.Task[Any]"]:
    """The unfinished tasks that the block started."""
    owner = asyncio.current_task()
    return [task for task in execution.loop.tasks.values() if task is not owner and scope.holds(task.context)]


async def _stop_and_undo(
    execution: Execution, scope: SagaScope, branches: list["asyncio.Task[Any]"], parallel: bool
) -> None:
    for task in branches:
        if not task.cancelling():
            task.cancel(SIBLING_FAILED)
    # A branch that ignores the cancel must not keep the saga from undoing the rest. But one that is
    # running compensations of its own is waited for.
    while branches := [task for task in branches if not task.done()]:
        await asyncio.wait(branches, timeout=2 * SAGA_GRACE_SECONDS)
        if not any(kind_of(x.request) == "compensation" for x in execution.open_effects.by_id.values()):
            break
    if overlooked := scope.overlooked_steps():
        execution.warnings.of_overlooked_steps(overlooked)
    while handles := [handle for handle in reversed(scope.compensations) if not handle.spent]:
        await _undo_all(handles, parallel)


async def _undo_all(handles: list[Compensation], parallel: bool) -> list[ActivityError | None]:
    if parallel:
        return await asyncio.gather(*map(_undo, handles))
    return [await _undo(handle) for handle in handles]


async def _undo(handle: Compensation) -> ActivityError | None:
    execution = current_execution("compensate()")
    if handle.spent:
        return None
    handle.spent = True
    execution.compensations_without_saga.pop(handle, None)
    try:
        await call_activity(execution, handle.activity, handle.input, handle._positional, compensation=True)
    except ActivityError as error:
        failure = undeclared(error).failure
        remark = f"compensation {handle.activity.name} failed: {failure.type}"
        execution.remarks.append(f"{remark}: {failure.message}")
        logger.error("%s", remark)  # The message may quote a payload.
        return error
    return None


async def _despite_cancel(work: Coroutine[Any, Any, T]) -> T:
    context = contextvars.copy_context()
    context.run(current_saga.set, None)  # The task is no branch, for a saga that fails meanwhile to cancel.
    task = asyncio.create_task(work, context=context)
    cancel = None
    while not task.done():
        try:
            await asyncio.wait([task])
        except asyncio.CancelledError as error:
            cancel = error
    if cancel is not None:
        raise cancel
    return task.result()
