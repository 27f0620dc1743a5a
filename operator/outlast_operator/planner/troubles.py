"""Finds what keeps a workflow from being `Ready`: runs that cannot get a worker, and actions that fail."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from outlast_operator.formatting import counted
from outlast_operator.observed import ActionKey, Failure
from outlast_operator.planner.draft import Draft, Version
from outlast_operator.status import Cause

_ATTEMPTS_BEFORE_STALLING = 3
_STARTS_WORKERS = ("WriteVersion", "RunWorkers", "Assign")
_TOO_OLD = Cause(
    reason="WorkersTooOld",
    message="a later release of Outlast began some of its runs, and these workers cannot replay them; "
    "give it an image of that release",
)


@dataclass(frozen=True)
class Trouble:
    cause: Cause
    version: Version | None = None
    strands: bool = False
    """The version has open runs or takes new ones, and cannot get a worker."""
    stalls: bool = True
    """False for an action that has failed only once or twice, as it may for no lasting reason."""

    def __str__(self) -> str:
        return f"{self.version}: {self.cause.message}" if self.version else self.cause.message


def find(draft: Draft, failing: Sequence[ActionKey]) -> list[Trouble]:
    """The worst first."""
    stranded = [
        Trouble(cause, version, strands=True)
        for version in draft.versions.values()
        if _is_in_use(draft, version) and (cause := _why_stranded(draft, version))
    ]
    said = {(each.cause.reason, str(each)) for each in stranded}
    obstacles = [Trouble(cause) for cause in draft.obstacles if (cause.reason, cause.message) not in said]
    upkeep = [Trouble(draft.platform.trouble)] if draft.platform.trouble else []
    found = [*stranded, *_failed_actions(draft, failing), *upkeep, *obstacles]
    return sorted(found, key=lambda each: (not each.stalls, not each.strands))


def stalls(failure: Failure) -> bool:
    return failure.refused or failure.attempts >= _ATTEMPTS_BEFORE_STALLING


def _is_in_use(draft: Draft, version: Version) -> bool:
    return not version.gone and (version.stored.open_runs > 0 or draft.routes_to(version))


def _why_stranded(draft: Draft, version: Version) -> Cause | None:
    workers, stored = version.workers, version.stored
    if version.source is None:
        is_inspecting = draft.target is None and any(key.startswith("inspect") for key in draft.jobs)
        if stored.live_workers or is_inspecting:  # Someone runs its workers by hand, or the spec may be it.
            return None
        message = (
            f"it has {counted(stored.open_runs, 'open run')} and no source to start workers from; "
            "apply its WorkflowVersion or its code again, or move its runs"
        )
        return Cause(reason="SourceMissing", message=message)
    if stored.workers_too_old and version.status.roll is None:
        return _TOO_OLD
    if workers is None or version.has_worker or workers.replicas == 0:
        return None
    if workers.failure is None and workers.unready_since and draft.too_late(workers.unready_since):
        return draft.deadline_cause("no worker became ready", workers.obstacle)
    return workers.failure or workers.obstacle


def _failed_actions(draft: Draft, failing: Sequence[ActionKey]) -> Iterator[Trouble]:
    for key in failing:
        failure, version = draft.failures[key], draft.versions.get(key.hash or "")
        needs_worker = version is not None and version.status.replicas > 0 and not version.has_worker
        strands = bool(
            version and needs_worker and _is_in_use(draft, version) and key.action in _STARTS_WORKERS
        )
        yield Trouble(failure.cause, version, strands and stalls(failure), stalls(failure))
