"""What lets an asyncio client serve code that has no event loop."""

import asyncio
import sys
from collections.abc import Callable, Coroutine, Generator, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, Generic, NoReturn, TypeVar

from outlast._client.handle import RunHandle
from outlast._client.starts import Out
from outlast._client.sync import SyncRunHandle

T = TypeVar("T")
F = TypeVar("F", bound=Callable[..., Any])


@contextmanager
def loop_hidden() -> Iterator[None]:
    """Django refuses to block a running loop. The block must not suspend."""
    loop = asyncio._get_running_loop()
    asyncio._set_running_loop(None)
    try:
        yield
    finally:
        asyncio._set_running_loop(loop)


def on_own_loop(call: Callable[[], Coroutine[Any, Any, T]]) -> T:
    """Blocks while a new event loop makes the call. The client's connections close with that loop."""

    def run() -> T:
        with asyncio.Runner(loop_factory=asyncio.new_event_loop) as runner:
            return runner.run(call())

    # Under gevent all requests share one thread, and would each take this loop for their own.
    if (monkey := sys.modules.get("gevent.monkey")) and monkey.is_anything_patched():
        return sys.modules["gevent"].get_hub().threadpool.apply(run)  # type: ignore[no-any-return]
    if asyncio._get_running_loop() is None:
        return run()
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(run).result()


class BlockingBackend:
    """A client's backend, with coroutines that block and never suspend, as `SyncRunHandle` needs."""

    def __init__(self, backend: object) -> None:
        self._backend = backend

    def __getattr__(self, name: str) -> Callable[..., Coroutine[Any, Any, Any]]:
        async def call(*args: object, **kwargs: object) -> Any:
            return on_own_loop(lambda: getattr(self._backend, name)(*args, **kwargs))

        return call


def awaited(function: F) -> F:
    """Makes `mock` and `async_to_sync` take a function that returns a coroutine for an `async def`."""
    if sys.version_info >= (3, 12):
        import inspect

        return inspect.markcoroutinefunction(function)
    function._is_coroutine = asyncio.coroutines._is_coroutine  # type: ignore[attr-defined]
    return function


class Finished(Generic[T]):
    """The result of a call that has been made. It is also a coroutine, which gives `when_awaited` at once.

    So the call takes effect whether or not the caller awaits it, or hands it to `asyncio.run`.
    """

    when_awaited: T

    def __await__(self) -> Generator[Any, None, T]:
        yield from ()
        return self.when_awaited

    def send(self, value: None) -> NoReturn:
        raise StopIteration(self.when_awaited)

    def throw(self, error: BaseException | type[BaseException], *_: object) -> NoReturn:
        raise error

    def close(self) -> None:
        """Nothing is left to stop."""


class StartedRun(SyncRunHandle[Out], Finished[RunHandle[Out]]):
    """A `SyncRunHandle`. Awaited, it gives a `RunHandle`."""


class StartedRuns(list[SyncRunHandle[Out]], Finished[list[RunHandle[Out]]]):
    """A list of `SyncRunHandle`s. Awaited, it gives a list of `RunHandle`s."""


class SentSignal(int, Finished[bool]):
    """True unless the signal was a duplicate. `bool` itself cannot be subclassed."""

    def __repr__(self) -> str:
        return repr(bool(self))
