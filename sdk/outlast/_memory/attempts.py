"""Executes the activities of in-memory runs, as a worker would."""

import asyncio
import contextlib
import itertools
from collections.abc import AsyncIterator, Callable
from typing import Any, Protocol

from outlast._definitions.activity import ActivityDefinition
from outlast._engine.execution import Applied
from outlast._engine.open_effects import OpenEffect
from outlast._memory.runs import MemoryRun
from outlast._model import events as e
from outlast._workflow.attempt import Attempt


class Host(Protocol):
    """What attempts need from their platform."""

    changed: asyncio.Event

    def now(self) -> int: ...
    def post(self, run: MemoryRun, event: Applied) -> None: ...
    def apply(self, run: MemoryRun, event: Applied) -> None: ...


class Attempts:
    """Each attempt runs in a task of its own, and posts its outcome to its run."""

    def __init__(self, host: Host) -> None:
        self.active: set[asyncio.Task[Any]] = set()
        """The tasks that the platform must wait for. One that waits for a slot is not among them."""
        self.fault: BaseException | None = None
        """The first exception of the platform's own in such a task. An activity's exception is an outcome."""
        self._host = host
        self._queues: dict[Callable[..., Any], dict[asyncio.Task[None], asyncio.Event]] = {}
        self._keyed_results: dict[tuple[str, str], e.Json] = {}

    def start_due(self, run: MemoryRun) -> None:
        startable = run.execution.open_effects.startable
        for id, entry in startable.items():
            if id not in run.attempts:
                task = run.attempts[id] = asyncio.create_task(self._perform(run, entry))
                self.active.add(task)
                task.add_done_callback(self._on_done)
        startable.clear()

    def stop(self, run: MemoryRun, id: int) -> None:
        if task := run.attempts.pop(id, None):
            task.cancel()
            if not task.done():
                self.active.add(task)  # The task has yet to free its slot.

    def stop_all(self, run: MemoryRun) -> None:
        for id in list(run.attempts):
            self.stop(run, id)

    # The test kit overrides these two.

    def _attempt(self, run: MemoryRun, entry: OpenEffect) -> Attempt:
        return Attempt(run.execution.started, entry, self._host.now)

    async def _execute(self, run: MemoryRun, entry: OpenEffect, attempt: Attempt) -> Applied:
        return await attempt.run()

    async def _perform(self, run: MemoryRun, entry: OpenEffect) -> None:
        host, attempt = self._host, self._attempt(run, entry)
        activity, id = attempt.activity, entry.request.id
        key = (activity.name, activity.policy.key or "")
        if key in self._keyed_results:
            return host.post(run, e.EffectCompleted(host.now(), id, self._keyed_results[key]))
        if entry.started:
            return host.post(run, attempt.interrupted())
        async with self._slot(activity):
            if activity.policy.at_most_once:
                host.apply(run, e.AttemptStarted(host.now(), id))
            outcome = await self._execute(run, entry, attempt)
        if run.attempts.get(id) is not asyncio.current_task():  # The attempt was stopped meanwhile.
            return None
        if activity.policy.key and isinstance(outcome, e.EffectCompleted):
            self._keyed_results.setdefault(key, outcome.value)
        return host.post(run, outcome)

    @contextlib.asynccontextmanager
    async def _slot(self, activity: ActivityDefinition) -> AsyncIterator[None]:
        """Enforces `max_concurrent`. A semaphore would not tell which tasks are only waiting for it."""
        task, limit = asyncio.current_task(), activity.max_concurrent
        if task is None or limit is None:
            yield
            return
        queue = self._queues.setdefault(activity.fn, {})
        queue[task] = turn = asyncio.Event()
        try:
            if len(queue) > limit:
                self._deactivate(task)
                await turn.wait()
            turn.set()
            yield
        finally:
            del queue[task]
            for admitted in itertools.islice(queue, limit):
                if not queue[admitted].is_set():
                    self.active.add(admitted)
                    queue[admitted].set()

    def _deactivate(self, task: asyncio.Task[Any]) -> None:
        self.active.discard(task)
        self._host.changed.set()

    def _on_done(self, task: asyncio.Task[None]) -> None:
        self._deactivate(task)
        if not task.cancelled():
            self.fault = self.fault or task.exception()
