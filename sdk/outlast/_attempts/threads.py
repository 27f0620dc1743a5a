"""The threads that `def` activities run in."""

import asyncio
import concurrent.futures.thread
import contextlib
import os
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from outlast._attempts.slots import Slots

DEFAULT_THREADS = 64
_SPARES_PER_SLOT = 3

# Before Python 3.12, a `multiprocessing` child that a pool's thread has forked tries to join that thread,
# which is itself, as it exits. It then exits with status 1.
if hasattr(os, "register_at_fork"):  # Windows cannot fork.
    os.register_at_fork(after_in_child=concurrent.futures.thread._threads_queues.clear)  # type: ignore[attr-defined]


class Threads(Slots):
    """Whoever holds a slot finds a thread free, so no attempt waits while its timeout runs.

    A thread cannot be stopped, and keeps its slot until it ends. For each one whose attempt was given up,
    a spare slot is added. Once the spares are used up, fewer attempts run at once, and in the end none.
    """

    def __init__(self, size: int, on_exhaustion: Callable[[], None] = lambda: None) -> None:
        super().__init__(size)
        self.abandoned: set[Future[Any]] = set()
        """Threads that still run although their attempts were given up."""
        self._spares = _SPARES_PER_SLOT * size
        self._most = size + self._spares
        self._on_exhaustion = on_exhaustion
        self._pool = ThreadPoolExecutor(self._most, thread_name_prefix="outlast-activity")

    @property
    def stalled(self) -> bool:
        """Whether attempts wait, and only the end of an abandoned thread can let one begin."""
        return bool(self._queue) and len(self.abandoned) >= self._most

    def start(self, call: Callable[[], Any], has_slot: bool) -> Future[Any]:
        """The caller's slot passes to the thread."""
        thread = self._pool.submit(call)
        if not has_slot:
            self.resize(-1)
        when_done(thread, lambda: self._release(thread))
        return thread

    def abandon(self, thread: Future[Any]) -> None:
        if thread.cancel() or thread.done():
            return
        self.abandoned.add(thread)
        if len(self.abandoned) <= self._spares:
            self.resize(+1)
        else:
            self._on_exhaustion()

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)

    def _release(self, thread: Future[Any]) -> None:
        was_replaced = thread in self.abandoned and len(self.abandoned) <= self._spares
        self.abandoned.discard(thread)
        if not was_replaced:
            self.release()


def when_done(thread: Future[Any], callback: Callable[[], object]) -> None:
    """Calls back on the running event loop, unless that is closed by then."""
    loop = asyncio.get_running_loop()

    def hand_over(_: object) -> None:
        with contextlib.suppress(RuntimeError):
            loop.call_soon_threadsafe(callback)

    thread.add_done_callback(hand_over)
