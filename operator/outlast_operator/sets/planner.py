"""Every rule of a WorkflowSet, as one pure function. Each member is planned apart, as any Workflow is."""

from datetime import datetime, timedelta

from outlast_operator import actions as a
from outlast_operator.observed import Outage
from outlast_operator.planner.outage import schema_changed
from outlast_operator.sets import inspecting, members, pools, report
from outlast_operator.sets.actions import SetAction, WriteMember, WriteSetStatus, key_of
from outlast_operator.sets.draft import SetDraft
from outlast_operator.sets.observed import SetDesired, SetObserved, SetStored
from outlast_operator.status import Cause

_BUSY = timedelta(seconds=1)
_SERVING = timedelta(seconds=3)
_IDLE = timedelta(minutes=5)


def plan_set(desired: SetDesired, observed: SetObserved, now: datetime) -> list[SetAction]:
    """The next actions for one set. Plan again once they are carried out, or as soon as one fails."""
    draft, stored = SetDraft(desired, observed, now), observed.store
    unknown = stored if isinstance(stored, Outage) else _other_schema(draft, stored)
    if isinstance(stored, SetStored) and unknown is None:
        draft.amend(database=stored.identity)
        inspecting.advance(draft)
        pools.advance(draft, stored)
        members.advance(draft, stored.workflows | {load.workflow for load in stored.loads})
    elif desired.deleting:  # An `Orphan` needs no database.
        members.advance(draft, ())

    starts = [a.StartJob(job) for key, job in draft.jobs.items() if key not in draft.platform.jobs]
    effects: list[SetAction] = [*starts, *draft.effects]
    ends: list[SetAction] = [
        a.RemoveJob(key) for key in draft.platform.jobs if key not in draft.jobs and unknown is None
    ]
    is_free = desired.defaults.deletion_policy == "Orphan" or (unknown is None and not draft.status.sources)
    has_members = draft.members or any(isinstance(each, WriteMember) for each in effects)
    if desired.deleting and not has_members and is_free:
        ends.append(a.Release())
    failing = [key for key in map(key_of, (*effects, *ends)) if key in draft.failures]
    report.describe(draft, failing, unknown)

    def is_held(action: SetAction) -> bool:
        return key_of(action) in draft.failures and draft.failures[key_of(action)].held

    # A job's result would be lost, and an Event repeated, unless status is written first.
    if desired.exists and draft.status != draft.platform.status:
        write = WriteSetStatus(draft.status)
        ends = [] if is_held(write) else [write, *draft.announcements, *ends]
    return [action for action in (*effects, *ends) if not is_held(action)]


def _other_schema(draft: SetDraft, stored: SetStored) -> Cause | None:
    """In another schema no version would be assigned, and every pool would be removed."""
    found, accepted = stored.identity, draft.desired.accepted_schema
    known = (draft.status.database, *(view.status.database for view in draft.members.values()))
    before = next((each for each in known if each is not None and each.id != found.id), None)
    return None if before is None or accepted == found.id else schema_changed(before, found, "WorkflowSet")


def requeue_after(desired: SetDesired, observed: SetObserved) -> timedelta | None:
    """None once nothing is left of the set. Its members' passes and the watches report all other changes."""
    platform, stored = observed.platform, observed.store
    is_needed = isinstance(stored, Outage) or any(
        each.workflow in platform.workflows for each in stored.loads
    )
    if not (desired.exists or platform.pools or is_needed):
        return None
    if isinstance(stored, Outage) or platform.jobs:
        return _BUSY
    is_ready = any(each.type == "Ready" and each.status == "True" for each in platform.status.conditions)
    if not is_ready or any(each.replicas != 0 for each in platform.pools.values()):
        return _SERVING
    return _IDLE
