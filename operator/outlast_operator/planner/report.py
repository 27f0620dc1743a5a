"""Fills in status. Conditions follow kstatus, and draining versions do not make `Ready` false."""

from datetime import datetime
from typing import Literal

from outlast_operator.formatting import counted, short
from outlast_operator.observed import Desired
from outlast_operator.planner.draft import Draft, Version, amended
from outlast_operator.planner.roll import source_to_run, stage_of
from outlast_operator.status import Condition, WorkflowStatus

State = Literal["Ready", "Reconciling", "Stalled"]
_STATES: tuple[State, ...] = ("Ready", "Reconciling", "Stalled")

RELEASE_ADVICE = "to stop waiting, set spec.deletionPolicy to"


def describe(draft: Draft) -> None:
    versions = draft.versions.values()
    for version in versions:
        _describe_version(draft, version)
    draft.amend(
        current_version=draft.route.current,
        open_runs=sum(version.stored.open_runs for version in versions),
        replicas=sum(version.status.replicas for version in versions),
        draining_versions=len(_draining(draft)),
    )
    draft.status = in_state(draft.status, draft.desired, draft.now, *_state(draft))


def in_state(
    status: WorkflowStatus, desired: Desired, now: datetime, state: State, reason: str, message: str
) -> WorkflowStatus:
    """Exactly one condition is true, and all three carry the reason."""
    before = {condition.type: condition for condition in status.conditions}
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
                observed_generation=desired.generation,
            )
        )
    return amended(status, observed_generation=desired.generation, conditions=tuple(conditions))


def _state(draft: Draft) -> tuple[State, str, str]:
    target, setback, current = draft.target, draft.status.setback, draft.route.current
    if draft.desired.deleting:
        details = "; ".join(f"{version}: {_drain_detail(version)}" for version in _draining(draft))
        policies = "Orphan" if draft.spec.deletion_policy == "Cancel" else "Cancel or Orphan"
        message = f"{details}; {RELEASE_ADVICE} {policies}" if details else "no run is open"
        return "Reconciling", "Deleting", message
    if cause := draft.desired.invalid or (setback and setback.cause):
        serves = f" (version {short(current)} still serves)" if current else ""
        return "Stalled", cause.reason, cause.message + serves
    if target is None:
        return "Reconciling", "Inspecting", draft.progress
    if target.hash == draft.route.canary:
        return "Reconciling", "Canary", draft.progress
    if target.status.roll is not None:
        return "Reconciling", target.status.roll.stage, f"{target}: {target.status.message}"
    workers = target.workers
    if workers is None or workers.ready + workers.outdated == 0:
        if workers is not None and workers.failure is not None:
            return "Stalled", workers.failure.reason, f"{target}: {workers.failure.message}"
        if draft.spec.scaling.min_replicas > 0 and not draft.spec.scaling.external:
            return "Reconciling", "Starting", f"{target} has no ready worker"
    without_source = [version for version in _draining(draft) if version.source is None]
    return (
        "Ready",
        "Serving",
        "; ".join([f"{target} serves", *(f"{v}: {_drain_detail(v)}" for v in without_source)]),
    )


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
            remarks.append("waiting for workers to be ready")
        case "Refused" if status.roll and status.roll.cause and status.roll.cause != status.cause:
            remarks.append(f"the edit was refused: {status.roll.cause.message}")
        case None if workers and workers.failure and not version.gone:
            remarks.append(f"its workers do not start: {workers.failure.message}")
        case "Refused" | None:
            pass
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
    if version.source is None and version.workers is None:
        text += "; it has no WorkflowVersion to make workers from, so apply its code again or move its runs"
    return text
