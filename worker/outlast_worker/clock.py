"""An estimate of the database's time that needs no query of its own."""

import time


class DatabaseClock:
    """Follows the monotonic clock at an offset, so the worker's wall clock decides nothing."""

    def __init__(self) -> None:
        self._offset = float("-inf")

    def now(self) -> int:
        return int(time.monotonic() * 1000 + self._offset)

    def observe(self, database_time: int, asked_at: float) -> None:
        """Corrects the offset. `database_time` was read between the monotonic time `asked_at` and now."""
        at_least = database_time - time.monotonic() * 1000
        at_most = database_time + 1 - asked_at * 1000
        self._offset = min(max(self._offset, at_least), at_most)
