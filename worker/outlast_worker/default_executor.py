"""The threads behind `asyncio.to_thread` and `loop.run_in_executor(None, ...)` in a worker."""

import contextvars
import functools
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, ParamSpec, TypeVar

from outlast._attempts import scope
from outlast._attempts.turns import Turns

P = ParamSpec("P")
T = TypeVar("T")


class DefaultExecutor(ThreadPoolExecutor):
    """Activities get threads of their own, at which runs take turns. So they cannot hold up other callers."""

    def __init__(self, threads: int) -> None:
        super().__init__(thread_name_prefix="outlast-worker")
        self._for_activities = ThreadPoolExecutor(threads, thread_name_prefix="outlast-to-thread")
        self._calls: Turns[tuple[Future[Any], Callable[[], Any]]] = Turns()
        self._calls_lock = threading.Lock()

    def submit(self, fn: Callable[P, T], /, *args: P.args, **kwargs: P.kwargs) -> Future[T]:
        if (attempt := scope.current.get()) is None:
            return super().submit(fn, *args, **kwargs)
        future: Future[T] = Future()
        call = functools.partial(contextvars.copy_context().run, fn, *args, **kwargs)
        with self._calls_lock:
            self._calls.add(attempt.contender, (future, call))
        self._for_activities.submit(self._run_next)
        attempt.hold_slots_for(future)
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._for_activities.shutdown(wait=False, cancel_futures=cancel_futures)
        super().shutdown(wait, cancel_futures=cancel_futures)

    def _run_next(self) -> None:
        with self._calls_lock:
            future, call = self._calls.pop()
        if future.set_running_or_notify_cancel():
            try:
                future.set_result(call())
            except BaseException as error:
                future.set_exception(error)
                del future, call  # The error's traceback holds this frame.
