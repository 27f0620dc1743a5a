"""What belongs to one attempt: its slots, and the tasks and threads that it started.

Attempts share an event loop with each other and with their platform. So in an activity,
`asyncio.all_tasks()` lists that attempt's tasks only, and cancelling or awaiting them all harms no other.
"""

import asyncio
import contextvars
import functools
from collections.abc import Callable
from concurrent.futures import Executor, Future
from typing import Any
from weakref import WeakSet

from outlast._attempts import shared_loop
from outlast._attempts.slots import Contender, Slots
from outlast._attempts.threads import when_done
from outlast._engine.asyncio_overrides.redirection import redirect

current: contextvars.ContextVar["Scope | None"] = contextvars.ContextVar("outlast attempt", default=None)


class Scope:
    """Its slots are released once its driver has closed it and all of its work has ended."""

    # For `Restart` in resources.py.
    wanted: tuple[Future[Any], ...] = ()
    waited_for: tuple[object, ...] = ()

    def __init__(self, contender: Contender) -> None:
        self.contender = contender
        self.executor: Executor | None = None
        """What the activity has set as the event loop's default executor."""
        self._held: list[Slots] = []
        self._holders = 1  # The driver, and each piece of work that has not ended.
        self.on_release: Callable[[], object] | None = None

    @functools.cached_property
    def tasks(self) -> "WeakSet[asyncio.Task[Any]]":
        return WeakSet()

    @property
    def may_restart(self) -> bool:
        return False

    @property
    def holds_slots(self) -> bool:
        return bool(self._held)

    def hold_slots_for(self, work: "Future[Any] | asyncio.Task[Any]") -> None:
        if self._held:
            self._holders += 1
            if isinstance(work, Future):
                when_done(work, self.close)
            else:
                work.add_done_callback(lambda _: self.close())

    def close(self) -> None:
        self._holders -= 1
        while self._held and not self._holders:
            self._held.pop().release()
        if self.on_release and not self._holders:
            self.on_release()


def keep_tasks_apart() -> None:
    """Makes the running loop note which attempt starts each task, unless it has a task factory already."""
    loop = asyncio.get_running_loop()
    shared_loop.guard(loop, current.get)
    if loop.get_task_factory() is None:
        loop.set_task_factory(_create_task)
        _redirect_all_tasks()


def _create_task(loop: asyncio.AbstractEventLoop, coroutine: Any, /, **options: Any) -> "asyncio.Task[Any]":
    task = asyncio.Task(coroutine, loop=loop, **options)
    if (scope := current.get()) is not None:
        scope.tasks.update(filter(None, (task, asyncio.current_task(loop))))
    return task


@functools.cache
def _redirect_all_tasks() -> None:
    def all_tasks(standard: Callable[..., Any], loop: asyncio.AbstractEventLoop | None = None) -> Any:
        tasks, scope, running = standard(loop), current.get(), asyncio._get_running_loop()
        if scope is None or running is None or running.get_task_factory() is not _create_task:
            return tasks  # As in a `def` activity that runs a loop of its own.
        return tasks & {*scope.tasks, asyncio.current_task()}

    redirect("all_tasks", lambda standard: functools.partial(all_tasks, standard))
