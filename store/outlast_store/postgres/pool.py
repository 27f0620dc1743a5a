"""A bounded set of open connections.

asyncpg's own pool starts a task to take each connection back, which costs as much as a short query.
"""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable
from typing import TypeAlias

import asyncpg

from outlast._model.refusals import UnavailableError

_Connection: TypeAlias = "asyncpg.Connection[asyncpg.Record]"
_SHRINK_SECONDS = 1.0


class ConnectionLimitError(UnavailableError):
    """The role, the database, the server or a pooler allows no more connections."""


class Pool:
    def __init__(self, open: Callable[[], Awaitable[_Connection]], size: int) -> None:
        self.refusal: ConnectionLimitError | None = None
        """Set if the last try to open a connection met a limit."""
        self._open = open
        self._capacity = asyncio.Semaphore(size)
        self._idle: list[_Connection] = []
        self._in_use: dict[_Connection, bool] = {}  # The value says whether it may be reused.

    @property
    def open_count(self) -> int:
        return len(self._idle) + len(self._in_use)

    @property
    def shut_out(self) -> bool:
        """Whether a connection limit leaves the pool with no connection at all."""
        return self.refusal is not None and not self.open_count

    async def acquire(self) -> _Connection:
        """At a connection limit, waits for a connection that is open, or until another can be opened."""
        while True:
            await self._capacity.acquire()
            try:
                connection = await self._idle_or_new()
            except ConnectionLimitError:
                # The pool is one smaller for a while, so callers queue for the connections that it has.
                asyncio.get_running_loop().call_later(_SHRINK_SECONDS, self._capacity.release)
            except BaseException:
                self._capacity.release()
                raise
            else:
                self._in_use[connection] = True
                return connection

    async def _idle_or_new(self) -> _Connection:
        while self._idle:
            if not (connection := self._idle.pop()).is_closed():
                return connection
        try:
            connection = await self._open()
        except Exception as error:
            self.refusal = error if isinstance(error, ConnectionLimitError) else None
            raise
        self.refusal = None
        return connection

    def release(self, connection: _Connection, healthy: bool) -> None:
        reusable = self._in_use.pop(connection) and healthy and not connection.is_closed()
        if reusable and not connection.is_in_transaction():
            self._idle.append(connection)
        else:
            # A cancel or rollback could hang if the server is gone. Closing the socket cannot, and Postgres
            # then ends the query itself. A cancel would also cut short a commit's wait for a synchronous
            # standby, and the repeated call would report as written what only the primary has.
            connection.terminate()
        self._capacity.release()

    def keep_one(self) -> None:
        """Closes idle connections, but not the pool's last."""
        while self._idle and self.open_count > 1:
            self._idle.pop().terminate()

    def expire(self) -> None:
        """No connection that is open now is handed out again."""
        self._in_use = dict.fromkeys(self._in_use, False)
        while self._idle:
            self._idle.pop().terminate()

    async def close(self) -> None:
        """Calls in flight have a second to finish."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(1):
                while self._in_use:
                    await asyncio.sleep(0.01)
        self.expire()
        for connection in self._in_use:
            connection.terminate()
