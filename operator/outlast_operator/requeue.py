"""When to reconcile a workflow again although no resource has changed: on a timer, or for its runs."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta

from outlast_operator.observed import Desired, Observed, Stored
from outlast_operator.planner.draft import RETRY_AFTER

_ROLLING = timedelta(seconds=1)
_SERVING = timedelta(seconds=3)
_IDLE = timedelta(minutes=5)
"""Only a safeguard: watches, notifications and the poll of demand report every change."""


@dataclass(frozen=True)
class Demand:
    """Whether a version's runs need workers. This is cheap enough to poll twice a second for all versions."""

    open_runs: int
    has_work: bool
    next_wake: datetime | None


def requeue_after(desired: Desired, observed: Observed, now: datetime) -> timedelta:
    soonest = min(_due_times(desired, observed, now), default=now + _IDLE)
    return min(soonest - now, _IDLE)


def _due_times(desired: Desired, observed: Observed, now: datetime) -> Iterator[datetime]:
    platform, scaling = observed.platform, desired.spec.scaling
    stored, setback, deadline = observed.store, platform.status.setback, desired.spec.drain.deadline
    if (
        not isinstance(stored, Stored)
        or platform.jobs
        or platform.status.canary
        or platform.status.staged_roll
    ):
        yield now + _ROLLING
    elif (
        desired.deleting
        or platform.trouble
        or stored.identity != platform.status.database
        or any(not each.closed and hash not in platform.records for hash, each in stored.versions.items())
    ):
        yield now + _SERVING
    if setback and setback.cause.transient:
        yield max(setback.at + RETRY_AFTER, now + _ROLLING)
    for record in platform.records.values():
        status = record.status
        if status.replicas or status.roll or status.overdue or (status.moves and status.moves.waiting):
            yield now + _SERVING
        if deadline and status.open_runs and status.phase_since and status.phase_since + deadline > now:
            yield status.phase_since + deadline
        if status.idle_since and status.idle_since + scaling.park_after > now:
            yield status.idle_since + scaling.park_after
        if status.parked and status.next_wake:
            yield max(status.next_wake - scaling.wake_ahead, now + _ROLLING / 10)


def needs_reconcile(observed: Observed, demands: Mapping[str, Demand]) -> bool:
    """Whether, since `observed`, a parked version's runs have changed or an old version has drained."""
    for hash, demand in demands.items():
        if (record := observed.platform.records.get(hash)) is None:
            continue
        status = record.status
        if status.parked and demand != Demand(status.open_runs, False, status.next_wake):
            return True
        if status.phase in ("Draining", "Failed", "Retired") and bool(demand.open_runs) != bool(
            status.open_runs
        ):
            return True
    return False
