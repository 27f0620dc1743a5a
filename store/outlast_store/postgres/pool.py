"""A bounded set of open connections.

asyncpg's own pool starts a task to take each connection back, which costs as much as a short query.
"""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable
from typing import TypeAlias

import asyncpg

_Connection: TypeAlias = "asyncpg.Connection[asyncpg.Record]"


class Pool:
    def __init__(self, open: Callable[[], Awaitable[_Connection]], size: int) -> None:
        self._open = open
        self._capacity = asyncio.Semaphore(size)
        self._idle: list[_Connection] = []
        self._in_use: dict[_Connection, bool] = {}  # The value says whether it may be reused.

    async def acquire(self) -> _Connection:
        await self._capacity.acquire()
        try:
            while (connection := self._idle.pop() if self._idle else await self._open()).is_closed():
                pass
        except BaseException:
            self._capacity.release()
            raise
        self._in_use[connection] = True
        return connection

    def release(self, connection: _Connection, healthy: bool) -> None:
        reusable = self._in_use.pop(connection) and healthy and not connection.is_closed()
        if reusable and not connection.is_in_transaction():
            self._idle.append(connection)
        else:
            # A cancel or rollback could hang if the server is gone. Closing the socket cannot.
            connection.terminate()
        self._capacity.release()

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
