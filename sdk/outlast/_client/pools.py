"""Gives a client a separate connection pool in each process and each event loop.

A connection belongs to the loop that opened it, so a loop's pool is closed as that loop ends. A forked child
shares its parent's sockets, so it never uses, closes or frees a pool that it inherited.

Nothing here takes a lock: another thread might hold it at a fork, and the child would wait for ever.
"""

import asyncio
import contextlib
import ctypes
import os
import threading
from collections.abc import Callable
from typing import Any, Generic, Protocol, TypeVar
from weakref import WeakSet, WeakValueDictionary

from outlast._engine.execution import running_execution

Loop = asyncio.AbstractEventLoop


class Pool(Protocol):
    async def close(self) -> None:
        """It may be called again."""

    def disown(self) -> None:
        """Called in a forked child, on a pool of the parent's."""


P = TypeVar("P", bound=Pool)

_clients: "WeakValueDictionary[int, Pools[Any]]" = WeakValueDictionary()
_hooked_loops: WeakSet[Loop] = WeakSet()
_closing: set[asyncio.Task[None]] = set()
_held_over_fork: "dict[int, list[Pools[Any]]]" = {}


class Pools(Generic[P]):
    """`client` is the name for messages. `closed` makes the error for a call after `close`.

    A `blocking` client's connections belong to no loop, so it has one pool in each process.
    """

    def __init__(
        self, client: str, open: Callable[[], P], closed: Callable[[], Exception], *, blocking: bool = False
    ) -> None:
        self._client = client
        self._open = open
        self._closed_error = closed
        self._blocking = blocking
        self._closed = False
        self._pid = os.getpid()
        self._pools: dict[tuple[int, Loop | None], P] = {}
        _clients[id(self)] = self

    def current(self) -> P:
        """The caller's pool, which is opened at first use."""
        if (execution := running_execution()) is not None and not execution.in_side_effect:
            raise RuntimeError(
                f"{self._client} cannot be used in workflow code, where every replay would repeat its calls; "
                "use outlast.start_child() or outlast.send_signal(), or call it in an activity"
            )
        if self._closed:
            raise self._closed_error()
        loop = self._callers_loop()
        # A server written in C may fork without Python's hooks. Its child's loop is new, and so is not found
        # here. With no loop, only the system call can tell.
        if (pool := self._pools.get((os.getpid() if loop is None else self._pid, loop))) is None:
            self._disown_inherited()
            if loop is not None:
                _close_pools_at_end_of(loop)
            pool = self._pools.setdefault((os.getpid(), loop), self._open())
        return pool

    async def close(self) -> None:
        """Closes the caller's pool. Any other loop closes its own, as soon as it runs."""
        self._closed = True
        self._disown_inherited()
        own = self._callers_loop()
        for _, loop in self._pools.copy():
            if loop is not None and loop is not own:
                with contextlib.suppress(RuntimeError):  # That loop has just been closed.
                    loop.call_soon_threadsafe(self._start_closing, loop)
        await self._close_pool(own)

    def _callers_loop(self) -> Loop | None:
        try:
            return None if self._blocking else asyncio.get_running_loop()
        except RuntimeError:  # The caller uses another async library, such as trio.
            return None

    def _start_closing(self, loop: Loop) -> None:
        _closing.add(task := loop.create_task(self._close_pool(loop)))
        task.add_done_callback(_closing.discard)

    async def _close_pool(self, loop: Loop | None) -> None:
        key = os.getpid(), loop
        if (pool := self._pools.get(key)) is not None:
            await pool.close()
            self._pools.pop(key, None)  # Only now, so that the loop's end finishes a cancelled close.

    def _disown_inherited(self) -> None:
        self._pid = os.getpid()
        for key in self._pools.copy():
            if key[0] != self._pid and (pool := self._pools.pop(key, None)) is not None:
                # A reference that is never dropped, not even at exit: the finalizer of a connection
                # would say goodbye to the server, and unregister the socket from the parent's epoll.
                ctypes.pythonapi.Py_IncRef(ctypes.py_object(pool))
                pool.disown()


def _all_clients() -> list[Pools[Any]]:
    return [pools for reference in _clients.valuerefs() if (pools := reference()) is not None]


def _close_pools_at_end_of(loop: Loop) -> None:
    """asyncio has no callback for the end of a loop, so this wraps the two methods that end one.

    `asyncio.run` and its like await `shutdown_asyncgens`. A loop that is run by hand may only be closed.
    """
    if loop in _hooked_loops:
        return
    shutdown_asyncgens, close = loop.shutdown_asyncgens, loop.close

    def with_open_pool() -> list[Pools[Any]]:
        return [pools for pools in _all_clients() if (os.getpid(), loop) in pools._pools]

    async def close_pools() -> None:
        for pools in with_open_pool():
            await pools._close_pool(loop)
        await asyncio.sleep(0)  # A transport closes its socket in the loop's next iteration.

    async def shutdown_asyncgens_after_pools() -> None:
        await close_pools()
        await shutdown_asyncgens()

    def close_after_pools() -> None:
        try:
            if with_open_pool() and not loop.is_running() and not loop.is_closed():
                _run_on(loop, close_pools)
        finally:
            close()

    with contextlib.suppress(AttributeError, TypeError):  # A loop written in C may take no attributes.
        loop.shutdown_asyncgens = shutdown_asyncgens_after_pools  # type: ignore[method-assign]
        loop.close = close_after_pools  # type: ignore[method-assign]
        _hooked_loops.add(loop)


def _run_on(loop: Loop, work: Callable[[], Any]) -> None:
    """A thread can run only one loop at a time, so a caller inside another loop needs a second thread."""
    if asyncio._get_running_loop() is None:
        loop.run_until_complete(work())
    else:
        thread = threading.Thread(target=lambda: loop.run_until_complete(work()))
        thread.start()
        thread.join()


def _before_fork() -> None:
    # The child frees other threads' locals before its hook runs, and a client may be among them.
    _held_over_fork[threading.get_ident()] = _all_clients()


def _after_fork_in_parent() -> None:
    _held_over_fork.pop(threading.get_ident(), None)


def _after_fork_in_child() -> None:
    for pools in _all_clients():
        pools._disown_inherited()
    _held_over_fork.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_before_fork, after_in_parent=_after_fork_in_parent, after_in_child=_after_fork_in_child
    )
