"""Checks of the options that both decorators take."""

from outlast._model.duration import Duration, to_seconds


def checked_time_limit(duration: Duration | None, what: str) -> float | None:
    if duration is None:
        return None
    if (seconds := to_seconds(duration, what)) == 0:
        raise ValueError(f"{what} is zero; leave it out for no limit")
    return seconds


def checked_count(number: int | None, what: str, least: int = 1) -> int | None:
    if number is not None and (type(number) is not int or number < least):
        raise ValueError(f"{what} is {number!r}; give a whole number, {least} or more")
    return number
