"""How many more runs a worker claims while some of its runs only queue for slots.

Those runs must not keep others out. Nor may one worker hoard a backlog that its peers could execute. So
their places go at once to versions that have no queue here. They go to any version only after a delay, and
only up to a bound.
"""

import asyncio
from collections.abc import Callable, Collection

from outlast_worker.settings import Settings


class Room:
    def __init__(self, settings: Settings, on_more: Callable[[], None]) -> None:
        self.queueing: dict[object, tuple[int, asyncio.TimerHandle]] = {}
        """The runs whose attempts all wait for slots, each with its version and the timer of its delay."""
        self._past_delay: set[object] = set()
        self._settings = settings
        self._on_more = on_more

    def add_queueing(self, run: object, version: int) -> None:
        if run not in self.queueing:
            timer = asyncio.get_running_loop().call_later(self._settings.queue_delay, self._end_delay, run)
            self.queueing[run] = version, timer
            self._on_more()

    def discard_queueing(self, run: object) -> None:
        if run in self.queueing:
            self.queueing.pop(run)[1].cancel()
            self._past_delay.discard(run)
            self._on_more()  # Its version may have no queue left.

    def for_any_version(self, runs: int) -> int:
        """`runs` counts the leased runs that do not linger."""
        return self._settings.concurrency - runs + min(len(self._past_delay), self._settings.queue)

    def for_some(self, runs: int, versions: Collection[int]) -> tuple[int, list[int]]:
        """How many runs to claim, and of which versions. Both are empty if there is no room."""
        if (room := self.for_any_version(runs)) > 0:
            return room, list(versions)
        if len(versions) > 1 and (room := self._settings.concurrency - runs + len(self.queueing)) > 0:
            with_queue = {version for version, _ in self.queueing.values()}
            if others := [version for version in versions if version not in with_queue]:
                return room, others
        return 0, []

    def _end_delay(self, run: object) -> None:
        self._past_delay.add(run)
        self._on_more()
