"""Requests that wait for a run to end. A wait also ends when its caller leaves or the gateway stops."""

import asyncio

from starlette.requests import ClientDisconnect
from starlette.types import Receive

from outlast._model.records import Run
from outlast_api.capacity import Capacity
from outlast_store import Store

_UNWATCHED_SECONDS = 1.0
"""Most waits are shorter, and so never need a task that watches for the caller to leave."""


class _Wait:
    __slots__ = ("_receive", "caller_left", "cutoff", "watcher")

    def __init__(self, receive: Receive) -> None:
        self._receive = receive
        self.caller_left = False
        self.cutoff = asyncio.timeout(None)
        self.watcher: asyncio.TimerHandle | asyncio.Task[None] = asyncio.get_running_loop().call_later(
            _UNWATCHED_SECONDS, self._watch
        )

    def cut_off(self) -> None:
        if not self.cutoff.expired():
            self.cutoff.reschedule(0)

    def _watch(self) -> None:
        self.watcher = asyncio.create_task(self._cut_off_when_caller_leaves())

    async def _cut_off_when_caller_leaves(self) -> None:
        while (await self._receive())["type"] != "http.disconnect":
            pass
        self.caller_left = True
        self.cut_off()


class Waits:
    """A request takes one of the `places` before it acts, so a refusal means that nothing was done."""

    def __init__(self, store: Store, limit: int) -> None:
        self.places = Capacity(
            limit, f"the gateway already has {limit:,} requests waiting, which is its limit"
        )
        self._store = store
        self._waits: set[_Wait] = set()
        self.stopping = False

    async def until_ended(self, id: str, seconds: float, receive: Receive, just_started: bool) -> Run:
        """The run once it has ended; or as it stands, after `seconds` or when the gateway is stopping."""
        wait = _Wait(receive)
        self._waits.add(wait)
        try:
            async with wait.cutoff:
                return await self._store.runs.wait(
                    id, 0 if self.stopping else seconds, just_started=just_started
                )
        except TimeoutError:
            if wait.caller_left:
                raise ClientDisconnect from None
        finally:
            wait.watcher.cancel()
            self._waits.remove(wait)
        return await self._store.runs.get(id)

    def stop(self) -> None:
        self.stopping = True
        for wait in self._waits:
            wait.cut_off()
