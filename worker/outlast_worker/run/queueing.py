"""A run's place in the queues for slots, and what follows when it queues for long."""

import asyncio
import contextlib
import functools
import logging
from collections.abc import Callable
from concurrent.futures import Future

from outlast._attempts.threads import when_done
from outlast._model.records import RunWarning
from outlast._model.refusals import UnavailableError
from outlast_store.leases.types import Claim
from outlast_worker.context import WorkerContext
from outlast_worker.telemetry.log_context import attempt_fields

logger = logging.getLogger(__name__)


class Queueing:
    """The `Contender` of one run's attempts."""

    def __init__(self, context: WorkerContext, claim: Claim, wake: Callable[[], None]) -> None:
        self.priority = 0
        """A claim does not carry the run's priority. It is read when the run first has to wait."""
        self.warning: RunWarning | None = None
        """Set once the run has queued for long, and until none of its attempts queues."""
        self.shown: RunWarning | None = None
        """The `warning` that the driver last committed."""
        self._context = context
        self._claim = claim
        self._wake = wake
        self._reading: asyncio.Task[None] | None = None
        self._waiting: dict[object, object] = {}  # The activity's name for each turn, the oldest first.
        self._thread_calls: dict[object, object] = {}  # The same for queued calls of `asyncio.to_thread`.
        self._attempts = 0
        self._warning_timer: asyncio.TimerHandle | None = None

    @property
    def needs_commit(self) -> bool:
        return self.warning is not self.shown

    def count_attempts(self, change: int) -> None:
        """Counts all of the run's attempts, waiting or not."""
        self._attempts += change
        if self._waiting:
            self._update_room()

    async def wait_for(self, turn: "asyncio.Future[None]", deadline: int | None) -> None:
        clock = self._context.clock
        self._reading = self._reading or asyncio.create_task(self._read_priority())
        self._join(self._waiting, turn)
        self._update_room()
        try:
            await asyncio.wait([turn], timeout=None if deadline is None else (deadline - clock.now()) / 1000)
        finally:
            self._leave(self._waiting, turn)
            self._update_room()

    def awaits_thread(self, turn: "Future[None]") -> None:
        self._join(self._thread_calls, turn)
        when_done(turn, functools.partial(self._leave, self._thread_calls, turn))

    def _join(self, queue: dict[object, object], turn: object) -> None:
        if not self._waiting and not self._thread_calls:
            delay = self._context.settings.queue_warning
            self._warning_timer = asyncio.get_running_loop().call_later(delay, self._warn)
        queue[turn] = attempt_fields().get("activity")

    def _leave(self, queue: dict[object, object], turn: object) -> None:
        del queue[turn]
        if not self._waiting and not self._thread_calls:
            self._withdraw_warning()

    async def _read_priority(self) -> None:
        with contextlib.suppress(UnavailableError):
            self.priority = await self._context.session.priority(self._claim)
            return
        self._reading = None

    def _update_room(self) -> None:
        if len(self._waiting) == self._attempts > 0:
            self._context.room.add_queueing(self, self._claim.version)
        else:
            self._context.room.discard_queueing(self)

    def _warn(self) -> None:
        context, activity = self._context, next(iter((self._waiting or self._thread_calls).values()))
        awaited = (
            "its `max_concurrent`, or for one of the worker's threads"
            if self._waiting
            else "a thread of `asyncio.to_thread`, and its timeouts run meanwhile"
        )
        self.warning = RunWarning(
            "queueing",
            f"the run has queued for over {context.settings.queue_warning:g} s: activity {activity} waits "
            f"for {awaited}",
        )
        fields = context.log_fields(self._claim) | {"activity": activity}
        logger.warning("%s", self.warning.message, extra=fields)
        context.versions[self._claim.version].metrics.count_warnings([self.warning])
        self._wake()

    def _withdraw_warning(self) -> None:
        if self._warning_timer is not None:
            self._warning_timer.cancel()
        if self.warning is not None:
            self.warning = None
            self._wake()
