"""The plan while Postgres cannot be read: open runs are unknown, so nothing is scaled down or removed."""

from datetime import datetime

from outlast_operator.actions import (
    Action,
    Announce,
    DeleteVersion,
    Release,
    RemoveJob,
    RemoveWorkers,
    RunWorkers,
    WriteStatus,
)
from outlast_operator.observed import Desired, Outage, Platform
from outlast_operator.planner.report import RELEASE_ADVICE, in_state

_REASON = "DatabaseUnreachable"


def plan(desired: Desired, platform: Platform, outage: Outage, now: datetime) -> list[Action]:
    if desired.deleting and desired.spec.deletion_policy == "Orphan":
        # Orphan needs no database, so a Workflow can still be deleted when Postgres is gone for good.
        return [
            *map(RemoveWorkers, sorted(platform.workers)),
            *map(DeleteVersion, sorted(platform.records)),
            *map(RemoveJob, sorted(platform.jobs)),
            Release(),
        ]
    actions: list[Action] = [
        RunWorkers(hash, record.status.serving, None if desired.spec.scaling.external else replicas)
        for hash, record in sorted(platform.records.items())
        if hash not in platform.workers and record.status.serving and (replicas := record.status.replicas)
    ]
    message = f"Postgres cannot be read, so nothing is rolled out, scaled down or removed: {outage.message}"
    if desired.deleting:
        message += f"; {RELEASE_ADVICE} Orphan"
    status = in_state(platform.status, desired, now, "Reconciling", _REASON, message)
    if status != platform.status:
        actions.append(WriteStatus(status))
    if all(condition.reason != _REASON for condition in platform.status.conditions):
        actions.append(Announce(_REASON, message, warning=True))
    return actions
