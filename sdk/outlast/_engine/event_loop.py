"""An asyncio event loop that has no I/O and no clock, and so does the same thing every time.

Callbacks run first in, first out. Tasks and futures hash by the order of their creation, so the sets
that `asyncio.wait` and users put them in iterate alike in every process. Changing either rule needs
a new `SCHEDULER_RULES`.
"""

import asyncio
import contextlib
import contextvars
import math
import sys
import threading
from collections import deque
from collections.abc import AsyncGenerator, Callable, Coroutine, Iterator
from typing import Any, NoReturn, Protocol, Self, TypeVar

from outlast._engine.call_sites import Site, calling_site
from outlast._model.errors import DeterminismError
from outlast._model.limits import DURATION_SECONDS

T = TypeVar("T")

_CALLBACKS_PER_BATCH = 2_000_000
_CLOSE_ATTEMPTS = 100
_ONE_TASK_PER_THREAD = sys.version_info >= (3, 14)  # Before, each loop has its own current task.

# Coroutines that refused to close. Were they freed, the collector would choose when their code runs.
_unclosable: list[object] = []


class Halt(BaseException):
    """Unwinds workflow code that has nothing left to do. Catching it changes nothing."""


class _Running(threading.local):
    """Asking asyncio for the running loop would do, but costs a system call on Python 3.11."""

    loop: "EventLoop | None" = None


_running = _Running()


def running_loop() -> "EventLoop | None":
    """The workflow's event loop, if this thread is running one."""
    return _running.loop


class Future(asyncio.Future[T]):
    number: int

    def __hash__(self) -> int:
        return self.number


class Task(asyncio.Task[T]):
    number: int
    site: Site | None

    def __hash__(self) -> int:
        return self.number


class Callback:
    """What `call_soon` and `call_later` return."""

    __slots__ = ("args", "context", "function", "on_cancel")

    def __init__(
        self, function: Callable[..., object], args: tuple[Any, ...], context: contextvars.Context | None
    ) -> None:
        self.function: Callable[..., object] | None = function
        self.args = args
        self.context = contextvars.copy_context() if context is None else context
        self.on_cancel: Callable[[], None] | None = None

    def cancel(self) -> None:
        self.function = None
        if self.on_cancel is not None:
            self.on_cancel()

    def cancelled(self) -> bool:
        return self.function is None


class Timers(Protocol):
    """What gives the loop its time. That is the execution, which journals each timer."""

    now: int
    """Milliseconds since the epoch."""

    def start_timer(self, seconds: float, callback: Callback) -> None: ...


class EventLoop(asyncio.AbstractEventLoop):
    """Entered with `with`, it is the thread's running loop, also from inside another loop's task."""

    def __init__(self, timers: Timers) -> None:
        self.timers = timers
        self.ready: deque[Callback] = deque()
        self.halted = False
        self._created = 0
        self._tasks: dict[int, Task[Any]] = {}
        self._generators: list[AsyncGenerator[Any, Any]] = []

    def __enter__(self) -> Self:
        self._outer_loop = outer = asyncio._get_running_loop()
        self._outer_task = outer and _ONE_TASK_PER_THREAD and asyncio.current_task(outer)
        self._outer_hooks = sys.get_asyncgen_hooks()
        if self._outer_task:
            asyncio._leave_task(outer, self._outer_task)  # type: ignore[arg-type]
        sys.set_asyncgen_hooks(self._adopt_generator, _leave_unfinished)
        asyncio._set_running_loop(self)
        self._outer_workflow_loop, _running.loop = _running.loop, self
        return self

    def __exit__(self, *exception: object) -> None:
        _running.loop = self._outer_workflow_loop
        asyncio._set_running_loop(self._outer_loop)
        sys.set_asyncgen_hooks(*self._outer_hooks)
        if self._outer_task:
            asyncio._enter_task(self._outer_loop, self._outer_task)  # type: ignore[arg-type]
        self._outer_task = None

    def run_until_idle(self) -> None:
        ready = self.ready
        for _ in range(_CALLBACKS_PER_BATCH):
            if not ready or self.halted:
                return
            callback = ready.popleft()
            if callback.function is not None:
                callback.context.run(callback.function, *callback.args)
        raise DeterminismError(
            "the workflow spins without waiting for anything; wait on an asyncio.Event or outlast.sleep()"
        )

    def close(self) -> None:
        """Unwinds every task now, while nothing that its `finally` blocks ask for can have an effect."""
        self.halted = True
        if self._tasks or self._generators:
            with self, _unraisable_ignored():
                for task in reversed(list(self._tasks.values())):
                    contextvars.Context().run(_unwind, task.get_coro())
                for generator in self._generators:
                    contextvars.Context().run(_unwind_generator, generator)
        self._tasks.clear()
        self._generators.clear()
        self.ready.clear()

    def numbered(self, future: Future[T]) -> Future[T]:
        self._created = future.number = self._created + 1
        return future

    def release(self, task: "asyncio.Future[Any]") -> None:
        self._tasks.pop(hash(task), None)

    def start(self, coroutine: Coroutine[Any, Any, T], context: contextvars.Context | None) -> Task[T]:
        """A task that stays owned until `release`."""
        task: Task[T] = Task.__new__(Task)
        self._created = task.number = self._created + 1
        task.site = None
        task.__init__(coroutine, loop=self, name=f"Task-{task.number}", context=context)  # type: ignore[misc]
        task._log_destroy_pending = False  # type: ignore[attr-defined]
        # Every run has a task 1. In asyncio's process-wide set they would all collide.
        asyncio._unregister_task(task)
        self._tasks[task.number] = task
        return task

    def _adopt_generator(self, generator: AsyncGenerator[Any, Any]) -> None:
        if len(self._generators) % 1024 == 1023:
            self._generators = [g for g in self._generators if getattr(g, "ag_frame", None)]
        self._generators.append(generator)

    # The part of the event loop interface that asyncio's tasks, futures and locks use.

    def create_future(self) -> Future[Any]:
        return self.numbered(Future(loop=self))

    def create_task(  # type: ignore[override]
        self,
        coro: Coroutine[Any, Any, T],
        *,
        name: str | None = None,
        context: contextvars.Context | None = None,
        eager_start: bool | None = None,
    ) -> Task[T]:
        if self.halted:
            coro.close()
            raise Halt
        task = self.start(coro, context)
        creator = asyncio.current_task(self)
        task.site = calling_site() or getattr(creator, "site", None)
        if name is not None:
            task.set_name(name)
        task.add_done_callback(self.release)
        return task

    def call_soon(  # type: ignore[override]
        self, callback: Callable[..., object], *args: Any, context: contextvars.Context | None = None
    ) -> Callback:
        handle = Callback(callback, args, context)
        self.ready.append(handle)
        return handle

    def call_later(  # type: ignore[override]
        self, delay: float, callback: Callable[..., object], *args: Any, context: Any = None
    ) -> Callback:
        if math.isnan(delay):
            raise ValueError("a delay is NaN; give a number of seconds")
        handle = Callback(callback, args, context)
        self.timers.start_timer(min(max(delay, 0), DURATION_SECONDS), handle)
        return handle

    def call_at(  # type: ignore[override]
        self, when: float, callback: Callable[..., object], *args: Any, context: Any = None
    ) -> Callback:
        return self.call_later(when - self.time(), callback, *args, context=context)

    def time(self) -> float:
        return self.timers.now / 1000

    def get_debug(self) -> bool:
        return False

    def is_running(self) -> bool:
        return True

    def is_closed(self) -> bool:
        return False

    def call_exception_handler(self, context: dict[str, Any]) -> None:
        """Only the garbage collector calls this, about an exception that no task looked at."""


def _refusal(method: str, thing: str) -> Callable[..., NoReturn]:
    def refuse(*args: object, **kwargs: object) -> NoReturn:
        raise DeterminismError(f"a workflow cannot use {thing} (loop.{method}); do that in an activity")

    return refuse


for _thing, _methods in {
    "threads": "run_in_executor call_soon_threadsafe set_default_executor",
    "subprocesses": "subprocess_exec subprocess_shell connect_read_pipe connect_write_pipe",
    "process signals": "add_signal_handler remove_signal_handler",
    "sockets": "getaddrinfo getnameinfo create_connection create_server create_unix_connection "
    "create_unix_server create_datagram_endpoint connect_accepted_socket start_tls sendfile add_reader "
    "add_writer sock_accept sock_connect sock_recv sock_recv_into sock_recvfrom sock_sendall sock_sendto",
    "another event loop": "run_forever run_until_complete stop set_task_factory",
}.items():
    for _method in _methods.split():
        setattr(EventLoop, _method, _refusal(_method, _thing))


def _leave_unfinished(generator: object) -> None:
    """Without a finalizer, Python would run an abandoned async generator's `finally` blocks."""


@contextlib.contextmanager
def _unraisable_ignored() -> Iterator[None]:
    """Python would print "coroutine ignored GeneratorExit" for code that catches BaseException."""
    hook, sys.unraisablehook = sys.unraisablehook, lambda unraisable: None
    try:
        yield
    finally:
        sys.unraisablehook = hook


def _unwind(coroutine: Any) -> None:
    # Code that catches GeneratorExit and waits again is closed again.
    for _ in range(_CLOSE_ATTEMPTS):
        with contextlib.suppress(BaseException):
            coroutine.close()
        if getattr(coroutine, "cr_frame", None) is None:
            return
    _unclosable.append(coroutine)


def _unwind_generator(generator: AsyncGenerator[Any, Any]) -> None:
    with contextlib.suppress(BaseException):
        generator.aclose().send(None)
