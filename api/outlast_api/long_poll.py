"""Long polls: requests that wait for a run to end, unless the caller disconnects or the gateway stops."""

from starlette.types import Receive

from outlast._model.records import Run
from outlast_api.capacity import Capacity
from outlast_api.cutoff import Cutoff
from outlast_store import Store


class LongPolls:
    """A request reserves one of the `slots` before it changes anything, so a refused one had no effect."""

    def __init__(self, store: Store, limit: int) -> None:
        self.slots = Capacity(
            limit, f"the gateway already has {limit:,} requests waiting, which is its limit"
        )
        self._store = store
        self._polls: set[Cutoff] = set()
        self.stopping = False

    async def until_ended(self, id: str, seconds: float, receive: Receive, just_started: bool) -> Run:
        """The run once it has ended, or its current state after `seconds` or when the gateway stops."""
        wait = Cutoff(receive)
        self._polls.add(wait)
        try:
            async with wait:
                return await self._store.runs.wait(
                    id, 0 if self.stopping else seconds, just_started=just_started
                )
        except TimeoutError:
            pass
        finally:
            self._polls.remove(wait)
        return await self._store.runs.get(id)

    def stop(self) -> None:
        self.stopping = True
        for wait in self._polls:
            wait.cut()
