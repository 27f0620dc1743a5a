"""How a held run waits, and for how long it stays in memory with nothing to do."""

import asyncio
import time

from outlast._engine.execution import Execution
from outlast_worker.workplace import Workplace

_LONGEST_LINGER = 60


class Idling:
    """An `alarm` is the database time of the run's next timer, retry or timeout."""

    def __init__(self, place: Workplace) -> None:
        self._place = place
        self._linger_until = 0.0
        self._busy_since = time.monotonic()
        self._waiter: asyncio.Future[None] | None = None

    def progressed(self) -> None:
        self._linger_until = 0

    def take_busy_ms(self) -> int:
        """The time since the last call, but for lingering."""
        busy_ms = int((time.monotonic() - self._busy_since) * 1000)
        self._busy_since += busy_ms / 1000
        return busy_ms

    def should_linger(self, execution: Execution, alarm: int | None) -> bool:
        place, now = self._place, time.monotonic()
        if not self._linger_until:
            # The dearer the replay, the longer it pays to stay.
            seconds = place.settings.linger * (1 + execution.length / 1_000)
            self._linger_until = now + min(seconds, _LONGEST_LINGER)
        until_alarm = None if alarm is None else (alarm - place.clock.now()) / 1000
        if until_alarm is not None and until_alarm <= 0:
            return True
        if len(place.lingering) >= place.settings.cache or now >= self._linger_until:
            return False
        alarm_is_soon = until_alarm is not None and now + until_alarm < self._linger_until
        return alarm_is_soon or execution.agenda.expects_mail()

    async def wait(self, alarm: int | None, lingering: bool) -> None:
        """Until `wake`, the alarm or the end of the lingering. A lingering run takes no slot."""
        place, loop = self._place, asyncio.get_running_loop()
        seconds = max(0.0, self._linger_until - time.monotonic()) if lingering else None
        if alarm is not None:
            until_alarm = (alarm + 1 - place.clock.now()) / 1000
            seconds = until_alarm if seconds is None else min(seconds, until_alarm)
        self._waiter = loop.create_future()
        timer = None if seconds is None else loop.call_later(seconds, self.wake)
        if lingering:
            place.lingering.add(self)
            place.vacancy.set()
        try:
            await self._waiter
        finally:
            if timer is not None:
                timer.cancel()
            if lingering:
                place.lingering.discard(self)
                self._busy_since = time.monotonic()

    def wake(self) -> None:
        if self._waiter is not None and not self._waiter.done():
            self._waiter.set_result(None)
