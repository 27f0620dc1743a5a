"""The threads behind `asyncio.to_thread` and `loop.run_in_executor(None, ...)` in a worker."""

import contextvars
import functools
import logging
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, ParamSpec, TypeVar

from outlast._attempts import django_connections, scope
from outlast._attempts.turns import Turns

logger = logging.getLogger(__name__)

P = ParamSpec("P")
T = TypeVar("T")

_SPARES_PER_THREAD = 3
_SECONDS_BETWEEN_REPORTS = 60


class DefaultExecutor(ThreadPoolExecutor):
    """Activities get threads of their own, at which runs take turns. So they cannot hold up other callers.

    While all of those are in use, each run may borrow one spare, so that it need not wait for another run.
    """

    def __init__(self, threads: int, on_exhaustion: Callable[[], None] = lambda: None) -> None:
        super().__init__(thread_name_prefix="outlast-worker")
        self._size = threads
        self._on_exhaustion = on_exhaustion
        self._next_report = 0.0
        self._shared = ThreadPoolExecutor(threads, thread_name_prefix="outlast-to-thread")
        self._spares = ThreadPoolExecutor(_SPARES_PER_THREAD * threads, thread_name_prefix="outlast-spare")
        self._lock = threading.Lock()  # Guards the three below.
        self._calls: Turns[tuple[Future[Any], Callable[[], Any], Future[None] | None]] = Turns()
        self._unfinished = 0  # Calls for the shared threads, whether queued or running.
        self._borrowers: set[object] = set()

    def submit(self, fn: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> Future[T]:
        if (attempt := scope.current.get()) is None:
            return super().submit(fn, *args, **kwargs)
        future: Future[T] = Future()
        run, call = attempt.contender, functools.partial(contextvars.copy_context().run, fn, *args, **kwargs)
        if django_connections.is_in_use():
            call = functools.partial(django_connections.call_in_thread, call)
        with self._lock:
            wants_spare = self._unfinished >= self._size and run not in self._borrowers
            borrows = wants_spare and len(self._borrowers) < _SPARES_PER_THREAD * self._size
            turn: Future[None] | None = Future() if self._unfinished >= self._size and not borrows else None
            if borrows:
                self._borrowers.add(run)
                self._spares.submit(_fulfil, future, call, functools.partial(self._give_back, run))
            else:
                self._unfinished += 1
                self._calls.add(run, (future, call, turn))
                self._shared.submit(self._run_next)
        if turn is not None:
            future.add_done_callback(lambda _: turn.cancel())  # The caller may give up before its turn.
            run.awaits_thread(turn)
        if wants_spare and not borrows:
            self._report_exhaustion()
        attempt.hold_slots_for(future)
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        for pool in (self._shared, self._spares):
            pool.shutdown(wait=False, cancel_futures=cancel_futures)
        super().shutdown(wait, cancel_futures=cancel_futures)

    def _run_next(self) -> None:
        _fulfil(*self._next_call(), self._count_finished)

    def _next_call(self) -> tuple[Future[Any], Callable[[], Any]]:
        with self._lock:
            future, call, turn = self._calls.pop()
        if turn is not None:
            turn.cancel()  # Unlike `set_result`, this may be done twice.
        return future, call

    def _count_finished(self) -> None:
        with self._lock:
            self._unfinished -= 1

    def _give_back(self, run: object) -> None:
        with self._lock:
            self._borrowers.remove(run)

    def _report_exhaustion(self) -> None:
        self._on_exhaustion()
        if time.monotonic() >= self._next_report:
            self._next_report = time.monotonic() + _SECONDS_BETWEEN_REPORTS
            logger.error(
                "out of spare threads for asyncio.to_thread, so its calls wait while their timeouts run; "
                "give blocking calls timeouts of their own, or raise --threads"
            )


def _fulfil(future: Future[Any], call: Callable[[], Any], free_thread: Callable[[], None]) -> None:
    """Frees the thread before it wakes the caller, whose next call may come at once."""
    if not future.set_running_or_notify_cancel():
        return free_thread()
    try:
        try:
            result = call()
        finally:
            free_thread()
        future.set_result(result)
    except BaseException as error:
        future.set_exception(error)
        del future, call  # The error's traceback holds this frame.
