"""A counter for a limited resource. A request that would exceed the limit is refused, never queued."""

from outlast._model.refusals import OverloadedError


class Capacity:
    def __init__(self, limit: int, when_full: str) -> None:
        self._limit = limit
        self._when_full = when_full
        self.used = 0

    def acquire(self, amount: int) -> None:
        if self.used + amount > self._limit:
            raise OverloadedError(f"{self._when_full}; try again shortly")
        self.used += amount

    def release(self, amount: int) -> None:
        self.used -= amount
