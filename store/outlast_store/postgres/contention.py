"""How a call waits for a run that another transaction has locked, without holding a connection meanwhile."""

import time

from outlast_store.postgres.database import ContentionError

GIVE_UP_SECONDS = 5
_FIRST_PAUSE = 0.002
_DOUBLINGS = 8


class Retries:
    """The schedule of one call's further tries, from when it first had to be put off."""

    def __init__(self) -> None:
        self._count = 0
        self._since = time.monotonic()

    @property
    def waited(self) -> float:
        return time.monotonic() - self._since

    @property
    def may_queue(self) -> bool:
        """Whether this try may queue briefly for the lock. It is `wait` in the SQL `lock_available`."""
        return self._count < 3 or self._count % 8 == 0

    def next_pause(self) -> float:
        """Pauses end at multiples of their length, so calls that wait alike are tried again in one batch."""
        self._count += 1
        if self._count == 1:
            return 0
        length = _FIRST_PAUSE * (1 << min(self._count, _DOUBLINGS))
        return length - time.monotonic() % length


def run_is_locked() -> ContentionError:
    return ContentionError("another transaction has locked the run, or one that it is tied to; try again")
