"""Waiting for endings or answers: any number of waiters share one loop, one listener and one query."""

import asyncio
import contextlib
import logging
from collections.abc import Awaitable, Callable, Mapping, Sequence
from typing import Generic, TypeVar

from outlast._model.refusals import UnavailableError
from outlast_store.postgres.notifications import Notifications, Topic

T = TypeVar("T")

logger = logging.getLogger(__name__)
_POLL_SECONDS = 1.0
_POLL_SECONDS_WITHOUT_LISTEN = 0.1
_BATCH = 500


class Waiters(Generic[T]):
    """They wait for subjects of `topic`. `read` maps each one that exists to its outcome, or to None."""

    def __init__(
        self,
        read: Callable[[Sequence[str]], Awaitable[Mapping[str, T | None]]],
        notifications: Notifications,
        topic: Topic,
    ) -> None:
        self._read = read
        self._topic = topic
        self._notifications = notifications
        self._waiters: dict[str, set[asyncio.Future[T | None]]] = {}
        self._to_read: set[str] = set()
        self._wake_reader = asyncio.Event()
        self._loop: asyncio.Task[None] | None = None
        self._closed = False

    async def wait(self, subject: str, timeout: float | None, is_new: bool) -> T | None:
        """None at the timeout, for an unknown subject, and when the store closes."""
        if self._closed:
            return None
        loop = asyncio.get_running_loop()
        if self._loop is None:
            self._notifications.subscribe(self._topic, self.queue_reads)
            self._loop = loop.create_task(self._keep_reading())
        future: asyncio.Future[T | None] = loop.create_future()
        waiters = self._waiters.setdefault(subject, set())
        waiters.add(future)
        # A new subject needs no read yet: a NOTIFY will wake this waiter, or else the next poll.
        if not (is_new and self._notifications.listening):
            self._to_read.add(subject)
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
                del self._waiters[subject]

    async def close(self) -> None:
        self._closed = True
        if self._loop is not None:
            self._loop.cancel()
            await asyncio.wait([self._loop])
        for waiters in self._waiters.values():
            for future in waiters:
                _answer(future, None)

    def queue_reads(self, subjects: set[str] | None) -> None:
        self._to_read |= (
            set(self._waiters) if subjects is None else {each for each in subjects if each in self._waiters}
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
                self.queue_reads(None)
            self._wake_reader.clear()
            subjects, self._to_read = list(self._to_read), set()
            try:
                for first in range(0, len(subjects), _BATCH):
                    await self._answer_settled(subjects[first : first + _BATCH])
            except Exception as error:
                if not isinstance(error, UnavailableError):
                    logger.exception("could not read what is waited for")
                await asyncio.sleep(_POLL_SECONDS)
            else:
                polled = clock() if polling else polled

    async def _answer_settled(self, subjects: list[str]) -> None:
        # Answer only the waiters from before the read. A later one may wait for a subject that is too new
        # for the read to see, and must not be told that it is unknown.
        waiters = {subject: tuple(self._waiters.get(subject, ())) for subject in subjects}
        known = await self._read(subjects)
        for subject, futures in waiters.items():
            if (outcome := known.get(subject)) is not None or subject not in known:
                for future in futures:
                    _answer(future, outcome)


def _answer(future: asyncio.Future[T | None], outcome: T | None) -> None:
    if not future.done():
        future.set_result(outcome)
