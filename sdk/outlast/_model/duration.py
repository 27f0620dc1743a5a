"""Durations as users write them."""

import math
import re
from datetime import timedelta
from typing import TypeAlias

from outlast._model.limits import DURATION_SECONDS
from outlast._model.quoting import quoted

Duration: TypeAlias = float | timedelta | str
"""Seconds, a `timedelta`, or text such as `90s`, `1h30m` or `7d`."""

_UNITS = {"ms": 0.001, "s": 1, "m": 60, "h": 3_600, "d": 86_400, "w": 604_800}
_NUMBER = r"[0-9]+(?:\.[0-9]+)?"
_PART = re.compile(rf"({_NUMBER}) ?(ms|[smhdw]) ?")
_PARTS = re.compile(f"(?:{_PART.pattern})+")


def to_seconds(duration: Duration, what: str = "duration", *, past_is_zero: bool = False) -> float:
    """Raises `ValueError`, naming `what`, unless the duration is between zero and a hundred years."""
    seconds = _read(duration, what)
    if isinstance(seconds, float) and math.isnan(seconds):
        raise ValueError(f"{what} is NaN; give a number of seconds")
    if seconds > DURATION_SECONDS:
        raise ValueError(f"{what} {duration!r} is too long; the limit is 100 years")
    if seconds < 0 and not past_is_zero:
        raise ValueError(f"{what} {duration!r} is negative")
    return float(max(seconds, 0))


def _read(duration: object, what: str) -> float:
    if isinstance(duration, timedelta):
        return duration.total_seconds()
    if isinstance(duration, int | float) and not isinstance(duration, bool):
        return duration
    if isinstance(duration, str):
        text = duration.strip()
        if re.fullmatch(_NUMBER, text):
            return float(text)
        if _PARTS.fullmatch(text):
            return sum(float(number) * _UNITS[unit] for number, unit in _PART.findall(text))
    raise ValueError(
        f"{what} {quoted(duration)} is not a duration; "
        "give seconds, a timedelta, or text such as 90s, 1h30m or 7d"
    )
