"""The in-memory platform on a clock that moves only when told to."""

import asyncio
import heapq
import inspect
import itertools
from collections import defaultdict
from collections.abc import Iterable
from types import TracebackType
from typing import Any, NamedTuple, TypeAlias

import msgspec

from outlast._attempts import scope, shared_loop
from outlast._attempts.slots import Contender
from outlast._definitions.activity import ActivityDefinition
from outlast._engine.execution import Applied, Execution
from outlast._engine.open_effects import OpenEffect, Unread
from outlast._memory.attempts import Attempts
from outlast._memory.platform import MemoryPlatform
from outlast._memory.runs import MemoryRun
from outlast._model import events as e
from outlast._model.status import Facts, Status, open_status, status_after
from outlast._workflow.attempt import Attempt
from outlast._workflow.decorators import Workflow
from outlast.testing._stubs import Call, Stub

VERSION = "simulated"


class VirtualPlatform(MemoryPlatform):
    attempts: "StubbedAttempts"

    def __init__(self, workflows: Iterable[Workflow[..., Any]], start: int, seed: int, crash: bool) -> None:
        super().__init__(workflows)
        self.attempts = StubbedAttempts(self)
        self._time = start
        self._base_seed = seed
        self._crash_always = crash
        self.delayed: dict[MemoryRun, int] = {}
        """The runs that a client has started for later, each with that time."""
        self.loop: asyncio.AbstractEventLoop | None = None
        """The event loop that last advanced the runs."""
        self.settling = 0
        """How many calls are advancing them now."""

    def new_id(self) -> str:
        return next(id for n in itertools.count(len(self.runs) + 1) if (id := f"run-{n}") not in self.runs)

    def status_of(self, run: MemoryRun) -> Status:
        if run.ending:
            return status_after(run.ending)
        if not run.journal:
            return "pending"
        executing, runnable = bool(run.attempts), bool(run.inputs)
        in_doubt = bool(run.execution.carry and run.execution.carry.held) and not (executing or runnable)
        backing_off = bool(run.execution.open_effects.retrying)
        return open_status(Facts(in_doubt, executing, runnable=runnable, backing_off=backing_off))

    async def settle(self) -> None:
        """Attempts in flight on another event loop begin again on this one, as on another worker."""
        earlier, self.loop = self.loop, asyncio.get_running_loop()
        shared_loop.keep_running(self.loop, scope.current.get)
        if earlier not in (None, self.loop):
            self.changed = asyncio.Event()
            for run in [run for run in self.runs.values() if run.attempts]:
                self.crash(run)
            self.attempts.active.clear()
        self.settling += 1
        try:
            await super().settle()
        finally:
            self.settling -= 1

    async def next_moment_by(self, until: int) -> bool:
        """Moves the clock to the next thing that is due. False if nothing is due by `until`."""
        if self.loop is not asyncio.get_running_loop():
            await self.settle()
        moment = self.next_moment()
        if moment is None or moment > until:
            return False
        self.move_to(moment)
        await self.settle()
        return True

    def now(self) -> int:
        return self._time

    def next_moment(self) -> int | None:
        """When the next timer is due, or the next stub that takes time is done."""
        return min(filter(None, [self.next_alarm(), self.attempts.next_wake()]), default=None)

    def move_to(self, time: int) -> None:
        self._time = max(self._time, time)
        self.attempts.wake_due()

    def crash(self, run: MemoryRun) -> None:
        """Acts as if the run's worker were killed: attempts in flight are lost, and begin again."""
        self.attempts.stop_all(run)
        self._replay(run)
        self.wake(run)

    def _replay(self, run: MemoryRun) -> None:
        run.execution.close()
        run.execution = Execution(run.workflow)
        run.execution.replay(e.load_events(e.dump_events(run.journal)))

    def _next_input(self, run: MemoryRun) -> tuple[Applied, Unread | None] | None:
        if run in self.delayed:
            if self._time < self.delayed[run] and not run.cancel_request():
                return None
            del self.delayed[run]
            arrival, opening = run.inputs[0]
            run.inputs[0] = arrival, msgspec.structs.replace(opening, at=self._time)
        return super()._next_input(run)

    def _alarm_of(self, run: MemoryRun) -> int | None:
        return self.delayed.get(run) or super()._alarm_of(run)

    def forget(self, run: MemoryRun) -> None:
        self.delayed.pop(run, None)
        super().forget(run)

    def _after_batch(self, run: MemoryRun) -> None:
        if self._crash_always:
            self._replay(run)

    def _seed(self, run_id: str, generation: int) -> str:
        return f"{self._base_seed}:{run_id}:{generation}"

    async def _wait_for_activities(self, alarm: int | None) -> None:
        # A real activity takes no virtual time, unless it really outlasts a timer.
        await super()._wait_for_activities(alarm)
        if alarm is not None and not self.changed.is_set():
            self.move_to(alarm)


class _Sleeper(NamedTuple):
    """An attempt that waits for virtual time to pass."""

    until: int
    order: int
    task: asyncio.Task[Any]
    woken: asyncio.Future[None]


_Raised: TypeAlias = tuple[BaseException, TracebackType | None]


class _Attempt(Attempt):
    raised: list[_Raised] | None

    def failed(self, error: BaseException) -> e.EffectFailed | e.AttemptFailed:
        if self.raised is not None:
            self.raised.append((error, error.__traceback__))
        return super().failed(error)


class StubbedAttempts(Attempts):
    """Records each attempt, and calls its activity's stub if there is one. Retries have no jitter."""

    _host: VirtualPlatform

    def __init__(self, host: VirtualPlatform) -> None:
        super().__init__(host)
        self.stubs: defaultdict[str, Stub] = defaultdict(Stub)
        self.calls: list[Call] = []
        self._sleepers: list[_Sleeper] = []  # A heap. An attempt that was stopped stays in it.
        self._order = itertools.count()
        self.raised: dict[MemoryRun, list[_Raised]] = {}
        """For the runs that are keys here, what left their activities."""

    def next_wake(self) -> int | None:
        while self._sleepers and self._sleepers[0].woken.done():
            heapq.heappop(self._sleepers)
        return self._sleepers[0].until if self._sleepers else None

    def wake_due(self) -> None:
        while (until := self.next_wake()) is not None and until <= self._host.now():
            sleeper = heapq.heappop(self._sleepers)
            self.active.add(sleeper.task)
            sleeper.woken.set_result(None)

    def _attempt(self, run: MemoryRun, entry: OpenEffect, contender: Contender) -> Attempt:
        attempt = _Attempt(run.started, entry, contender, self._host.now, chance=lambda: 0)
        attempt.raised = self.raised.get(run)
        return attempt

    def _needs_thread(self, activity: ActivityDefinition) -> bool:
        stub = self.stubs[activity.name]
        return not (activity.is_async or stub.fn or stub.seconds)

    async def _wait_for(self, turn: "asyncio.Future[None]", deadline: int | None) -> None:
        if deadline is None:
            return await super()._wait_for(turn, None)
        woken, timer = self._wake_at(deadline), self._move_clock_at(deadline)
        try:
            await asyncio.wait([turn, woken], return_when=asyncio.FIRST_COMPLETED)
        finally:
            woken.cancel()
            timer.cancel()

    async def _execute(self, run: MemoryRun, entry: OpenEffect, attempt: Attempt) -> Applied:
        host, activity, stub = self._host, attempt.activity, self.stubs[attempt.activity.name]
        args, kwargs = attempt.arguments()
        arguments = inspect.signature(activity.fn).bind(*args, **kwargs).arguments if args else kwargs
        self.calls.append(Call(run.id, activity.name, attempt.number, arguments, e.to_datetime(host.now())))
        if stub.seconds:
            limit = attempt.first_limit()
            if limit is not None and limit[0] < stub.seconds:
                await self._sleep(limit[0])
                return attempt.failed(limit[1])
            await self._sleep(stub.seconds)
        timer = None
        if activity.policy.deadline is not None:
            timer = self._move_clock_at(entry.since + round(activity.policy.deadline * 1000))
        try:
            return await attempt.run(self._threads, stub.stand_in(activity.fn))
        finally:
            if timer is not None:
                timer.cancel()

    def _move_clock_at(self, deadline: int) -> asyncio.TimerHandle:
        """A deadline is read from the virtual clock, so that must move if real code really outlasts it."""
        host = self._host
        return asyncio.get_running_loop().call_later((deadline - host.now()) / 1000, host.move_to, deadline)

    async def _sleep(self, seconds: float) -> None:
        await self._wake_at(self._host.now() + round(seconds * 1000))

    def _wake_at(self, until: int) -> "asyncio.Future[None]":
        task, woken = asyncio.current_task(), asyncio.get_running_loop().create_future()
        assert task is not None
        heapq.heappush(self._sleepers, _Sleeper(until, next(self._order), task, woken))
        self._deactivate(task)
        return woken
