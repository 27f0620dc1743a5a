"""`TaskGroup` and `timeout` as workflows get them.

Python's releases disagree on what happens when a scope's own cancellation meets another one. Here a
scope takes back exactly the cancellation that it asked for, and one from outside is never lost.
"""

import asyncio
from collections.abc import Coroutine
from types import TracebackType
from typing import Any, Self, TypeVar

from outlast._engine.branches import Branch, BranchTask
from outlast._engine.event_loop import running_loop
from outlast._engine.replies import SIBLING_FAILED
from outlast._engine.tasks import cancel_at_next_wait
from outlast._model.rules import Rules

T = TypeVar("T")


class _Scope:
    _owner: "asyncio.Task[Any] | None" = None
    _interrupted = False

    def _enter(self) -> None:
        if self._owner is not None:
            raise RuntimeError(f"this {type(self).__name__} has already been entered")
        self._owner = asyncio.current_task()
        assert self._owner is not None
        self._cancels_before = self._owner.cancelling()

    def _interrupt(self, message: object = None) -> None:
        if self._owner is not None and not self._interrupted:
            self._interrupted = True
            self._owner.cancel(message)

    def _only_own_cancel(self) -> bool:
        """Takes the scope's cancellation back. True if it made one, and nobody else did."""
        assert self._owner is not None
        return self._interrupted and self._owner.uncancel() <= self._cancels_before


class Timeout(_Scope):
    def __init__(self, when: float | None) -> None:
        self._when = when
        self._timer: asyncio.Handle | None = None

    def when(self) -> float | None:
        return self._when

    def expired(self) -> bool:
        return self._interrupted

    def reschedule(self, when: float | None) -> None:
        if self._timer is not None:
            self._timer.cancel()
        loop, self._when, self._timer = asyncio.get_running_loop(), when, None
        if when is not None:
            passed = when <= loop.time()
            self._timer = loop.call_soon(self._interrupt) if passed else loop.call_at(when, self._interrupt)

    async def __aenter__(self) -> Self:
        self._enter()
        self.reschedule(self._when)
        return self

    async def __aexit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        if self._timer is not None:
            self._timer.cancel()
        if self._only_own_cancel() and isinstance(error, asyncio.CancelledError):
            raise TimeoutError from error


def timeout(delay: float | None) -> Timeout:
    return Timeout(None if delay is None else asyncio.get_running_loop().time() + delay)


def timeout_at(when: float | None) -> Timeout:
    return Timeout(when)


class TaskGroup(_Scope):
    def __init__(self) -> None:
        self._tasks: dict[asyncio.Task[Any], None] = {}
        self._errors: list[BaseException] = []
        self._branches: list[Branch] = []
        self._aborted = False
        self._emptied: asyncio.Future[None] | None = None
        self._in_body = False

    def create_task(self, coro: Coroutine[Any, Any, T], **options: Any) -> "asyncio.Task[T]":
        if self._aborted or not (self._in_body or self._tasks):
            coro.close()
            raise RuntimeError("this TaskGroup is not open for new tasks")
        task = asyncio.get_running_loop().create_task(coro, **options)
        self._tasks[task] = None
        if isinstance(task, BranchTask):
            self._branches.append(task.branch)
        task.add_done_callback(self._on_done)
        return task

    async def __aenter__(self) -> Self:
        self._enter()
        self._in_body = True
        return self

    async def __aexit__(
        self, kind: type[BaseException] | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        self._in_body = False
        cancel = error if isinstance(error, asyncio.CancelledError) else None
        if self._only_own_cancel():
            cancel = None
        if error is not None:
            self._abort(_cancel_message(error))
        if isinstance(error, Exception):
            self._errors.append(error)
        elif error is not None and not isinstance(error, asyncio.CancelledError):
            return  # Eviction, continue_as_new or sys.exit(): the run goes no further.
        while self._tasks:
            self._emptied = asyncio.get_running_loop().create_future()
            try:
                await self._emptied
            except asyncio.CancelledError as later:
                cancel = later
                self._abort(_cancel_message(later))
        errors = BaseExceptionGroup("unhandled errors in a TaskGroup", self._errors) if self._errors else None
        if cancel is not None:
            if errors is None or not _rules().follows_asyncio:
                raise cancel from errors
            assert self._owner is not None
            cancel_at_next_wait(self._owner)
        if errors is not None:
            raise errors from None
        if error is None:  # The code after the group has had every result at hand.
            for branch in self._branches:
                branch.was_read = True

    def _abort(self, message: object) -> None:
        if not self._aborted:
            self._aborted = True
            for task in self._tasks:
                task.cancel(message)

    def _on_done(self, task: "asyncio.Task[Any]") -> None:
        del self._tasks[task]
        if not task.cancelled() and (error := task.exception()) is not None:
            self._errors.append(error)
            self._abort(_cancel_message(error))
            if self._in_body:
                self._interrupt(_cancel_message(error))
        if not self._tasks and self._emptied is not None and not self._emptied.done():
            self._emptied.set_result(None)


def _rules() -> Rules:
    loop = running_loop()
    assert loop is not None
    return loop.host.rules


def _cancel_message(cause: BaseException) -> str | None:
    """Tells a saga's steps whether they are cancelled for a failure, and so may finish first."""
    failed = not isinstance(cause, asyncio.CancelledError) or cause.args == (SIBLING_FAILED,)
    return SIBLING_FAILED if failed and _rules().sagas_stop_branches else None
