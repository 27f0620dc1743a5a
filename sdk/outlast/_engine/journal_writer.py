"""Writes what a workflow does into the next batch or, under replay, compares it with the journal."""

import asyncio
import inspect
from typing import Any, TypeVar

from outlast._definitions.workflow import WorkflowDefinition
from outlast._engine.call_sites import (
    Site,
    calling_site,
    is_users,
    running_frames,
    waiting_site,
)
from outlast._engine.compaction import Step, expand
from outlast._engine.drift import (
    describe,
    matches,
)
from outlast._engine.event_loop import EventLoop
from outlast._engine.tasks import Task
from outlast._model import events as e
from outlast._model.errors import (
    ReplayDriftError,
    StalledError,
)

E = TypeVar("E", bound=e.Event)


class JournalWriter:
    """The lowest layer of an `Execution`."""

    def __init__(self, workflow: WorkflowDefinition[..., Any]) -> None:
        self.workflow = workflow
        self.loop = EventLoop(self)  # type: ignore[abstract, arg-type]  # `Primitives` makes it a host.
        self.next_id = 0
        self.replaying = False
        self._main: Task[None] | None = None
        self._batch: list[e.Event] = []
        self._matches = matches
        self._ahead: list[e.Event | Step] = []  # The rest of the journal under replay, last event first.
        self._fault: ReplayDriftError | StalledError | None = None

    def recorded(self) -> e.Event | None:
        """The next event of the journal under replay."""
        if not self._ahead:
            return None
        while isinstance(entry := self._ahead[-1], Step):
            self._ahead[-1:] = reversed(expand(entry))
        return entry

    def spinning_site(self) -> Site | None:
        """The line of a task that waits for nothing but its turn, as in `sleep(0)`. Any thread may ask."""
        tasks = list(self.loop.tasks.values())
        ready = [task for task in tasks if getattr(task, "_fut_waiter", None) is None]
        return next(filter(None, (waiting_site(task.get_coro()) for task in ready or tasks)), None)

    def abort(self) -> None:
        """Stops workflow code that does not wait. `apply` or `replay` then raises `StalledError`.

        Call it from a signal handler that has interrupted this execution. Call it again if the code goes on.
        """
        code = self.workflow.fn.__code__
        coroutines = (frame for frame in running_frames() if frame.f_code.co_flags & inspect.CO_COROUTINE)
        own = next((frame for frame in coroutines if is_users(frame.f_code.co_filename)), None)
        site = (own.f_code.co_filename, own.f_lineno) if own else self.spinning_site()
        self._fault = self._fault or StalledError(*(site or (code.co_filename, code.co_firstlineno)))
        self.loop.halted = True
        if asyncio.current_task(self.loop):
            self.loop.halt()

    def _write(self, event: E) -> E:
        if self.loop.halted:
            return event
        if not self.replaying:
            self._batch.append(event)
            return event
        if self._matches(recorded := self.recorded(), event):
            self._ahead.pop()
            return recorded  # type: ignore[return-value]
        self._diverge(recorded, event)
        return event

    def _diverge(self, expected: e.Event | None, asked: e.Event | None) -> None:
        code = self.workflow.fn.__code__
        task = asyncio.current_task(self.loop)
        site = (calling_site() or getattr(task, "site", None)) if task else None
        site = site or (self._main and waiting_site(self._main.get_coro()))
        file, line = site or (code.co_filename, code.co_firstlineno)
        self._fault = ReplayDriftError(self.next_id, describe(expected), describe(asked), file, line)
        self.loop.halted = True
