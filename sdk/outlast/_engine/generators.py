"""Closes the async generators that a workflow abandons, so that their `finally` blocks run.

Plain asyncio closes one when the last reference to it goes. That moment can depend on the garbage
collector, so the execution journals each closing, and a replay follows the journal instead.
"""

import asyncio
import contextlib
import sys
from collections.abc import AsyncGenerator
from typing import Any

from outlast._engine.event_loop import EventLoop

CLOSING_MARK = "async generator closed"
"""The name of the mark that journals a closing. Its digest is the generator's number."""


class AbandonedGenerators:
    def __init__(self, loop: EventLoop) -> None:
        self._loop = loop
        self._closing: dict[asyncio.Task[None], None] = {}

    def unreferenced(self) -> list[int]:
        self._loop.drop_finished_generators()
        # The two references are the loop's own and the argument.
        return [number for number, each in self._loop.generators.items() if sys.getrefcount(each[0]) <= 2]

    def close(self, number: int) -> None:
        generator, context = self._loop.generators[number]
        task = self._loop.start(self._close(number, generator), context)
        self._closing[task] = None
        task.add_done_callback(self._loop.release)
        task.add_done_callback(self._closing.pop)

    async def close_all(self) -> None:
        """What `asyncio.run` does once its coroutine has returned. A cancel ends the wait."""
        with contextlib.suppress(asyncio.CancelledError):
            while (number := self._oldest_at_a_yield()) is not None or self._closing:
                if number is not None and not self._closing:
                    self.close(number)
                await asyncio.wait(self._closing)

    def _oldest_at_a_yield(self) -> int | None:
        self._loop.drop_finished_generators()
        idle = (n for n, each in self._loop.generators.items() if not getattr(each[0], "ag_running", False))
        return next(idle, None)

    async def _close(self, number: int, generator: AsyncGenerator[Any, Any]) -> None:
        self._loop.generators.pop(number, None)
        await generator.aclose()
