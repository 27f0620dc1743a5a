"""Reads the wait that an HTTP response asks for."""

import time
from collections.abc import Mapping
from email.utils import mktime_tz, parsedate_tz

from outlast._model.errors import RetryAfter

_LONGEST_SECONDS = 86_400.0
"""A server's mistake, such as a timestamp in place of seconds, must not park a run for years."""


def retry_after(headers: Mapping[str, str]) -> RetryAfter | None:
    """None if the headers name no wait above zero, so that the usual backoff applies."""
    given = headers.get("retry-after", "")
    seconds = _number(headers.get("retry-after-ms", "")) / 1000 or _number(given)
    if not seconds and (until := _timestamp(given)):
        # The server's own date is immune to a difference between the two clocks.
        seconds = until - (_timestamp(headers.get("date", "")) or time.time())
    return RetryAfter(min(seconds, _LONGEST_SECONDS)) if seconds > 0 else None


def _number(text: str) -> float:
    return float(text) if text.strip().replace(".", "", 1).isdecimal() else 0


def _timestamp(text: str) -> float | None:
    try:
        parts = parsedate_tz(text)
        return None if parts is None else mktime_tz(parts)
    except (ValueError, OverflowError):
        return None
