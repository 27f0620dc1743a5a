"""How long one request may wait at the gateway, given the timeout of any proxy in between."""

import time

_USUAL_SECONDS = 25.0
"""It is below the idle timeout of common proxies."""
_SHORTEST_SECONDS = 0.5
_REMEMBERED_SECONDS = 600.0
"""An outage also makes a proxy time out, so a shortened limit does not last."""


class PollLimit:
    def __init__(self) -> None:
        self._shortened = _USUAL_SECONDS
        self._until = 0.0

    @property
    def seconds(self) -> float:
        return self._shortened if time.monotonic() < self._until else _USUAL_SECONDS

    def shorten(self, wait: float, elapsed: float) -> bool:
        """Notes that a proxy timed out, `elapsed` seconds into a poll of `wait` seconds.

        Returns whether a shorter poll can help: not if this one was over by then, or was the shortest.
        """
        self._shortened = max(min(wait / 2, elapsed / 2, self.seconds), _SHORTEST_SECONDS)
        self._until = time.monotonic() + _REMEMBERED_SECONDS
        return elapsed < wait and self._shortened < wait
