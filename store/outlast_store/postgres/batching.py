"""Group commit with no timer: what arrives while one call is in flight goes together in the next."""

import asyncio
import logging
import random
from collections import deque
from collections.abc import Awaitable, Callable, Coroutine, Iterable, Sequence
from typing import Any, Generic, TypeAlias, TypeVar

from outlast._model.refusals import OverloadedError, UnavailableError
from outlast_store.postgres.database import ContentionError

T = TypeVar("T")
R = TypeVar("R")
_Entry: TypeAlias = tuple[T, int, asyncio.Future[R]]

logger = logging.getLogger(__name__)
_BATCH_ITEMS = 500
_UNSPLIT_ITEMS = 48
_BATCH_BYTES = 8 * 1024 * 1024
_QUEUE_ITEMS = 50_000
_CONTENDED_TRIES = 5


class Batcher(Generic[T, R]):
    """`call` takes items and returns one result for each, in order.

    A batch that fails for any reason but an outage is tried again item by item, beside the batches that
    follow, so that one bad or locked row affects only its own caller. A `persistent` batcher also tries
    again through outages and contention, until the caller stops waiting.
    """

    def __init__(
        self,
        call: Callable[[list[T]], Awaitable[Sequence[R]]],
        *,
        persistent: bool = False,
        most: int = _BATCH_ITEMS,
    ) -> None:
        self._call = call
        self._persistent = persistent
        self._most = most
        self._queue: deque[_Entry[T, R]] = deque()
        self._tasks: set[asyncio.Task[None]] = set()
        self._draining = False

    def submit(self, item: T, size: int = 0) -> asyncio.Future[R]:
        """`size` is the item's bytes. Cancelling the future withdraws an item that has not been sent."""
        if len(self._queue) >= _QUEUE_ITEMS and not self._persistent:
            raise OverloadedError("too many calls are waiting for Postgres; try again shortly")
        future: asyncio.Future[R] = asyncio.get_running_loop().create_future()
        self._queue.append((item, size, future))
        if not self._draining:
            self._draining = True
            self._spawn(self._drain())
        return future

    async def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        self._fail_queue(_closed())
        self._draining = False

    def _spawn(self, work: Coroutine[Any, Any, None]) -> None:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def _drain(self) -> None:
        batch: list[_Entry[T, R]] = []
        while self._queue:
            # Under load, send half the callers' items at a time: this process then handles one half's
            # results while Postgres works on the other half.
            most = min(self._most, max(_UNSPLIT_ITEMS, (len(self._queue) + len(batch) + 1) // 2))
            batch, size = [], 0
            while self._queue and len(batch) < most and size < _BATCH_BYTES:
                batch.append(self._queue.popleft())
                size += batch[-1][1]
            try:
                await self._send(batch)
            except Exception as error:
                if isinstance(error, UnavailableError) and not isinstance(error, ContentionError):
                    # In an outage, fail the queue too, or each later batch would wait out its own deadline.
                    _fail(batch, error)
                    self._fail_queue(error)
                else:
                    for entry in batch:
                        self._spawn(self._send_alone(entry))
            if len(self._queue) < _UNSPLIT_ITEMS // 2:
                await asyncio.sleep(0)  # Lets the callers that were just answered add their next items.
        self._draining = False

    async def _send_alone(self, entry: _Entry[T, R]) -> None:
        tries = 0
        while not entry[2].done():
            tries += 1
            try:
                await self._send([entry])
            except Exception as error:
                if not isinstance(error, ContentionError) or (
                    tries >= _CONTENDED_TRIES and not self._persistent
                ):
                    _fail([entry], error)

    async def _send(self, batch: list[_Entry[T, R]]) -> None:
        backoff = 0.05
        try:
            while batch := [entry for entry in batch if not entry[2].done()]:
                try:
                    results = await self._call([entry[0] for entry in batch])
                except UnavailableError as error:
                    if isinstance(error, ContentionError) or not self._persistent:
                        raise
                    if backoff == 0.05:
                        logger.warning("%s; trying again", error)
                    await asyncio.sleep(backoff * random.uniform(0.5, 1))
                    backoff = min(backoff * 2, 1)
                    continue
                for (_, _, future), result in zip(batch, results, strict=True):
                    if not future.done():
                        future.set_result(result)
        except asyncio.CancelledError:
            _fail(batch, _closed())
            raise

    def _fail_queue(self, error: Exception) -> None:
        _fail(self._queue, error)
        self._queue.clear()


def _fail(entries: Iterable[_Entry[T, R]], error: Exception) -> None:
    for _, _, future in entries:
        if not future.done():
            future.set_exception(error)


def _closed() -> UnavailableError:
    return UnavailableError("the connection to Postgres was closed before it answered")
