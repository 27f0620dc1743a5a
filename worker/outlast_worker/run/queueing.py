"""A run's place in the queues for slots, and whether it does nothing but queue."""

import asyncio
import contextlib

from outlast._model.refusals import UnavailableError
from outlast_store.leases.types import Claim
from outlast_worker.context import WorkerContext


class Queueing:
    """The `Contender` of one run's attempts."""

    def __init__(self, context: WorkerContext, claim: Claim) -> None:
        self.priority = 0
        """A claim does not carry the run's priority. It is read when the run first has to wait."""
        self._context = context
        self._claim = claim
        self._reading: asyncio.Task[None] | None = None
        self._waiting = 0
        self._attempts = 0

    def count_attempts(self, change: int) -> None:
        """Counts all of the run's attempts, waiting or not."""
        self._attempts += change
        if self._waiting:
            self._update_room()

    async def wait_for(self, turn: "asyncio.Future[None]", deadline: int | None) -> None:
        clock = self._context.clock
        self._reading = self._reading or asyncio.create_task(self._read_priority())
        self._waiting += 1
        self._update_room()
        try:
            await asyncio.wait([turn], timeout=None if deadline is None else (deadline - clock.now()) / 1000)
        finally:
            self._waiting -= 1
            self._update_room()

    async def _read_priority(self) -> None:
        with contextlib.suppress(UnavailableError):
            self.priority = await self._context.session.priority(self._claim)
            return
        self._reading = None

    def _update_room(self) -> None:
        context = self._context
        if self._waiting == self._attempts > 0:
            context.queueing.add(self)
            context.has_room.set()
        else:
            context.queueing.discard(self)
