"""Slows all of the operator's requests down while the API server turns them away."""

import asyncio
import time
from contextlib import suppress
from email.utils import parsedate_to_datetime

from outlast_operator.backoff import Backoff

_FIRST_SECONDS = 0.25
_MOST_SECONDS = 8
_LONGEST_RETRY_AFTER_SECONDS = 600


class Pacer:
    """After a refusal, one request goes per wait until one is taken, and none before `Retry-After`."""

    def __init__(self) -> None:
        self._backoff = Backoff(_FIRST_SECONDS, _MOST_SECONDS)
        self._not_before = 0.0
        self._recovered = asyncio.Event()
        self._turns = asyncio.Lock()

    async def wait(self) -> None:
        if not self._backoff.failures and self._not_before <= time.monotonic():
            return
        async with self._turns:
            while (seconds := max(self._backoff.remaining, self._not_before - time.monotonic())) > 0:
                self._recovered.clear()
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._recovered.wait(), seconds)
            if self._backoff.failures:
                self._backoff.fail()  # The next in line waits, unless this request is taken.

    def slow_down(self, retry_after: str | None = None) -> None:
        seconds = min(_seconds(retry_after), _LONGEST_RETRY_AFTER_SECONDS)
        self._not_before = max(self._not_before, time.monotonic() + seconds)
        if not self._backoff.failures:
            self._backoff.fail()

    def recover(self) -> None:
        if self._backoff.failures:
            self._backoff.reset()
            self._recovered.set()


def _seconds(retry_after: str | None) -> float:
    """The header holds seconds or a date."""
    if retry_after and retry_after.strip().isdecimal():
        return int(retry_after)
    try:
        return parsedate_to_datetime(retry_after or "").timestamp() - time.time()
    except ValueError:
        return 0
