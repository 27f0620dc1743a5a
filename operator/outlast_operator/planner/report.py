"""Fills in status. Conditions follow kstatus. `Ready` means that every open run can get a worker."""

from collections.abc import Sequence
from datetime import datetime
from typing import Literal

from outlast_operator.actions import Announce
from outlast_operator.formatting import counted, short
from outlast_operator.observed import Desired
from outlast_operator.planner.draft import Draft, Version, amended
from outlast_operator.planner.roll import source_to_run, stage_of
from outlast_operator.planner.troubles import Trouble
from outlast_operator.status import Condition, VersionCondition, WorkflowStatus

State = Literal["Ready", "Reconciling", "Stalled"]
_STATES: tuple[State, ...] = ("Ready", "Reconciling", "Stalled")
_MESSAGES_SHOWN = 4

RELEASE_ADVICE = "to stop waiting, set spec.deletionPolicy to"


def describe(draft: Draft, troubles: Sequence[Trouble]) -> list[Announce]:
    """Returns the warnings that go with the Workflow's conditions."""
    versions, current = draft.versions.values(), draft.versions.get(draft.route.current or "")
    for version in versions:
        _set_condition(draft, version, next((t for t in troubles if t.version is version and t.stalls), None))
        _describe_version(draft, version)
    draft.amend(
        current_version=draft.route.current,
        open_runs=sum(version.stored.open_runs for version in versions),
        replicas=sum(version.status.replicas for version in versions),
        current_replicas=current.status.replicas if current else 0,
        draining_versions=len(_draining(draft)),
        stranded_versions=len({each.version for each in troubles if each.strands}),
    )
    draft.status = in_state(draft.status, draft.desired, draft.now, *_state(draft, troubles))
    return _warnings(draft, troubles)


def in_state(
    status: WorkflowStatus, desired: Desired, now: datetime, state: State, reason: str, message: str
) -> WorkflowStatus:
    conditions = conditions_for(status.conditions, desired.generation, now, state, reason, message)
    return amended(status, observed_generation=desired.generation, conditions=conditions)


def conditions_for(
    earlier: Sequence[Condition], generation: int, now: datetime, state: State, reason: str, message: str
) -> tuple[Condition, ...]:
    """Exactly one condition is true, and all three carry the reason."""
    before = {condition.type: condition for condition in earlier}
    conditions = []
    for type in _STATES:
        truth: Literal["True", "False"] = "True" if type == state else "False"
        unchanged = type in before and before[type].status == truth
        conditions.append(
            Condition(
                type=type,
                status=truth,
                reason=reason,
                message=message if type in (state, "Ready") else "",
                last_transition_time=before[type].last_transition_time if unchanged else now,
                observed_generation=generation,
            )
        )
    return tuple(conditions)


def _state(draft: Draft, troubles: Sequence[Trouble]) -> tuple[State, str, str]:
    target, setback, current = draft.target, draft.status.setback, draft.route.current
    causes = [amended(each.cause, message=str(each)) for each in troubles if each.stalls]
    if draft.desired.deleting:
        details = "; ".join(f"{version}: {_drain_detail(version)}" for version in _draining(draft))
        policies = "Orphan" if draft.spec.deletion_policy == "Cancel" else "Cancel or Orphan"
        advice = f"{RELEASE_ADVICE} {policies}"
        if draft.desired.member is not None:
            field = f"spec.workflows.{draft.desired.workflow}.deletionPolicy"
            advice = f"to stop waiting, set {field} to Cancel in its WorkflowSet"
        message = f"{details}; {advice}" if details else "no run is open"
        return "Reconciling", "Deleting", joined([message, *(each.message for each in causes)])
    if cause := draft.desired.invalid or (setback and setback.cause):
        is_stranded = any(each.strands and each.version and each.version.hash == current for each in troubles)
        serves = f" (version {short(current)} still serves)" if current and not is_stranded else ""
        causes.insert(sum(each.strands for each in troubles), amended(cause, message=cause.message + serves))
    if causes:
        return "Stalled", causes[0].reason, joined([each.message for each in causes])
    if troubles:
        return "Reconciling", "Retrying", joined([str(each) for each in troubles])
    if target is None:
        return "Reconciling", "Inspecting", draft.progress
    if target.hash == draft.route.canary:
        return "Reconciling", "Canary", draft.progress
    if draft.status.staged_roll is not None:
        return "Reconciling", draft.status.staged_roll.stage, draft.progress
    if target.status.roll is not None:
        return "Reconciling", target.status.roll.stage, f"{target}: {target.status.message}"
    if not target.has_worker and draft.spec.scaling.min_replicas > 0 and not draft.spec.scaling.external:
        return "Reconciling", "Starting", f"{target} has no ready worker"
    return "Ready", "Serving", f"{target} serves"


def joined(messages: Sequence[str]) -> str:
    rest = len(messages) - _MESSAGES_SHOWN
    return "; ".join([*messages[:_MESSAGES_SHOWN], *[f"and {rest} more"] * (rest > 0)])


def _set_condition(draft: Draft, version: Version, trouble: Trouble | None) -> None:
    before = version.status.conditions
    if trouble is None:
        version.amend(conditions=())
        return
    cause, since = trouble.cause, before[0].last_transition_time if before else draft.now
    version.amend(
        conditions=(VersionCondition(reason=cause.reason, message=cause.message, last_transition_time=since),)
    )
    if version.hash in draft.platform.records and not (before and before[0].reason == cause.reason):
        draft.announce(cause.reason, str(trouble), warning=True)


def _warnings(draft: Draft, troubles: Sequence[Trouble]) -> list[Announce]:
    """An Event for the worst trouble, unless it is in the conditions already or a version announces it."""
    worst = next((each for each in troubles if each.stalls), None)
    told = [Announce(each.reason, each.message, True) for each in draft.announcements]
    if worst is None or (warning := Announce(worst.cause.reason, str(worst), True)) in told:
        return []
    before = [each for each in draft.platform.status.conditions if each.reason != "Retrying"]
    is_known = any(each.reason == warning.reason or warning.message in each.message for each in before)
    return [] if is_known else [warning]


def _draining(draft: Draft) -> list[Version]:
    return [
        version
        for version in draft.versions.values()
        if version.stored.open_runs and version.status.phase in ("Draining", "Failed")
    ]


def _describe_version(draft: Draft, version: Version) -> None:
    stored, source = version.stored, source_to_run(version)
    # On a version that takes new runs, `next_wake` changes constantly, so it is left out unless parked.
    settled = not draft.routes_to(version) or version.status.parked
    if version.status.phase in ("Draining", "Failed") and stored.moves is not None:
        version.amend(moves=stored.moves)
    if stored.changes and not version.status.changes and version.source and not version.pruned:
        draft.announce("Changed", f"{version}, {stored.changes}")
    version.amend(
        changes=stored.changes,
        open_runs=stored.open_runs,
        runs=dict(stored.runs),
        oldest_run=stored.oldest_run,
        next_wake=stored.next_wake if settled else None,
        image_pinned=source is not None and "@sha256:" in source.image,
    )
    version.amend(message="; ".join(_remarks(draft, version)))


def _remarks(draft: Draft, version: Version) -> list[str]:
    status, workers = version.status, version.workers
    remarks = [status.cause.message] if status.cause else []
    match stage_of(version):
        case "Replaying":
            remarks.append("open runs are being replayed against the new source")
        case "Starting":
            detail = f": {workers.waits_for}" if workers and workers.waits_for else ""
            remarks.append(f"waiting for workers to be ready{detail}")
        case "Refused" if status.roll and status.roll.cause and status.roll.cause != status.cause:
            remarks.append(f"the edit was refused: {status.roll.cause.message}")
        case "Refused" | None:
            pass
    if not version.gone and workers and (cause := workers.failure or workers.obstacle):
        remarks.append(f"its workers do not start: {cause.message}")
    elif status.conditions:
        remarks.append(status.conditions[0].message)
    if differing := version.stored.differing_environment:
        remarks.append(f"its latest worker has another value than its first for {', '.join(differing)}")
    if version in _draining(draft):
        remarks.append(_drain_detail(version))
    return remarks


def _drain_detail(version: Version) -> str:
    stored, moves = version.stored, version.stored.moves
    by_status = ", ".join(f"{count} {status}" for status, count in sorted(stored.runs.items()))
    text = f"held by {counted(stored.open_runs, 'open run')} ({by_status})"
    if stored.oldest_run is not None:
        text += f", the oldest being {stored.oldest_run.id!r}"
    if moves is not None and moves.stayed:
        text += f"; {moves.stayed} cannot move"
    if version.status.overdue:
        text += "; past its drain deadline"
    return text
