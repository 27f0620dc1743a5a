"""Ends the work on a request when its caller disconnects."""

import asyncio
from typing import Any

from starlette.requests import ClientDisconnect
from starlette.types import Receive

_UNWATCHED_SECONDS = 1.0
"""The delay before a task starts to watch for a disconnect. Most requests end sooner, and need none."""


class Cutoff:
    """Cancels its block, and raises `ClientDisconnect` if the caller left or `TimeoutError` after `cut`."""

    __slots__ = ("_disconnected", "_receive", "_timeout", "_watcher")

    def __init__(self, receive: Receive) -> None:
        self._receive = receive
        self._disconnected = False
        self._timeout = asyncio.timeout(None)

    async def __aenter__(self) -> None:
        await self._timeout.__aenter__()
        loop = asyncio.get_running_loop()
        self._watcher: asyncio.Handle | asyncio.Task[None] = loop.call_later(_UNWATCHED_SECONDS, self._watch)

    async def __aexit__(self, *exception: Any) -> None:
        self._watcher.cancel()
        try:
            await self._timeout.__aexit__(*exception)
        except TimeoutError:
            if self._disconnected:
                raise ClientDisconnect from None
            raise

    def cut(self) -> None:
        if not self._timeout.expired():
            self._timeout.reschedule(0)

    def _watch(self) -> None:
        self._watcher = asyncio.create_task(self._cut_on_disconnect())

    async def _cut_on_disconnect(self) -> None:
        while (await self._receive())["type"] != "http.disconnect":
            pass
        self._disconnected = True
        self.cut()
