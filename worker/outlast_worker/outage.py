"""Whether a call that a worker repeats, such as its renewal, has been failing for long."""

import logging
import time

from outlast._model.refusals import UnavailableError

logger = logging.getLogger(__name__)


class Outage:
    """`what` completes "cannot ...". Failures that are over within `seconds` do not count."""

    def __init__(self, what: str, seconds: float) -> None:
        self._what = what
        self._seconds = seconds
        self._failure: tuple[float, str] | None = None

    @property
    def cause(self) -> str | None:
        """Any thread may ask."""
        if (failure := self._failure) and time.monotonic() - failure[0] >= self._seconds:
            return f"cannot {self._what}: {failure[1]}"
        return None

    def failed(self, error: UnavailableError, asked_at: float) -> None:
        since, earlier = self._failure or (asked_at, None)
        if str(error) != earlier:
            logger.warning("cannot %s; still trying: %s", self._what, error)
        self._failure = since, str(error)

    def ended(self) -> None:
        self._failure = None
