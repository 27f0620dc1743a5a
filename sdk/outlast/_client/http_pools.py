"""The connections to the gateway that one event loop, or one process of a blocking client, holds."""

import ssl
from collections import deque
from collections.abc import Callable
from typing import Any

import httpx

from outlast._model.requests import ECHO_HEADER

_IDLE_CONNECTIONS = 64


class AsyncPool:
    def __init__(self, settings: dict[str, Any], verify: ssl.SSLContext) -> None:
        async def check_echo(reply: httpx.Response) -> None:
            _check_echo(reply)

        self.http = httpx.AsyncClient(
            **settings,
            verify=verify,
            event_hooks={"response": [check_echo]},
            # Every wait holds a connection. A cap would let waits starve the signal that ends them.
            limits=httpx.Limits(max_connections=None, max_keepalive_connections=_IDLE_CONNECTIONS),
        )

    async def close(self) -> None:
        await self.http.aclose()

    def disown(self) -> None:
        """Nothing to do: no task reads or closes an idle connection."""


class BlockingPool:
    """Lends each request an httpx client with one connection, and takes it back only after a whole reply.

    A `KeyboardInterrupt` can come between any two lines, and would leave a shared httpx client with a lock
    held or a connection half read.
    """

    def __init__(self, settings: dict[str, Any], verify: ssl.SSLContext) -> None:
        self._open: Callable[[], httpx.Client] = lambda: httpx.Client(
            **settings, verify=verify, event_hooks={"response": [_check_echo]}
        )
        self._idle: deque[httpx.Client] = deque()
        self._closed = False

    def request(self, method: str, path: str, **parts: Any) -> httpx.Response:
        try:
            http = self._idle.pop()
        except IndexError:
            http = self._open()
        try:
            reply = http.request(method, path, **parts)
        except BaseException:
            http.close()
            raise
        self._idle.append(http)
        self._trim()
        return reply

    async def close(self) -> None:
        self._closed = True
        self._trim()

    def disown(self) -> None:
        """Nothing to do: only a request touches a connection."""

    def _trim(self) -> None:
        while len(self._idle) > (0 if self._closed else _IDLE_CONNECTIONS):
            try:
                self._idle.popleft().close()
            except IndexError:  # Another thread took the last one.
                return


def _check_echo(reply: httpx.Response) -> None:
    """It runs before the body is read, so httpx drops the connection. An older gateway echoes nothing."""
    sent = reply.request.headers[ECHO_HEADER]
    if reply.headers.get(ECHO_HEADER, sent) != sent:
        raise httpx.RemoteProtocolError("the reply was meant for another request")
