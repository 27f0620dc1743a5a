"""When something that has failed may be tried again."""

import random
import time


class Backoff:
    """The wait doubles with each failure in a row, from `first` to `most` seconds, plus up to a fifth."""

    def __init__(self, first: float, most: float) -> None:
        self._first = first
        self._most = most
        self.failures = 0
        self._until = 0.0

    @property
    def remaining(self) -> float:
        return max(self._until - time.monotonic(), 0)

    def fail(self, at_least: float = 0) -> float:
        """Returns the seconds to wait."""
        wait = min(self._first * 2 ** min(self.failures, 20), self._most) * random.uniform(1, 1.2)
        self.failures += 1
        self._until = max(self._until, time.monotonic() + max(wait, at_least))
        return self.remaining

    def reset(self) -> None:
        self.failures, self._until = 0, 0.0
