"""When a workflow needs planning again, although no resource has changed."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta

from outlast_operator.observed import Observed, Stored, Wanted

_ROLLING = timedelta(seconds=1)
_SERVING = timedelta(seconds=3)
_AT_REST = timedelta(seconds=30)


@dataclass(frozen=True)
class Pulse:
    """The little that is cheap to read twice a second about every open version."""

    has_runs: bool
    has_work: bool
    next_wake: datetime | None


def next_look(wanted: Wanted, observed: Observed, now: datetime) -> timedelta:
    soonest = min(_moments(wanted, observed, now), default=now + _AT_REST)
    return min(soonest - now, _AT_REST)


def _moments(wanted: Wanted, observed: Observed, now: datetime) -> Iterator[datetime]:
    platform, scaling = observed.platform, wanted.spec.scaling
    if not isinstance(observed.store, Stored) or platform.jobs or platform.status.canary:
        yield now + _ROLLING
    for record in platform.records.values():
        status = record.status
        if status.replicas or status.roll or wanted.deleting:
            yield now + _SERVING
        if status.idle_since and status.idle_since + scaling.park_after > now:
            yield status.idle_since + scaling.park_after
        if status.parked and status.next_wake:
            yield max(status.next_wake - scaling.wake_ahead, now + _ROLLING / 10)


def is_stirred(observed: Observed, pulses: Mapping[str, Pulse]) -> bool:
    """Whether a parked version is needed or an old one has drained, since `observed`."""
    for hash, pulse in pulses.items():
        if (record := observed.platform.records.get(hash)) is None:
            continue
        status = record.status
        if status.parked and (pulse.has_work or pulse.next_wake != status.next_wake):
            return True
        if status.phase in ("Draining", "Failed", "Retired") and pulse.has_runs != (status.open_runs > 0):
            return True
    return False
