"""When to reconcile a workflow again although no resource has changed: on a timer, or for its runs."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta

from outlast_operator.observed import Desired, Observed, Stored

_ROLLING = timedelta(seconds=1)
_SERVING = timedelta(seconds=3)
_IDLE = timedelta(seconds=30)


@dataclass(frozen=True)
class Demand:
    """Whether a version's runs need workers. This is cheap enough to poll twice a second for all versions."""

    has_runs: bool
    has_work: bool
    next_wake: datetime | None


def requeue_after(desired: Desired, observed: Observed, now: datetime) -> timedelta:
    soonest = min(_due_times(desired, observed, now), default=now + _IDLE)
    return min(soonest - now, _IDLE)


def _due_times(desired: Desired, observed: Observed, now: datetime) -> Iterator[datetime]:
    platform, scaling = observed.platform, desired.spec.scaling
    if not isinstance(observed.store, Stored) or platform.jobs or platform.status.canary:
        yield now + _ROLLING
    for record in platform.records.values():
        status = record.status
        if status.replicas or status.roll or desired.deleting:
            yield now + _SERVING
        if status.idle_since and status.idle_since + scaling.park_after > now:
            yield status.idle_since + scaling.park_after
        if status.parked and status.next_wake:
            yield max(status.next_wake - scaling.wake_ahead, now + _ROLLING / 10)


def needs_reconcile(observed: Observed, demands: Mapping[str, Demand]) -> bool:
    """Whether, since `observed`, a parked version has come to need a worker or an old one has drained."""
    for hash, demand in demands.items():
        if (record := observed.platform.records.get(hash)) is None:
            continue
        status = record.status
        if status.parked and (demand.has_work or demand.next_wake != status.next_wake):
            return True
        if status.phase in ("Draining", "Failed", "Retired") and demand.has_runs != (status.open_runs > 0):
            return True
    return False
