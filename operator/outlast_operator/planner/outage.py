"""The plan while a workflow's runs are unknown: Postgres cannot be read, or its schema is another one.

Nothing is rolled out, scaled down or removed.
"""

from collections.abc import Mapping
from datetime import datetime

from outlast_operator import actions as a
from outlast_operator.observed import ActionKey, Desired, Failure, Outage, Platform, Stored
from outlast_operator.planner.draft import amended
from outlast_operator.planner.report import RELEASE_ADVICE, State, in_state
from outlast_operator.status import Cause, SchemaIdentity

ACCEPT_SCHEMA = "outlast.dev/accept-schema"


def other_schema(desired: Desired, platform: Platform, stored: Stored) -> Cause | None:
    """In another schema every version would look drained, and would be removed."""
    before, found = platform.status.database, stored.identity
    if desired.accepted_schema == found.id or (before is not None and before.id == found.id):
        return None
    # Release 0.1.0 recorded no identity, and a new Workflow has none. The versions in use tell instead.
    in_use = {hash for hash, record in platform.records.items() if record.status.open_runs}
    if before is None and (in_use | {platform.status.current_version}) - {None} <= stored.versions.keys():
        return None
    return schema_changed(before, found, "WorkflowSet" if desired.member else "Workflow")


def schema_changed(before: SchemaIdentity | None, found: SchemaIdentity, kind: str) -> Cause:
    origin = f"{before.name} (id {before.id})" if before else "another schema"
    message = (
        f"its runs are in {origin}, but the operator now reads {found.name} (id {found.id}), so nothing is "
        "rolled out, woken or removed. Set the database back, or restore a backup of the first into it. "
        f"To go on with what the second holds, annotate the {kind} with {ACCEPT_SCHEMA}={found.id}"
    )
    return Cause(reason="SchemaChanged", message=message)


def plan(
    desired: Desired,
    platform: Platform,
    why: Outage | Cause,
    failures: Mapping[ActionKey, Failure],
    now: datetime,
) -> list[a.Action]:
    def is_held(action: a.Action) -> bool:
        return a.key_of(action) in failures and failures[a.key_of(action)].held

    actions: list[a.Action] = []
    if desired.deleting and desired.spec.deletion_policy == "Orphan":
        # Orphan needs no database, so a Workflow can still be deleted when Postgres is gone for good.
        actions += map(a.RemoveCanary, sorted(platform.canaries))
        actions += map(a.RemoveWorkers, sorted(platform.workers))
        actions += map(a.DeleteVersion, sorted(platform.records))
        actions += [*map(a.RemoveJob, sorted(platform.jobs)), a.Release()]
        if not any(map(is_held, actions)):
            return actions
        actions = []

    state: State
    status = platform.status
    if isinstance(why, Outage):
        state, reason = "Reconciling", "DatabaseUnreachable"
        message = f"Postgres cannot be read, so nothing is rolled out, scaled down or removed: {why.message}"
        leaves_count = desired.spec.scaling.external and not status.autoscaled
        actions += (
            a.RunWorkers(hash, record.status.serving, None if leaves_count else record.status.replicas)
            for hash, record in sorted(platform.records.items())
            if hash not in platform.workers and record.status.serving and record.status.replicas
            if not record.status.serving.workflow_set
        )
    else:
        state, reason, message = "Stalled", why.reason, why.message
        stranded = sum(record.status.open_runs > 0 for record in platform.records.values())
        serving = {hash: workers.serving for hash, workers in platform.workers.items()}
        status = amended(
            status,
            stranded_versions=stranded,
            replicas=sum(serving.values()),
            current_replicas=serving.get(status.current_version or "", 0),
        )
    if desired.deleting:
        message += f"; {RELEASE_ADVICE} Orphan"
    write = a.WriteStatus(in_state(status, desired, now, state, reason, message))
    if write.status != platform.status and not is_held(write):
        actions.append(write)
        if all(condition.reason != reason for condition in platform.status.conditions):
            actions.append(a.Announce(reason, message, warning=True))
    return [action for action in actions if not is_held(action)]
