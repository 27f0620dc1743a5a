"""Each version's phase, and what happens to those that take no new runs: drain, retire, prune.

Workers are removed only in a plan that has seen their version closed. So a start that races with
`Retire` either makes `Retire` fail or is routed to another version.
"""

from outlast_operator.actions import CancelRuns, OfferRuns, Retire
from outlast_operator.formatting import counted, span
from outlast_operator.planner.draft import Draft, Version
from outlast_operator.status import Moves, Phase


def advance(draft: Draft, version: Version) -> None:
    _enter(draft, version, _phase(draft, version))
    if draft.routes_to(version) or version is draft.target:
        version.amend(overdue=False, moves=None)
    elif version.stored.closed:
        version.gone = True
        version.amend(serving=None, roll=None, overdue=False)
    elif version.stored.open_runs == 0:
        draft.drains.append(Retire(version.hash))
    else:
        _move_or_cancel(draft, version)


def prune(draft: Draft) -> None:
    """Drops the oldest retired records past the history limit, and all once a deletion has drained."""
    versions = list(draft.versions.values())
    if draft.desired.deleting and (orphans(draft) or all(version.gone for version in versions)):
        draft.released = True
        for version in versions:
            version.gone = version.pruned = True
        return
    if draft.desired.invalid:
        return
    # A failed target's record explains the failure, so it is kept whatever the limit.
    explains = draft.status.target.hash if draft.status.target else None
    history = [version for version in versions if version.gone and version.hash != explains]
    recorded = [version for version in history if version.source is not None]
    recorded.sort(key=lambda version: version.status.phase_since or draft.now, reverse=True)
    kept = recorded[: draft.spec.history_limit]
    for version in history:
        version.pruned = version not in kept


def orphans(draft: Draft) -> bool:
    return draft.desired.deleting and draft.spec.deletion_policy == "Orphan"


def _phase(draft: Draft, version: Version) -> Phase:
    if version.hash == draft.route.current:
        return "Current"
    if version.hash == draft.route.canary:
        return "Canary"
    if version is draft.target:
        return "Pending"
    if version.status.cause is not None:
        return "Failed"
    if version.stored.closed:
        return "Retired"
    never_served = version.status.phase in ("Pending", "Retired") and version.stored.open_runs == 0
    return version.status.phase if never_served else "Draining"


def _enter(draft: Draft, version: Version, phase: Phase) -> None:
    if phase == version.status.phase and version.status.phase_since is not None:
        return
    version.amend(phase=phase, phase_since=draft.now)
    if version.source is None:
        return
    match phase:
        case "Pending":
            draft.announce("Pending", f"{version} is starting")
        case "Current":
            draft.announce("Promoted", f"{version} takes all new runs")
        case "Draining" if version.stored.open_runs:
            draft.announce("Draining", f"{version} keeps its {counted(version.stored.open_runs, 'open run')}")
        case "Retired":
            draft.announce("Retired", f"{version} has no open runs and is retired")
        case "Canary" | "Draining" | "Failed":
            pass


def _move_or_cancel(draft: Draft, version: Version) -> None:
    """Moves or cancels open runs, where the spec asks for that."""
    spec = draft.spec
    late = spec.drain.on_deadline if _overdue(draft, version) else None
    current = draft.route.current
    if draft.desired.deleting and spec.deletion_policy == "Cancel":
        draft.drains.append(CancelRuns(version.hash, "its workflow was deleted"))
    elif late == "Cancel":
        draft.drains.append(CancelRuns(version.hash, "its version passed the drain deadline"))
    elif current is not None and (late == "Move" or spec.open_runs == "MoveWhenCompatible"):
        moves = version.stored.moves or Moves()
        if version.stored.open_runs > moves.waiting + moves.stayed:
            draft.drains.append(OfferRuns(version.hash, current))


def _overdue(draft: Draft, version: Version) -> bool:
    deadline, since = draft.spec.drain.deadline, version.status.phase_since
    if deadline is None or since is None or draft.now - since < deadline:
        version.amend(overdue=False)
        return False
    if not version.status.overdue:
        runs = counted(version.stored.open_runs, "open run")
        message = f"{version} still has {runs} after drain.deadline ({span(deadline)})"
        draft.announce("DrainOverdue", message, warning=True)
        version.amend(overdue=True)
    return True
