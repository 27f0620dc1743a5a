"""Group commit with no timer: what arrives while one call is in flight goes together in the next.

No item may hold up the others, so there are three lanes, each with one call in flight at most:

    first    every item's first try
    second   items whose row was locked, and the halves of a batch that failed
    alone    items that are very large, or that have failed even by themselves
"""

import asyncio
import logging
import random
from collections import deque
from collections.abc import Awaitable, Callable, Coroutine, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeAlias, TypeVar

import msgspec

from outlast._model.refusals import OverloadedError, UnavailableError
from outlast_store.postgres.contention import GIVE_UP_SECONDS, Retries
from outlast_store.postgres.database import ContentionError, StatementTimeoutError, past_statement_timeout

T = TypeVar("T")
R = TypeVar("R")
Call: TypeAlias = Callable[[list[T]], Awaitable[Sequence[R | ContentionError]]]

logger = logging.getLogger(__name__)
_BATCH_ITEMS = 500
_UNSPLIT_ITEMS = 48
_BATCH_BYTES = 8 * 1024 * 1024
_QUEUE_ITEMS = 50_000
_OUTAGES_BEFORE_SPLIT = 3
_FIRST_BACKOFF = 0.05
_NO_OUTAGE = (ContentionError, StatementTimeoutError)


class _Entry(msgspec.Struct, Generic[T, R], eq=False):
    item: T
    size: int
    future: asyncio.Future[R]
    most: int
    """The size of the largest batch that the item may be in."""
    retries: Retries | None = None
    outages: int = 0
    reported: bool = False
    timed_out: bool = False
    """It met `statement_timeout` by itself, so no split can help it."""


@dataclass(slots=True)
class _Lane(Generic[T, R]):
    queue: deque[_Entry[T, R]] = field(default_factory=deque)
    draining: bool = False
    backoff: float = _FIRST_BACKOFF


class Batcher(Generic[T, R]):
    """`call` takes items and returns one result for each, in order.

    An item whose result is a `ContentionError` is tried again later, by `queueing_call` if there is one and
    the item may queue for its lock. A batch that fails for any reason but an outage is halved until the bad
    item is alone. An item that meets `statement_timeout` even alone is sent once more without that timeout.
    A `persistent` batcher tries through outages and contention until the caller stops waiting, and tells
    `on_delay` once of each item that has been put off for long.
    """

    def __init__(
        self,
        call: Call[T, R],
        *,
        queueing_call: Call[T, R] | None = None,
        persistent: bool = False,
        on_delay: Callable[[T, UnavailableError], Coroutine[Any, Any, None]] | None = None,
        most: int = _BATCH_ITEMS,
    ) -> None:
        self._call = call
        self._queueing_call = queueing_call or call
        self._persistent = persistent
        self._on_delay = on_delay
        self._most = most
        self._first: _Lane[T, R] = _Lane()
        self._second: _Lane[T, R] = _Lane()
        self._alone: _Lane[T, R] = _Lane()
        self._put_off: dict[_Entry[T, R], asyncio.TimerHandle] = {}
        self._tasks: set[asyncio.Task[None]] = set()

    def submit(self, item: T, size: int = 0) -> asyncio.Future[R]:
        """`size` is the item's bytes. Cancelling the future withdraws an item that has not been sent."""
        if not self._persistent and len(self._first.queue) + len(self._put_off) >= _QUEUE_ITEMS:
            raise OverloadedError("too many calls are waiting for Postgres; try again shortly")
        future: asyncio.Future[R] = asyncio.Future()
        if size > 2 * _BATCH_BYTES:
            self._enqueue(self._alone, _Entry(item, size, future, most=1))
        else:
            self._enqueue(self._first, _Entry(item, size, future, self._most))
        return future

    async def close(self) -> None:
        for timer in self._put_off.values():
            timer.cancel()
        _fail(self._put_off, _closed())
        self._put_off.clear()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        for lane in (self._first, self._second, self._alone):
            _fail(lane.queue, _closed())
            lane.queue.clear()
            lane.draining = False

    def _spawn(self, work: Coroutine[Any, Any, None]) -> None:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    def _enqueue(self, lane: _Lane[T, R], entry: _Entry[T, R]) -> None:
        lane.queue.append(entry)
        if not lane.draining:
            lane.draining = True
            self._spawn(self._drain(lane))

    async def _drain(self, lane: _Lane[T, R]) -> None:
        batch: list[_Entry[T, R]] = []
        while lane.queue:
            # Under load, send half the callers' items at a time: this process then handles one half's
            # results while Postgres works on the other half.
            batch = _take(lane.queue, max(_UNSPLIT_ITEMS, (len(lane.queue) + len(batch) + 1) // 2))
            try:
                if batch:
                    await self._send(lane, batch)
            except asyncio.CancelledError:
                _fail(batch, _closed())
                raise
            if len(lane.queue) < _UNSPLIT_ITEMS // 2:
                await asyncio.sleep(0)  # Lets the callers that were just answered add their next items.
        lane.draining = False

    async def _send(self, lane: _Lane[T, R], batch: list[_Entry[T, R]]) -> None:
        may_queue = lane is not self._first and any(x.retries and x.retries.may_queue for x in batch)
        lifted = past_statement_timeout.set(True) if batch[0].timed_out else None
        try:
            try:
                results = await (self._queueing_call if may_queue else self._call)([x.item for x in batch])
            finally:
                if lifted:
                    past_statement_timeout.reset(lifted)
            answered = list(zip(batch, results, strict=True))
        except Exception as error:
            if isinstance(error, UnavailableError) and not isinstance(error, _NO_OUTAGE):
                await self._after_outage(lane, batch, error)
            else:
                self._isolate(batch, error)
            return
        lane.backoff = _FIRST_BACKOFF
        for entry, result in answered:
            if isinstance(result, ContentionError):
                self._retry_later(self._alone if lane is self._alone else self._second, entry, result)
            elif not entry.future.done():
                entry.future.set_result(result)

    async def _after_outage(
        self, lane: _Lane[T, R], batch: list[_Entry[T, R]], error: UnavailableError
    ) -> None:
        if not self._persistent:
            # Fail the queue too, or each later batch would wait out its own deadline.
            _fail([*batch, *lane.queue], error)
            lane.queue.clear()
            return
        if lane is self._first and lane.backoff == _FIRST_BACKOFF:
            logger.warning("%s; trying again", error)
        await asyncio.sleep(lane.backoff * random.uniform(0.5, 1))
        lane.backoff = min(lane.backoff * 2, 1)
        for entry in batch:
            entry.outages += 1
        if batch[0].outages < _OUTAGES_BEFORE_SPLIT:
            lane.queue.extendleft(reversed(batch))
        else:  # What looks like an outage may be one item that the server cannot take.
            self._isolate(batch, error)

    def _isolate(self, batch: list[_Entry[T, R]], error: Exception) -> None:
        if len(batch) > 1:
            for entry in batch:
                entry.most = (len(batch) + 1) // 2
                self._enqueue(self._second, entry)
        elif isinstance(error, UnavailableError):
            batch[0].most = 1
            batch[0].timed_out |= isinstance(error, StatementTimeoutError)
            self._retry_later(self._alone, batch[0], error)
        else:
            _fail(batch, error)

    def _retry_later(self, lane: _Lane[T, R], entry: _Entry[T, R], error: UnavailableError) -> None:
        entry.retries = retries = entry.retries or Retries()
        if retries.waited >= GIVE_UP_SECONDS:
            if not self._persistent:
                _fail([entry], error)
                return
            if self._on_delay is not None and not entry.reported:
                entry.reported = True
                self._spawn(self._on_delay(entry.item, error))

        def requeue() -> None:
            del self._put_off[entry]
            self._enqueue(lane, entry)

        self._put_off[entry] = asyncio.get_running_loop().call_later(retries.next_pause(), requeue)


def _take(queue: deque[_Entry[T, R]], most: int) -> list[_Entry[T, R]]:
    """The next batch, leaving out items that were withdrawn."""
    batch: list[_Entry[T, R]] = []
    size = 0
    while queue and size < _BATCH_BYTES:
        if (entry := queue[0]).most < most:
            most = entry.most
        if len(batch) >= most:
            break
        if not queue.popleft().future.done():
            batch.append(entry)
            size += entry.size
    return batch


def _fail(entries: Iterable[_Entry[T, R]], error: Exception) -> None:
    for entry in entries:
        if not entry.future.done():
            entry.future.set_exception(error)


def _closed() -> UnavailableError:
    return UnavailableError("the connection to Postgres was closed before it answered")
