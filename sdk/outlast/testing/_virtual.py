"""The in-memory platform on a clock that moves only when told to."""

import asyncio
import heapq
import inspect
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from outlast._engine.execution import Applied, Execution
from outlast._engine.open_effects import OpenEffect
from outlast._memory.platform import MemoryPlatform
from outlast._memory.runs import MemoryRun
from outlast._model import events as e
from outlast._workflow.attempt import Attempt
from outlast._workflow.decorators import Workflow
from outlast.testing._stubs import Call, Stub


class VirtualPlatform(MemoryPlatform):
    def __init__(self, workflows: Iterable[Workflow[..., Any]], start: int, seed: int, crash: bool) -> None:
        super().__init__(workflows)
        self.stubs: defaultdict[str, Stub] = defaultdict(Stub)
        self.calls: list[Call] = []
        self._time = start
        self._base_seed = seed
        self._crash_always = crash
        self._busy: list[tuple[int, int, asyncio.Task[Any], asyncio.Future[None]]] = []

    def now(self) -> int:
        return self._time

    def next_moment(self) -> int | None:
        """When the next timer is due, or the next stub that takes time is done."""
        while self._busy and self._busy[0][3].done():
            heapq.heappop(self._busy)
        return min(filter(None, [self.next_alarm(), self._busy[0][0] if self._busy else None]), default=None)

    def move_to(self, time: int) -> None:
        self._time = max(self._time, time)
        while self._busy and self._busy[0][0] <= self._time:
            _, _, task, done = heapq.heappop(self._busy)
            if not done.done():
                self._in_flight.add(task)
                done.set_result(None)

    def crash(self, run: MemoryRun) -> None:
        """As if its worker were killed: attempts in flight are lost, and begin again."""
        self._stop_attempts(run)
        self._rebuild(run)
        self.wake(run)

    def _rebuild(self, run: MemoryRun) -> None:
        run.execution.close()
        run.execution = Execution(run.workflow)
        run.execution.replay(e.load_events(e.dump_events(run.journal)))

    def _after_batch(self, run: MemoryRun) -> None:
        if self._crash_always:
            self._rebuild(run)

    def _seed(self, run_id: str, generation: int) -> str:
        return f"{self._base_seed}:{run_id}:{generation}"

    def _attempt(self, run: MemoryRun, entry: OpenEffect) -> Attempt:
        return Attempt(run.execution.started, entry, self.now, chance=lambda: 0)

    async def _execute(self, run: MemoryRun, attempt: Attempt) -> Applied:
        activity, stub = attempt.activity, self.stubs[attempt.activity.name]
        args, kwargs = activity.signature.decode(attempt.request.input)
        arguments = inspect.signature(activity.fn).bind(*args, **kwargs).arguments if args else kwargs
        self.calls.append(Call(run.id, activity.name, attempt.number, arguments, e.to_datetime(self._time)))
        if stub.seconds:
            limit = attempt.first_limit()
            if limit is not None and limit[0] < stub.seconds:
                await self._take(limit[0])
                return attempt.failed(limit[1])
            await self._take(stub.seconds)
        return await attempt.run(fn=stub.stand_in(activity.fn))

    async def _take(self, seconds: float) -> None:
        task, done = asyncio.current_task(), asyncio.get_running_loop().create_future()
        assert task is not None
        heapq.heappush(self._busy, (self._time + round(seconds * 1000), next(self._ties), task, done))
        self._step_aside(task)
        await done

    async def _wait_beside_activities(self, alarm: int | None) -> None:
        # A real activity takes no virtual time, unless it really outlasts a timer.
        await super()._wait_beside_activities(alarm)
        if alarm is not None and not self._stirred.is_set():
            self.move_to(alarm)
