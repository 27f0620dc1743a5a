"""An asyncio event loop that has no I/O and no clock, and so does the same thing every time.

Callbacks run first in, first out. A change to the order in which anything runs needs new rules: see
`outlast._model.rules`.
"""

import asyncio
import contextvars
import inspect
import math
import sys
import threading
from collections import deque
from collections.abc import AsyncGenerator, Callable, Coroutine
from typing import Any, NoReturn, Protocol, Self, TypeVar

import msgspec

from outlast._engine import anyio_scopes, teardown
from outlast._engine.branches import BranchTask
from outlast._engine.call_sites import calling_site, running_frames
from outlast._engine.tasks import Callback, Future, Task
from outlast._model.errors import DeterminismError, LimitError
from outlast._model.limits import DURATION_SECONDS, TASKS
from outlast._model.rules import Rules

T = TypeVar("T")

_CALLBACKS_PER_BATCH = 2_000_000
_ONE_TASK_PER_THREAD = sys.version_info >= (3, 14)  # Before, each loop has its own current task.


class _Running(threading.local):
    """Asking asyncio for the running loop would do, but costs a system call on Python 3.11."""

    loop: "EventLoop | None" = None


_running = _Running()


def running_loop() -> "EventLoop | None":
    """The workflow's event loop, if this thread is running one."""
    return _running.loop


class Host(Protocol):
    """What the loop needs of its execution."""

    rules: Rules
    now: int
    """Milliseconds since the epoch."""

    def start_timer(self, seconds: float, callback: Callback) -> None: ...

    def note_error(self, error: BaseException, is_unseen: Callable[[], bool]) -> None: ...


class _FormerHost(msgspec.Struct, gc=False):
    """What a loop keeps of a run that has ended, in case a finalizer still calls it."""

    rules: Rules
    now: int

    def start_timer(self, seconds: float, callback: Callback) -> None: ...

    def note_error(self, error: BaseException, is_unseen: Callable[[], bool]) -> None: ...


class EventLoop(asyncio.AbstractEventLoop):
    """Entered with `with`, it is the thread's running loop, also from inside another loop's task."""

    task_class: type[Task[Any]] = Task

    def __init__(self, host: Host) -> None:
        self.host = host
        self.ready: deque[Callback] = deque()
        self.halted = False
        self.tasks: dict[int, Task[Any]] = {}
        """The unfinished ones, by number."""
        self.generators: dict[int, tuple[AsyncGenerator[Any, Any], contextvars.Context]] = {}
        """The async generators that have begun, by number, each with the context that it began in."""
        self._created = 0
        self._generators_begun = 0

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
        if self.halted:
            teardown.stop_watching()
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
            if callback.function is None:
                continue
            try:
                callback.context.run(callback.function, *callback.args)
            except Exception as error:
                if isinstance(error, DeterminismError | LimitError) or not self.host.rules.follows_asyncio:
                    raise
                self.host.note_error(error, lambda: True)
        raise DeterminismError(
            "the workflow spins without waiting for anything; wait on an asyncio.Event or outlast.sleep()"
        )

    def halt(self) -> NoReturn:
        """Unwinds the running task, and runs no other."""
        self.halted = True
        teardown.start_watching(running_frames())
        raise teardown.Halt

    def close(self) -> None:
        """Unwinds every task now, while nothing that its `finally` blocks ask for can have an effect."""
        self.halted = True
        if self.tasks or self.generators:
            with self:
                teardown.start_watching()
                for task in reversed(list(self.tasks.values())):
                    # Context managers expect to be left in the task and the context that entered them.
                    asyncio._enter_task(self, task)
                    task.context.run(teardown.unwind, task.get_coro())
                    asyncio._leave_task(self, task)
                for generator, context in list(self.generators.values()):
                    context.run(teardown.unwind_generator, generator)
        self.tasks.clear()
        self.generators.clear()
        self.ready.clear()

    def leave_host(self) -> None:
        """Breaks the cycle with the execution, so that its memory is freed at once and used again."""
        self.host = _FormerHost(self.host.rules, self.host.now)

    def numbered(self, future: Future[T]) -> Future[T]:
        self._created = future.number = self._created + 1
        return future

    def start(self, coroutine: Coroutine[Any, Any, T], context: contextvars.Context) -> Task[T]:
        """A task that stays in `tasks` until `release`."""
        task: Task[T] = Task.__new__(self.task_class)
        self._created = task.number = self._created + 1
        task.context = context
        task.__init__(coroutine, loop=self, name=f"Task-{task.number}", context=context)  # type: ignore[misc]
        task._log_destroy_pending = False  # type: ignore[attr-defined]
        # Every run has a task 1. In asyncio's process-wide set they would all collide.
        asyncio._unregister_task(task)
        self.tasks[task.number] = task
        return task

    def release(self, task: "asyncio.Future[Any]") -> None:
        self.tasks.pop(hash(task), None)
        if isinstance(task, BranchTask):
            task.branch.has_returned = not task.cancelled() and task._exception is None
        self.watch_for_error(task)

    def watch_for_error(self, future: "asyncio.Future[Any]") -> None:
        """Reports the error of a finished future for as long as no code has looked at it."""
        error = future._exception if future._log_traceback else None
        if error is not None and not isinstance(error, asyncio.CancelledError):
            self.host.note_error(error, lambda: future._log_traceback)

    def check_room_for(self, new_tasks: int) -> None:
        if len(self.tasks) + new_tasks > TASKS and self.host.rules.bounds_memory:
            raise LimitError(f"a run may have {TASKS:,} tasks at once; use outlast.fan_out()")

    def drop_finished_generators(self) -> None:
        self.generators = {
            n: each for n, each in self.generators.items() if getattr(each[0], "ag_frame", None)
        }

    def _adopt_generator(self, generator: AsyncGenerator[Any, Any]) -> None:
        self._generators_begun += 1
        if self._generators_begun % 1024 == 0:
            self.drop_finished_generators()
        context = getattr(asyncio.current_task(self), "context", None)
        self.generators[self._generators_begun] = (
            generator,
            contextvars.copy_context() if context is None else context,
        )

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
        try:
            if self.halted:
                self.halt()
            self.check_room_for(1)
        except BaseException:
            coro.close()
            raise
        task = self.start(coro, contextvars.copy_context() if context is None else context)
        task.site = calling_site() or getattr(asyncio.current_task(self), "site", None)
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
        handle.due = self.time() + delay
        self.host.start_timer(min(max(delay, 0), DURATION_SECONDS), handle)
        return handle

    def call_at(  # type: ignore[override]
        self, when: float, callback: Callable[..., object], *args: Any, context: Any = None
    ) -> Callback:
        return self.call_later(when - self.time(), callback, *args, context=context)

    def time(self) -> float:
        return self.host.now / 1000

    def get_debug(self) -> bool:
        return False

    def get_task_factory(self) -> None:
        anyio_scopes.install_if_used()  # anyio asks this before it starts a task.

    def get_exception_handler(self) -> None:
        return None

    def is_running(self) -> bool:
        return True

    def is_closed(self) -> bool:
        return False

    def call_exception_handler(self, context: dict[str, Any]) -> None:
        """The garbage collector calls this at no fixed time. `watch_for_error` reports the same errors."""


def _refusal(method: str, thing: str) -> Callable[..., NoReturn]:
    def refuse(*args: object, **kwargs: object) -> NoReturn:
        raise DeterminismError(f"a workflow cannot use {thing} (loop.{method}); do that in an activity")

    return refuse


_REFUSED = {
    method: thing
    for thing, methods in {
        "threads": "run_in_executor call_soon_threadsafe set_default_executor",
        "subprocesses": "subprocess_exec subprocess_shell connect_read_pipe connect_write_pipe",
        "process signals": "add_signal_handler remove_signal_handler",
        "another event loop": "run_forever run_until_complete stop",
        "the event loop's settings": "set_task_factory set_debug set_exception_handler shutdown_asyncgens "
        "default_exception_handler shutdown_default_executor",
    }.items()
    for method in methods.split()
}
for _method, _ in inspect.getmembers(asyncio.AbstractEventLoop, inspect.isfunction):
    if not _method.startswith("_") and _method not in vars(EventLoop):
        setattr(EventLoop, _method, _refusal(_method, _REFUSED.get(_method, "sockets")))


def _leave_unfinished(generator: object) -> None:
    """Without a finalizer, Python would run an abandoned async generator's `finally` blocks at any time."""
