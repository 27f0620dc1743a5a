"""`gather`, `wait_for`, `as_completed` and `all_tasks` as workflows get them.

The standard library's take a different number of turns from one Python version to the next, and
`as_completed` starts its coroutines in the order of their addresses. Either would reorder effects on
replay.
"""

import asyncio
from collections.abc import Awaitable, Coroutine, Iterable
from typing import Any, Generic, Self, TypeVar

from outlast._engine.event_loop import running_loop
from outlast._engine.tasks import Future

T = TypeVar("T")


def _started(awaitables: Iterable[Awaitable[T]]) -> dict[Awaitable[T], "asyncio.Future[T]"]:
    loop, distinct = running_loop(), dict.fromkeys(awaitables)
    assert loop is not None
    coroutines = [awaitable for awaitable in distinct if asyncio.iscoroutine(awaitable)]
    try:
        if loop.halted:
            loop.halt()
        loop.check_room_for(len(coroutines))
    except BaseException:
        for coroutine in coroutines:
            coroutine.close()  # Or Python would warn that it was never awaited.
        raise
    return {awaitable: asyncio.ensure_future(awaitable) for awaitable in distinct}


def _error_of(future: "asyncio.Future[Any]") -> BaseException | None:
    return asyncio.CancelledError() if future.cancelled() else future.exception()


class _Gathering(Future[list[Any]]):
    members: list["asyncio.Future[Any]"]
    cancel_requested = False

    def cancel(self, msg: Any = None) -> bool:
        if self.done():
            return False
        accepted = [member.cancel(msg) for member in self.members]
        self.cancel_requested |= any(accepted)
        return any(accepted)


def gather(*awaitables: Awaitable[Any], return_exceptions: bool = False) -> "asyncio.Future[list[Any]]":
    loop = running_loop()
    assert loop is not None
    futures = _started(awaitables)
    gathering = _Gathering(loop=loop)
    loop.numbered(gathering)
    gathering.members = list(futures.values())
    left = len(futures)

    def on_done(future: "asyncio.Future[Any]") -> None:
        nonlocal left
        left -= 1
        error = _error_of(future)
        if gathering.done():
            return
        if error is not None and not return_exceptions:
            gathering.set_exception(error)
            loop.watch_for_error(gathering)
        elif left == 0 and gathering.cancel_requested:
            gathering.set_exception(asyncio.CancelledError())
        elif left == 0:
            gathering.set_result([_outcome(futures[awaitable]) for awaitable in awaitables])

    for future in gathering.members:
        future.add_done_callback(on_done)
    if not futures:
        gathering.set_result([])
    return gathering


def _outcome(future: "asyncio.Future[Any]") -> Any:
    error = _error_of(future)
    return future.result() if error is None else error


async def wait_for(fut: Awaitable[T], timeout: float | None) -> T:
    try:
        async with asyncio.timeout(timeout):
            return await fut
    finally:
        if asyncio.iscoroutine(fut):  # It never began if the timeout was refused.
            fut.close()


class _Completions(Generic[T]):
    def __init__(self, awaitables: Iterable[Awaitable[T]], timeout: float | None) -> None:
        self._open = dict.fromkeys(_started(awaitables).values())
        self._left = len(self._open)
        self._done: asyncio.Queue[asyncio.Future[T] | None] = asyncio.Queue()
        self._timer = None
        for future in self._open:
            future.add_done_callback(self._on_done)
        if self._open and timeout is not None:
            self._timer = asyncio.get_running_loop().call_later(timeout, self._on_timeout)

    def _on_done(self, future: "asyncio.Future[T]") -> None:
        if future in self._open:
            del self._open[future]
            self._done.put_nowait(future)
            if not self._open and self._timer is not None:
                self._timer.cancel()

    def _on_timeout(self) -> None:
        for _ in self._open:
            self._done.put_nowait(None)
        self._open.clear()

    async def _next_future(self) -> "asyncio.Future[T]":
        if (future := await self._done.get()) is None:
            raise TimeoutError
        return future

    async def _next_result(self) -> T:
        return (await self._next_future()).result()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Coroutine[Any, Any, T]:
        if not self._left:
            raise StopIteration
        self._left -= 1
        return self._next_result()

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> "asyncio.Future[T]":
        if not self._left:
            raise StopAsyncIteration
        self._left -= 1
        return await self._next_future()


def as_completed(fs: Iterable[Awaitable[T]], *, timeout: float | None = None) -> _Completions[T]:
    return _Completions(fs, timeout)


def all_tasks(loop: object = None) -> set["asyncio.Task[Any]"]:
    own = running_loop()
    listed = own is not None and own.host.rules.follows_asyncio
    return {task for task in own.tasks.values() if not task.done()} if own and listed else set()
