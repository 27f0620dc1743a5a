"""The tasks, futures and callbacks of a workflow's event loop.

Tasks and futures hash by the order of their creation, so the sets that `asyncio.wait` and users put them
in iterate alike in every process.
"""

import asyncio
import contextvars
from collections.abc import Callable
from typing import Any, TypeVar

from outlast._engine.call_sites import Site

T = TypeVar("T")


class Future(asyncio.Future[T]):
    number: int

    def __hash__(self) -> int:
        return self.number


class Task(asyncio.Task[T]):
    number: int
    context: contextvars.Context
    site: Site | None = None
    """Where it was created."""
    _was_left = False

    def __hash__(self) -> int:
        return self.number

    def remove_done_callback(self, fn: Callable[[Any], object], /) -> int:
        self._was_left = True
        return super().remove_done_callback(fn)

    @property
    def is_forgotten(self) -> bool:
        """Something gave up waiting for it, as `asyncio.wait` does at a timeout, and nothing waits now."""
        return self._was_left and len(self._callbacks or ()) == 1  # The one is the event loop's own.


class Callback:
    """What `call_soon` and `call_later` return."""

    __slots__ = ("args", "context", "due", "function", "on_cancel")
    due: float

    def __init__(
        self, function: Callable[..., object], args: tuple[Any, ...], context: contextvars.Context | None
    ) -> None:
        self.function: Callable[..., object] | None = function
        self.args = args
        self.context = contextvars.copy_context() if context is None else context
        self.on_cancel: Callable[[], None] | None = None

    def cancel(self) -> None:
        self.function = None
        if self.on_cancel is not None:
            self.on_cancel()

    def cancelled(self) -> bool:
        return self.function is None

    def when(self) -> float:
        return self.due


def cancel_at_next_wait(task: "asyncio.Task[Any]", message: object = None) -> None:
    """Delivers again a cancel that the running task has put off, unless its scope takes it back first."""
    requested = task.cancelling()

    def deliver() -> None:
        if 0 < requested <= task.cancelling() and not task.done():
            task.uncancel()
            task.cancel(message)

    task.get_loop().call_soon(deliver)
