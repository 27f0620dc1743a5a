"""When a workflow starts by itself."""

import itertools
import json
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import Annotated, Any, Literal, Self
from zoneinfo import ZoneInfo

from cronsim import CronSim, CronSimError
from pydantic import BaseModel, BeforeValidator, ConfigDict, JsonValue, field_validator, model_validator

from outlast._model.duration import Duration, to_seconds
from outlast._model.names import checked_name
from outlast._values.codec import encode_untyped

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_NAME_LENGTH = 63
_SHORTHANDS = {
    "@hourly": "0 * * * *",
    "@daily": "0 0 * * *",
    "@midnight": "0 0 * * *",
    "@weekly": "0 0 * * 0",
    "@monthly": "0 0 1 * *",
    "@yearly": "0 0 1 1 *",
    "@annually": "0 0 1 1 *",
}
# Kubernetes resources spell their choices with a capital.
_AnyCase = BeforeValidator(lambda choice: choice.lower() if isinstance(choice, str) else choice)


class Schedule(BaseModel):
    """Give `cron` and its `timezone`, or `every`. Intervals are counted from 1970, not from a deploy."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    name: str
    cron: str | None = None
    timezone: str = "UTC"
    every: Duration | None = None
    input: Any = None
    overlap: Annotated[Literal["skip", "allow", "queue", "replace"], _AnyCase] = "skip"
    """While the last run is open: start none, start anyway, start when it ends, or cancel it and start."""
    missed: Annotated[Literal["skip", "latest", "all"], _AnyCase] = "latest"
    """Which of the instants that passed during an outage still fire."""
    suspend: bool = False

    @field_validator("name")
    @classmethod
    def _short(cls, name: str) -> str:
        return checked_name(name, "a schedule's name", _NAME_LENGTH)

    @field_validator("every", mode="before")
    @classmethod
    def _in_seconds(cls, every: Duration | None) -> float | None:
        seconds = None if every is None else to_seconds(every, "every")
        if seconds is not None and (seconds < 1 or not seconds.is_integer()):
            raise ValueError(f"every must be a whole number of seconds, at least one, not {every!r}")
        return seconds

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, timezone: str) -> str:
        try:
            ZoneInfo(timezone)
        except (KeyError, ValueError, OSError):
            raise ValueError(f"{timezone!r} is not an IANA time zone, such as Europe/Paris") from None
        return timezone

    @field_validator("input")
    @classmethod
    def _as_plain_data(cls, input: object) -> JsonValue:
        plain: JsonValue = json.loads(bytes(encode_untyped(input, "input")))
        return plain

    @model_validator(mode="after")
    def _fires(self) -> Self:
        if (self.cron is None) == (self.every is None):
            raise ValueError(f"schedule {self.name!r} needs either cron or every")
        try:
            next(self.instants(_EPOCH))
        except (CronSimError, StopIteration) as error:
            raise ValueError(
                f"cron {self.cron!r} is not valid: {str(error) or 'it never fires'}; "
                "give minute, hour, day of month, month and day of week"
            ) from None
        return self

    def instants(self, after: datetime) -> Iterator[datetime]:
        """The times at which it fires, in UTC and in order.

        A local time that daylight saving skips fires once, when the gap ends. One that it repeats fires once.
        """
        if self.cron is None:
            step = timedelta(seconds=to_seconds(self.every or 0))
            return (_EPOCH + n * step for n in itertools.count((after - _EPOCH) // step + 1))
        local = CronSim(_SHORTHANDS.get(self.cron, self.cron), after.astimezone(ZoneInfo(self.timezone)))
        # From within a repeated hour, cronsim gives that hour's first pass again.
        return (instant for moment in local if (instant := moment.astimezone(UTC)) > after)


def six_fields_warning(schedule: Schedule, now: datetime) -> str | None:
    """A sixth field is often a star too many, or is meant as the year."""
    if len((schedule.cron or "").split()) != 6:
        return None
    zone = ZoneInfo(schedule.timezone)
    times = (
        f"{each.astimezone(zone):%Y-%m-%d %H:%M:%S}" for each in itertools.islice(schedule.instants(now), 3)
    )
    return (
        f"cron {schedule.cron!r} of schedule {schedule.name!r} has six fields, and the first counts seconds: "
        f"it next fires at {', '.join(times)} ({schedule.timezone})"
    )
