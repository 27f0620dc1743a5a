"""Limits on how many attempts execute at once in one process."""

import asyncio
from collections.abc import Hashable
from concurrent.futures import Future
from typing import Protocol

from outlast._attempts.turns import Prioritised, Turns
from outlast._definitions.activity import ActivityDefinition


class Contender(Prioritised, Protocol):
    """A run, as its attempts queue for slots."""

    async def wait_for(self, turn: "asyncio.Future[None]", deadline: int | None) -> None:
        """Returns once `turn` is done or the platform's clock has reached `deadline`."""

    def awaits_thread(self, turn: "Future[None]") -> None:
        """Notes that a call of `asyncio.to_thread` queues until `turn` is done."""


class Slots:
    def __init__(self, size: int) -> None:
        self._free = size
        self._queue: Turns[asyncio.Future[None]] = Turns()

    async def take(self, run: Contender, deadline: int | None) -> bool:
        """Returns False, and takes nothing, if the deadline comes first."""
        if self._free > 0:
            self._free -= 1
            return True
        turn = asyncio.get_running_loop().create_future()
        self._queue.add(run, turn)
        try:
            await run.wait_for(turn, deadline)
        except BaseException:
            if turn.done():
                self.release()
            raise
        finally:
            self._queue.discard(run, turn)
        return turn.done()

    def release(self) -> None:
        self.resize(+1)

    def resize(self, change: int) -> None:
        """A slot that is removed while it is in use is not handed on."""
        self._free += change
        while self._free > 0 and self._queue:
            self._free -= 1
            self._queue.pop().set_result(None)


class Limits:
    """The slots of each activity that has a `max_concurrent`."""

    def __init__(self) -> None:
        self._slots: dict[Hashable, Slots] = {}

    def of(self, activity: ActivityDefinition) -> Slots | None:
        if activity.max_concurrent is None:
            return None
        if activity.identity not in self._slots:
            self._slots[activity.identity] = Slots(activity.max_concurrent)
        return self._slots[activity.identity]
