"""Rebuilds from Postgres what the platform has lost, and says what Postgres must keep for that."""

from outlast._model.records import Need
from outlast_operator.needs import needs_of
from outlast_operator.observed import Route
from outlast_operator.planner.draft import Draft, Version
from outlast_operator.planner.roll import stage_of
from outlast_operator.spec import Source
from outlast_operator.status import CANARY_VERDICTS, Cause, RolloutState

_FAILED_EARLIER = Cause(reason="RolledBack", message="it was rolled back before its WorkflowVersion was lost")


def restore(draft: Draft) -> None:
    is_new_here = draft.status.database is None or draft.status.database.id != draft.stored.identity.id
    draft.amend(database=draft.stored.identity)
    if (state := draft.stored.rollout) is not None and not draft.desired.deleting:
        is_same_source = state.source == draft.desired.source_digest
        if is_new_here:
            draft.amend(declared_schedules=state.declared_schedules)
        if is_new_here and is_same_source:
            _restore_rollout(draft, state)
        # A deletion takes the route away. If the same source is applied again, the deletion was a mistake.
        current = draft.versions.get(state.current or "")
        if draft.route.current is None and is_same_source and current and _can_serve_again(current):
            draft.route = Route(current.hash)
    for version in draft.versions.values():
        _restore_version(draft, version)


def source_to_keep(draft: Draft, version: Version) -> Source | None:
    is_open = version.registered and (not version.stored.closed or draft.routes_to(version))
    return (version.status.serving or version.source) if is_open else None


def needs_to_keep(draft: Draft, version: Version, kept: Source) -> frozenset[Need]:
    """Also those of a source that is still on its way in: a staged roll may wait for days."""
    incoming = version.source if stage_of(version) in ("Replaying", "Starting") else None
    return draft.platform.needs.union(*map(needs_of, filter(None, (kept, incoming, version.staged))))


def state_to_keep(draft: Draft) -> RolloutState | None:
    if draft.released and all(version.stored.closed for version in draft.versions.values()):
        return None
    if draft.desired.deleting or draft.desired.invalid:
        return draft.stored.rollout
    status, before = draft.status, draft.stored.rollout
    cause = status.setback.cause if status.setback else None
    return RolloutState(
        source=draft.desired.source_digest,
        current=draft.route.current or (before.current if before and draft.postponed else None),
        declared_schedules=status.declared_schedules,
        verdict=cause if cause and cause.reason in CANARY_VERDICTS else None,
        # Without the target, a canary would begin again, and an abort that is not yet acted on would be lost.
        target=status.target if status.canary else None,
        canary=status.canary,
        staged_roll=status.staged_roll if status.canary else None,
        workflow_set=draft.spec.workflow_set,
    )


def may_be_wanted_back(draft: Draft, version: Version) -> bool:
    """Whether it was current when the Workflow was deleted, and that deletion has left runs open."""
    state = draft.stored.rollout
    was_current = draft.desired.deleting and state is not None and state.current == version.hash
    return was_current and state_to_keep(draft) is not None


def _restore_rollout(draft: Draft, state: RolloutState) -> None:
    if state.verdict is not None:
        draft.set_back(state.verdict)
    elif state.canary is not None:
        draft.amend(target=state.target, canary=state.canary, staged_roll=state.staged_roll)


def _can_serve_again(version: Version) -> bool:
    return version.registered and (version.source or version.stored.source) is not None


def _restore_version(draft: Draft, version: Version) -> None:
    """For a version with no WorkflowVersion, or with one that was applied from an export, without status."""
    kept, stored = version.stored.source, version.stored
    if kept is None or version.status.phase_since is not None:
        return
    if stored.closed and not draft.routes_to(version):
        return
    if version.source is None:
        version.source = kept
        draft.announce("Rebuilt", f"{version} is rebuilt from its source in Postgres")
    # One worker starts even if no run needs it yet, to show that all which the source names is still there.
    cause = _FAILED_EARLIER if stored.phase == "Failed" else None
    version.amend(serving=kept, phase=stored.phase, cause=cause, replicas=1)
