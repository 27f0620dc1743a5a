"""Finds what keeps a workflow from being `Ready`: runs that cannot get a worker, and actions that fail."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import timedelta

from outlast_operator.formatting import counted
from outlast_operator.observed import ActionKey, Failure, Workers
from outlast_operator.planner.draft import UNREGISTERED, Draft, Version
from outlast_operator.status import Cause

_ATTEMPTS_BEFORE_STALLING = 3
_STARTS_WORKERS = ("WriteVersion", "RunWorkers", "Assign")
_UNCLAIMED_FOR = timedelta(minutes=1)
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
    found += [*_stuck_restarts(draft), *_refused_schedules(draft)]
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
    if workers is None:
        return None
    if workers.replicas == 0:  # A set's pool may have workers although this version asks for none.
        return (workers.failure or workers.obstacle) if version.source.workflow_set else None
    if not version.has_worker:
        return _why_unready(draft, workers)
    # Just after an outage, a ready worker may not have renewed its registration yet.
    is_unclaimed = stored.due_since is not None and draft.now - stored.due_since >= _UNCLAIMED_FOR
    return UNREGISTERED if is_unclaimed and not stored.live_workers else None


def _why_unready(draft: Draft, workers: Workers) -> Cause | None:
    if workers.failure is None and workers.unready_since and draft.too_late(workers.unready_since):
        return draft.deadline_cause("no worker became ready", workers)
    return workers.failure or workers.obstacle


def _stuck_restarts(draft: Draft) -> Iterator[Trouble]:
    """Earlier workers serve on, but those that replace them, as for new chart values, do not start."""
    for version in draft.versions.values():
        workers, serving = version.workers, version.status.serving
        if not (workers and serving and workers.source == serving.digest and _is_in_use(draft, version)):
            continue
        if workers.outdated and not workers.ready and (cause := _why_unready(draft, workers)):
            yield Trouble(cause.about("its workers cannot be replaced"), version)


def _refused_schedules(draft: Draft) -> Iterator[Trouble]:
    for schedule in draft.schedules:
        why = draft.stored.refused_inputs.get(schedule.name)
        if why and schedule in draft.stored.schedules:
            message = f"the schedule {schedule.name!r} cannot start a run: {why}"
            yield Trouble(Cause(reason="InvalidSchedule", message=message))


def _failed_actions(draft: Draft, failing: Sequence[ActionKey]) -> Iterator[Trouble]:
    for key in failing:
        failure, version = draft.failures[key], draft.versions.get(key.hash or "")
        needs_worker = version is not None and version.status.replicas > 0 and not version.has_worker
        strands = bool(
            version and needs_worker and _is_in_use(draft, version) and key.action in _STARTS_WORKERS
        )
        yield Trouble(failure.cause, version, strands and stalls(failure), stalls(failure))
