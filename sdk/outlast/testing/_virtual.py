"""The in-memory platform on a clock that moves only when told to."""

import asyncio
import heapq
import inspect
import itertools
from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

from outlast._attempts.slots import Contender
from outlast._definitions.activity import ActivityDefinition
from outlast._engine.execution import Applied, Execution
from outlast._engine.open_effects import OpenEffect
from outlast._memory.attempts import Attempts
from outlast._memory.platform import MemoryPlatform
from outlast._memory.runs import MemoryRun
from outlast._model import events as e
from outlast._workflow.attempt import Attempt
from outlast._workflow.decorators import Workflow
from outlast.testing._stubs import Call, Stub


class VirtualPlatform(MemoryPlatform):
    attempts: "StubbedAttempts"

    def __init__(self, workflows: Iterable[Workflow[..., Any]], start: int, seed: int, crash: bool) -> None:
        super().__init__(workflows)
        self.attempts = StubbedAttempts(self)
        self._time = start
        self._base_seed = seed
        self._crash_always = crash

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


class StubbedAttempts(Attempts):
    """Records each attempt, and calls its activity's stub if there is one. Retries have no jitter."""

    _host: VirtualPlatform

    def __init__(self, host: VirtualPlatform) -> None:
        super().__init__(host)
        self.stubs: defaultdict[str, Stub] = defaultdict(Stub)
        self.calls: list[Call] = []
        self._sleepers: list[_Sleeper] = []  # A heap. An attempt that was stopped stays in it.
        self._order = itertools.count()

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
        return Attempt(run.started, entry, contender, self._host.now, chance=lambda: 0)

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
