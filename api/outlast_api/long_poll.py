"""Long polls: they wait for an ending or an answer, unless the caller leaves or the gateway stops."""

from collections.abc import Awaitable, Callable
from typing import TypeVar

from starlette.types import Receive

from outlast_api.capacity import Capacity
from outlast_api.cutoff import Cutoff

T = TypeVar("T")


class LongPolls:
    """A request reserves one of the `slots` before it changes anything, so a refused one had no effect."""

    def __init__(self, limit: int) -> None:
        self.slots = Capacity(
            limit, f"the gateway already has {limit:,} requests waiting, which is its limit"
        )
        self._polls: set[Cutoff] = set()
        self.stopping = False

    async def poll(self, read: Callable[[float], Awaitable[T]], seconds: float, receive: Receive) -> T:
        """`read` waits for up to the seconds that it is given. It is given none once the gateway stops."""
        wait = Cutoff(receive)
        self._polls.add(wait)
        try:
            async with wait:
                return await read(0 if self.stopping else seconds)
        except TimeoutError:
            pass
        finally:
            self._polls.remove(wait)
        return await read(0)

    def stop(self) -> None:
        self.stopping = True
        for wait in self._polls:
            wait.cut()
