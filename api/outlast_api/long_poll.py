"""Long polls: requests that wait for a run to end, unless the caller disconnects or the gateway stops."""

import asyncio

from starlette.requests import ClientDisconnect
from starlette.types import Receive

from outlast._model.records import Run
from outlast_api.capacity import Capacity
from outlast_store import Store

_UNWATCHED_SECONDS = 1.0
"""The delay before a task starts to watch for a disconnect. Most long polls end sooner, and need none."""


class _LongPoll:
    __slots__ = ("_receive", "cutoff", "disconnected", "watcher")

    def __init__(self, receive: Receive) -> None:
        self._receive = receive
        self.disconnected = False
        self.cutoff = asyncio.timeout(None)
        self.watcher: asyncio.TimerHandle | asyncio.Task[None] = asyncio.get_running_loop().call_later(
            _UNWATCHED_SECONDS, self._watch
        )

    def cut_off(self) -> None:
        if not self.cutoff.expired():
            self.cutoff.reschedule(0)

    def _watch(self) -> None:
        self.watcher = asyncio.create_task(self._cut_off_on_disconnect())

    async def _cut_off_on_disconnect(self) -> None:
        while (await self._receive())["type"] != "http.disconnect":
            pass
        self.disconnected = True
        self.cut_off()


class LongPolls:
    """A request reserves one of the `slots` before it changes anything, so a refused one had no effect."""

    def __init__(self, store: Store, limit: int) -> None:
        self.slots = Capacity(
            limit, f"the gateway already has {limit:,} requests waiting, which is its limit"
        )
        self._store = store
        self._polls: set[_LongPoll] = set()
        self.stopping = False

    async def until_ended(self, id: str, seconds: float, receive: Receive, just_started: bool) -> Run:
        """The run once it has ended, or its current state after `seconds` or when the gateway stops."""
        wait = _LongPoll(receive)
        self._polls.add(wait)
        try:
            async with wait.cutoff:
                return await self._store.runs.wait(
                    id, 0 if self.stopping else seconds, just_started=just_started
                )
        except TimeoutError:
            if wait.disconnected:
                raise ClientDisconnect from None
        finally:
            wait.watcher.cancel()
            self._polls.remove(wait)
        return await self._store.runs.get(id)

    def stop(self) -> None:
        self.stopping = True
        for wait in self._polls:
            wait.cut_off()
