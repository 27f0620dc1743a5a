"""How a leased run waits, and how long it lingers: stays in memory with nothing to do."""

import asyncio
import time

from outlast._engine.execution import Execution
from outlast_worker.context import WorkerContext

_LONGEST_LINGER = 60


class Linger:
    """An `alarm` is the database time of the run's next timer, retry or timeout."""

    def __init__(self, context: WorkerContext) -> None:
        self._context = context
        self._linger_until = 0.0
        self._busy_since = time.monotonic()
        self._waiter: asyncio.Future[None] | None = None

    def progressed(self) -> None:
        self._linger_until = 0

    def take_busy_ms(self) -> int:
        """The time since the last call, less the time spent lingering."""
        busy_ms = int((time.monotonic() - self._busy_since) * 1000)
        self._busy_since += busy_ms / 1000
        return busy_ms

    def should_linger(self, execution: Execution, alarm: int | None) -> bool:
        context, now = self._context, time.monotonic()
        if not self._linger_until:
            # A longer history costs more to replay, so it stays in memory longer.
            seconds = context.settings.linger * (1 + execution.length / 1_000)
            self._linger_until = now + min(seconds, _LONGEST_LINGER)
        until_alarm = None if alarm is None else (alarm - context.clock.now()) / 1000
        if until_alarm is not None and until_alarm <= 0:
            return True
        if len(context.lingering) >= context.settings.cache or now >= self._linger_until:
            return False
        alarm_is_soon = until_alarm is not None and now + until_alarm < self._linger_until
        return alarm_is_soon or execution.open_effects.expects_message()

    async def wait(self, alarm: int | None, lingering: bool) -> None:
        """Waits for `wake`, the alarm or the end of the lingering. A lingering run makes room for another."""
        context, loop = self._context, self._context.loop
        seconds = max(0.0, self._linger_until - time.monotonic()) if lingering else None
        if alarm is not None:
            until_alarm = (alarm + 1 - context.clock.now()) / 1000
            seconds = until_alarm if seconds is None else min(seconds, until_alarm)
        self._waiter = loop.create_future()
        timer = None if seconds is None else loop.call_later(seconds, self.wake)
        if lingering:
            context.lingering.add(self)
            context.has_room.set()
        try:
            await self._waiter
        finally:
            if timer is not None:
                timer.cancel()
            if lingering:
                context.lingering.discard(self)
                self._busy_since = time.monotonic()

    def wake(self) -> None:
        if self._waiter is not None and not self._waiter.done():
            self._waiter.set_result(None)
