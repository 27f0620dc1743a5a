"""Measures the time that a turn spends in activities, for `max_active_time`."""

import asyncio
from collections.abc import Awaitable
from datetime import timedelta
from typing import TypeVar

import outlast

T = TypeVar("T")


class Stopwatch:
    def __init__(self, limit: float | None) -> None:
        self._left = None if limit is None else timedelta(seconds=limit)

    @property
    def has_run_out(self) -> bool:
        return self._left is not None and self._left <= timedelta(0)

    async def time(self, call: Awaitable[T]) -> T:
        if self._left is None:
            return await call
        loop, began = asyncio.get_running_loop(), outlast.now()

        def begin() -> None:
            nonlocal began
            began = outlast.now()

        timer: asyncio.Handle

        # A checkpoint may pause the run before the call starts. That pause must not count, but the journal
        # does not record it. It delays a zero-length timer too, so that timer fires when the call starts.
        def start_timer() -> None:
            nonlocal timer
            timer = loop.call_later(0, begin)

        # Ask for the timer after the call, so that a paused snapshot's cursor points to the call.
        timer = loop.call_soon(start_timer)
        try:
            return await call
        finally:
            timer.cancel()
            self._left -= outlast.now() - began
