"""Finding the run that kills its workers.

A worker's death counts against every run that it was driving, until that run makes progress again.
After a run has been on two workers that died, it is tried with no other such run beside it, to find out
whether it is the cause.
"""

import time

from outlast_store.leases.types import Claim

CRASH_LIMIT = 5

# By crashes: how long a suspect has the worker free of other suspects, unless it progresses sooner.
_TURN_SECONDS = {2: 5, 3: 60, 4: 900}


class Quarantine:
    def __init__(self) -> None:
        self._suspect: Claim | None = None
        self._until = 0.0

    def admit(self, claim: Claim) -> bool:
        if claim.crashes not in _TURN_SECONDS:
            return True
        if self._suspect is not None and time.monotonic() < self._until:
            return False
        self._suspect, self._until = claim, time.monotonic() + _TURN_SECONDS[claim.crashes]
        return True

    def clear(self, claim: Claim) -> None:
        if self._suspect is claim:
            self._suspect = None
