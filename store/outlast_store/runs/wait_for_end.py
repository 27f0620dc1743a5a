"""Waiting for runs to end: any number of waiters share one loop, one listener and one query."""

import asyncio
import contextlib
import logging
from collections.abc import Awaitable, Callable, Mapping, Sequence

from outlast._model.records import Run
from outlast._model.refusals import UnavailableError
from outlast_store.postgres.notifications import Notifications

logger = logging.getLogger(__name__)
_POLL_SECONDS = 1.0
_POLL_SECONDS_WITHOUT_LISTEN = 0.1
_BATCH = 500


class EndWaiters:
    """`read` maps each id that exists to its run if the run has ended, and to None if it is open."""

    def __init__(
        self,
        read: Callable[[Sequence[str]], Awaitable[Mapping[str, Run | None]]],
        notifications: Notifications,
    ) -> None:
        self._read = read
        self._notifications = notifications
        self._waiters: dict[str, set[asyncio.Future[Run | None]]] = {}
        self._to_read: set[str] = set()
        self._wake_reader = asyncio.Event()
        self._loop: asyncio.Task[None] | None = None
        self._closed = False

    async def until_ended(self, run_id: str, timeout: float | None, just_started: bool) -> Run | None:
        """None at the timeout, for an unknown run, and when the store closes."""
        if self._closed:
            return None
        loop = asyncio.get_running_loop()
        if self._loop is None:
            self._notifications.subscribe("ended", self._queue_reads)
            self._loop = loop.create_task(self._keep_reading())
        future: asyncio.Future[Run | None] = loop.create_future()
        waiters = self._waiters.setdefault(run_id, set())
        waiters.add(future)
        # A run just started needs no read yet: a NOTIFY will wake this waiter, or else the next poll.
        if not (just_started and self._notifications.listening):
            self._to_read.add(run_id)
        if self._to_read or len(self._waiters) == 1:
            self._wake_reader.set()
        timer = None if timeout is None else loop.call_later(timeout, _answer, future, None)
        try:
            return await future
        finally:
            if timer is not None:
                timer.cancel()
            waiters.remove(future)
            if not waiters:
                del self._waiters[run_id]

    async def close(self) -> None:
        self._closed = True
        if self._loop is not None:
            self._loop.cancel()
            await asyncio.wait([self._loop])
        for waiters in self._waiters.values():
            for future in waiters:
                _answer(future, None)

    def _queue_reads(self, run_ids: set[str] | None) -> None:
        self._to_read |= (
            set(self._waiters) if run_ids is None else {id for id in run_ids if id in self._waiters}
        )
        if self._to_read:
            self._wake_reader.set()

    async def _keep_reading(self) -> None:
        clock = asyncio.get_running_loop().time
        polled = clock()
        while True:
            poll_at = polled + (
                _POLL_SECONDS if self._notifications.listening else _POLL_SECONDS_WITHOUT_LISTEN
            )
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout_at(poll_at if self._waiters else None):
                    await self._wake_reader.wait()
            if polling := clock() >= poll_at:
                self._queue_reads(None)
            self._wake_reader.clear()
            run_ids, self._to_read = list(self._to_read), set()
            try:
                for first in range(0, len(run_ids), _BATCH):
                    await self._answer_ended(run_ids[first : first + _BATCH])
            except Exception as error:
                if not isinstance(error, UnavailableError):
                    logger.exception("could not read the runs that are waited for")
                await asyncio.sleep(_POLL_SECONDS)
            else:
                polled = clock() if polling else polled

    async def _answer_ended(self, run_ids: list[str]) -> None:
        # Answer only the waiters from before the read. A later one may wait for a run that is too new for
        # the read to see, and must not be told that the run is unknown.
        waiters = {run_id: tuple(self._waiters.get(run_id, ())) for run_id in run_ids}
        known = await self._read(run_ids)
        for run_id, futures in waiters.items():
            if (run := known.get(run_id)) is not None or run_id not in known:
                for future in futures:
                    _answer(future, run)


def _answer(future: asyncio.Future[Run | None], run: Run | None) -> None:
    if not future.done():
        future.set_result(run)
