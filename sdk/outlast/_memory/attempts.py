"""Executes the activities of in-memory runs, as a worker would."""

import asyncio
from dataclasses import dataclass
from typing import Any, Protocol

from outlast._attempts import resources
from outlast._attempts.keyed_results import AmbiguousKeyError, KeyedResults, stored_under
from outlast._attempts.scope import keep_tasks_apart
from outlast._attempts.slots import Contender, Limits, Slots
from outlast._attempts.threads import DEFAULT_THREADS, Threads
from outlast._definitions.activity import ActivityDefinition
from outlast._engine.execution import Applied
from outlast._engine.open_effects import OpenEffect
from outlast._memory.runs import MemoryRun
from outlast._model import events as e
from outlast._values.hints import Payload
from outlast._workflow.attempt import Attempt

_CLEANUP_SECONDS = 3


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
        self._limits = Limits()
        self._threads = Threads(DEFAULT_THREADS)
        self._queued: set[asyncio.Future[None]] = set()
        self._outlived = 0
        """How many attempts are over, yet hold slots for work that goes on."""
        self._stored: dict[tuple[str, str], Payload] = {}
        self._keyed_results = KeyedResults(self._read)
        self._resources: dict[asyncio.AbstractEventLoop, resources.OpenResources] = {}

    @property
    def busy(self) -> bool:
        """Whether an attempt will get further without time being skipped."""
        if self.active or any(turn.done() for turn in self._queued):
            return True
        return bool(self._queued and self._outlived) or self._threads.stalled

    def start_due(self, run: MemoryRun) -> None:
        startable = run.execution.open_effects.startable
        for id, entry in startable.items():
            if id not in run.attempts:
                keep_tasks_apart()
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

    def close(self) -> None:
        self._threads.close()
        while self._resources:
            self._resources.popitem()[1].close_from_outside()

    async def close_resources(self) -> None:
        """Call it once the attempts are stopped. Those that are cleaning up may still use a resource."""
        opened = self._resources.pop(asyncio.get_running_loop(), None)
        if opened is not None and opened.holds_any and self.active:
            await asyncio.wait(self.active, timeout=_CLEANUP_SECONDS)
        if opened is not None:
            await opened.close()

    async def queue(self, turn: "asyncio.Future[None]", deadline: int | None) -> None:
        task = asyncio.current_task()
        assert task is not None
        self._queued.add(turn)
        self._deactivate(task)
        try:
            await self._wait_for(turn, deadline)
        finally:
            self._queued.discard(turn)
            self.active.add(task)

    # The test kit overrides these.

    def _attempt(self, run: MemoryRun, entry: OpenEffect, contender: Contender) -> Attempt:
        return Attempt(run.started, entry, contender, self._host.now)

    def _needs_thread(self, activity: ActivityDefinition) -> bool:
        return not activity.is_async

    async def _wait_for(self, turn: "asyncio.Future[None]", deadline: int | None) -> None:
        await asyncio.wait([turn], timeout=None if deadline is None else (deadline - self._host.now()) / 1000)

    async def _execute(self, run: MemoryRun, entry: OpenEffect, attempt: Attempt) -> Applied:
        return await attempt.run(self._threads)

    async def _perform(self, run: MemoryRun, entry: OpenEffect) -> None:
        attempt, task = self._attempt(run, entry, _Contender(self, run)), asyncio.current_task()
        if (loop := asyncio.get_running_loop()) not in self._resources:
            self._resources[loop] = resources.OpenResources()
        resources.current.set(self._resources[loop])
        try:
            outcome = await self._outcome(run, entry, attempt)
        finally:
            attempt.close()
            if attempt.holds_slots:
                self._outlived += 1
                attempt.on_release = self._on_late_release
        if run.attempts.get(entry.request.id) is task:  # Or else the attempt was stopped meanwhile.
            self._host.post(run, outcome)

    async def _outcome(self, run: MemoryRun, entry: OpenEffect, attempt: Attempt) -> Applied:
        host, activity, id, key = self._host, attempt.activity, entry.request.id, attempt.activity.policy.key
        try:
            if key is not None and (known := await self._keyed_results.recall(activity, key)):
                return e.EffectCompleted(host.now(), id, known.json, known.hints)
        except AmbiguousKeyError as error:
            return attempt.failed(error)
        if entry.started:
            return attempt.interrupted()
        needed: list[Slots | None] = [self._limits.of(activity)]
        if self._needs_thread(activity):
            needed.append(self._threads)
        for slots in filter(None, needed):
            if not await attempt.take(slots):
                return attempt.expired()
        if activity.policy.at_most_once:
            host.apply(run, e.AttemptStarted(host.now(), id))
        outcome = await self._execute(run, entry, attempt)
        if key and isinstance(outcome, e.EffectCompleted) and run.attempts.get(id) is asyncio.current_task():
            for name in stored_under(activity):
                self._stored.setdefault((name, key), Payload(outcome.value, outcome.hints))
        return outcome

    async def _read(self, name: str, key: str) -> Payload | None:
        return self._stored.get((name, key))

    def _on_late_release(self) -> None:
        self._outlived -= 1
        self._host.changed.set()

    def _deactivate(self, task: asyncio.Task[Any]) -> None:
        self.active.discard(task)
        self._host.changed.set()

    def _on_done(self, task: asyncio.Task[None]) -> None:
        self._deactivate(task)
        if not task.cancelled():
            self.fault = self.fault or task.exception()


@dataclass(unsafe_hash=True)
class _Contender:
    """Equal for all the attempts of one run."""

    attempts: Attempts
    run: MemoryRun
    priority: int = 0

    async def wait_for(self, turn: "asyncio.Future[None]", deadline: int | None) -> None:
        await self.attempts.queue(turn, deadline)

    def awaits_thread(self, turn: object) -> None:
        """Only a worker has an executor that reports this."""
