"""One resource from its opening to its closing, in a task or a thread of its own.

A generator that holds a task group, a cancel scope or a thread's connection must end where it began.
"""

import asyncio
import contextlib
import contextvars
import logging
import threading
from collections.abc import Iterator
from concurrent.futures import Future, InvalidStateError
from typing import Any

from outlast._definitions.resource import ResourceDefinition, generator_of
from outlast._engine.call_sites import shown
from outlast._engine.failures import failure_of
from outlast._model.errors import ResourceError
from outlast._model.tracebacks import raised_at

logger = logging.getLogger("outlast.resource")

CLOSING_SECONDS = 5

holding: contextvars.ContextVar["Holder | None"] = contextvars.ContextVar("outlast resource", default=None)


class Restart(BaseException):
    """Unwinds code that needs a resource which it cannot wait for. It runs again once that one is open."""


class Holder:
    def __init__(self, resource: ResourceDefinition, loop: asyncio.AbstractEventLoop) -> None:
        self.resource = resource
        self.opened: Future[Any] = Future()
        """Its value, or a `ResourceError`."""
        self.closed: Future[None] = Future()
        self.waits_for: Holder | None = None
        self.wanted: list[Holder] = []
        """What it needs before it can be restarted."""
        self.dependents: dict[Holder, None] = {}
        self._loop = loop
        self._stop: Future[None] = Future()
        self._generator: Any = None
        self._task: asyncio.Task[None] | None = None
        self._thread: threading.Thread | None = None
        for future in (self.opened, self.closed, self._stop):
            future.set_running_or_notify_cancel()  # So that a waiter's cancel does not reach it.

    @property
    def has_failed(self) -> bool:
        return self.opened.done() and self.opened.exception() is not None

    def value(self) -> Any:
        """Blocks until it is open."""
        if (error := self.opened.exception()) is not None:
            raise ResourceError(*error.args) from error.__cause__
        return self.opened.result()

    def start(self, context: contextvars.Context) -> None:
        """Any thread may call it."""
        context.run(holding.set, self)
        if self.resource.is_async:

            def create_task() -> None:
                self._task = asyncio.Task(self._hold_in_task(), context=context)

            self._loop.call_soon_threadsafe(create_task, context=contextvars.Context())
        else:
            name = f"outlast-resource-{self.resource.name}"
            self._thread = threading.Thread(None, context.run, name, [self._hold_in_thread], daemon=True)
            self._thread.start()

    def stop(self) -> None:
        """Has it close, or give up opening. Any thread may call it."""
        self._fail("it was still opening when its process or test ended")
        with contextlib.suppress(InvalidStateError):
            self._stop.set_result(None)

    async def close(self) -> None:
        self.stop()
        if not (self.has_failed and self._thread) and not await until(self.closed, CLOSING_SECONDS):
            self.give_up_closing()

    def give_up_closing(self) -> None:
        logger.error(
            "resource %s did not close within %ds, at %s", self.resource.name, CLOSING_SECONDS, self._place()
        )
        self._cancel()

    def _hold_in_thread(self) -> None:
        try:
            with self._opening():
                self._generator = generator_of(self.resource.fn())
                self._give(next(self._generator))
                self._stop.result()
                with contextlib.suppress(StopIteration):
                    next(self._generator)
                    self._generator.close()
                    raise RuntimeError("it yields a second time")
        finally:
            self.closed.set_result(None)

    async def _hold_in_task(self) -> None:
        try:
            with self._opening():
                self._give(await self._first_value())
                await self._until_stopped()
                with contextlib.suppress(StopAsyncIteration):
                    await anext(self._generator)
                    await self._generator.aclose()
                    raise RuntimeError("it yields a second time")
        finally:
            self.closed.set_result(None)

    async def _first_value(self) -> Any:
        while not self.opened.done():
            self._generator = generator_of(self.resource.fn())
            try:
                return await anext(self._generator)
            except (Restart, BaseExceptionGroup):
                if not self.wanted:
                    raise
            while self.wanted:
                self.waits_for = self.wanted.pop()
                await until(self.waits_for.opened)
            self.waits_for = None
        raise asyncio.CancelledError

    async def _until_stopped(self) -> None:
        """A cancel comes from the end of the event loop, or from a task group of the resource's own."""
        with contextlib.suppress(asyncio.CancelledError):
            await until(self._stop)
        for dependent in reversed(list(self.dependents)):
            with contextlib.suppress(asyncio.CancelledError):  # anyio repeats a cancel at every await.
                await dependent.close()

    @contextlib.contextmanager
    def _opening(self) -> Iterator[None]:
        """Times the opening, and reports whatever the generator raises, then or later."""
        if (timeout := self.resource.timeout) is not None:
            timer = threading.Timer(timeout, self._time_out)
            timer.daemon = True
            timer.start()
            self.opened.add_done_callback(lambda _: timer.cancel())
        try:
            yield
        except (StopIteration, StopAsyncIteration):
            self._fail("it ended without a `yield`")
        except BaseException as error:
            if not self.opened.done():
                self._fail(_summary(error), error)
            elif not isinstance(error, asyncio.CancelledError | GeneratorExit):
                when = "as it closed" if self._stop.done() else "while open, and is opened again when needed"
                logger.error("resource %s failed %s", self.resource.name, when, exc_info=error)

    def _give(self, value: Any) -> None:
        try:
            self.opened.set_result(value)
        except InvalidStateError:  # It comes too late.
            self.stop()

    def _time_out(self) -> None:
        self._fail(
            f"it took longer than its timeout of {self.resource.timeout:g}s, and waits at {self._place()}; "
            "if it needs longer, say @outlast.resource(timeout=...)"
        )

    def _fail(self, why: str, cause: BaseException | None = None) -> None:
        error = ResourceError(f"resource {self.resource.name} did not open: {why}")
        error.__cause__ = cause
        with contextlib.suppress(InvalidStateError):
            self.opened.set_exception(error)
            self._cancel()

    def _cancel(self) -> None:
        if self._task is not None and not self._loop.is_closed():
            self._loop.call_soon_threadsafe(self._task.cancel)

    def _place(self) -> str:
        """The line of the generator itself, since the innermost one is a library's."""
        frame = getattr(self._generator, "ag_frame", None) or getattr(self._generator, "gi_frame", None)
        return shown(frame and (frame.f_code.co_filename, frame.f_lineno))


async def until(future: Future[Any], seconds: float | None = None) -> bool:
    """Whether a thread's future is done in time. Its exception is not raised."""
    if not future.done():
        loop, done = asyncio.get_running_loop(), asyncio.Event()

        def wake(_: object) -> None:
            with contextlib.suppress(RuntimeError):  # The loop is closed.
                loop.call_soon_threadsafe(done.set)

        future.add_done_callback(wake)
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await done.wait()
    return future.done()


def _summary(error: BaseException) -> str:
    """One line, since the operator shows the last line of a worker that exits."""
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    if isinstance(error, ResourceError):
        return str(error)
    failure = failure_of(error)
    place = raised_at(failure).partition(" in ")[0]
    return " ".join(f"{failure.type}: {failure.message[:300]}".split()) + (f" (at {place})" if place else "")
