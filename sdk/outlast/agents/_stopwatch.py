"""The time that a turn spends in activities."""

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

        # A checkpoint may hold the call back, and a pause leaves no trace in the journal. It holds back
        # a timer of no length too, which therefore fires when the call really begins.
        def start_timer() -> None:
            nonlocal timer
            timer = loop.call_later(0, begin)

        timer = loop.call_soon(start_timer)  # After the call's own effect, so that a cursor names the call.
        try:
            return await call
        finally:
            timer.cancel()
            self._left -= outlast.now() - began
