"""The times in a filter, as users write them."""

import re
from datetime import UTC, date, datetime, time, timedelta

from outlast._model.duration import to_seconds
from outlast._model.refusals import InvalidInputError

_YEARS = range(1901, 9000)


def to_moment(given: object, now: datetime, field: str) -> datetime | None:
    """Reads a date, a timestamp, or a duration back from `now`. One without a zone is in UTC."""
    try:
        if isinstance(given, str) and re.match(r"[0-9]{4}-", given):
            # The `+` of an offset that was not percent-encoded arrives as a space.
            given = datetime.fromisoformat(re.sub(r"(:[0-9.]+) (?=[0-9:]{4,5}$)", r"\1+", given))
        if isinstance(given, date):
            moment = given if isinstance(given, datetime) else datetime.combine(given, time())
            if moment.year in _YEARS:
                return moment if moment.tzinfo else moment.replace(tzinfo=UTC)
        elif isinstance(given, str | int | float | timedelta):
            return now - timedelta(seconds=to_seconds(given))
        elif given is None:
            return None
    except ValueError:
        pass
    raise InvalidInputError(
        f"{field} must be a date (2026-03-01), a timestamp (2026-03-01T09:30:00Z) "
        f"or a duration back from now (2h), not {str(given)!r:.80}",
        field,
    )
