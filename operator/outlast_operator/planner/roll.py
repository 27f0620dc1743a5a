"""Rolls a version's workers onto a source: its first, a new image with the same hash, or a hotfix.

inspected, same hash -> Replaying -> Starting -> `status.serving`
              \\-------------\\----------\\-----> Refused, and the source that served goes on
"""

from datetime import timedelta
from typing import Literal

from outlast_operator.actions import RunWorkers
from outlast_operator.formatting import short
from outlast_operator.jobs import Inspected, InspectJob, JobState, Replayed, ReplayJob
from outlast_operator.planner.draft import UNREGISTERED, Draft, Version, worth_retrying
from outlast_operator.spec import Source
from outlast_operator.status import Cause, Roll

_REGISTERS_WITHIN = timedelta(seconds=30)


def advance(draft: Draft, version: Version) -> None:
    source = version.source
    is_target = version is draft.target
    in_use = is_target or draft.routes_to(version) or version.stored.open_runs > 0
    # A version about to take new runs must show ready workers, even if its source served before.
    needs_ready_worker = is_target and not draft.routes_to(version) and not version.ready
    if source is None or not in_use or (source == version.status.serving and not needs_ready_worker):
        version.amend(roll=None)
        return
    if _is_stale(draft, version.status.roll, source):
        version.amend(roll=None)
        _begin(draft, version, source)
    if stage_of(version) == "Replaying":
        _replay(draft, version)
    if stage_of(version) == "Starting":
        _start(draft, version)


def stage_of(version: Version) -> Literal["Replaying", "Starting", "Refused"] | None:
    return version.status.roll.stage if version.status.roll else None


def source_to_run(version: Version) -> Source | None:
    if stage_of(version) == "Starting":
        return version.source
    return version.status.serving or version.source


def replay_gate(draft: Draft, version: Version, source: Source) -> JobState | None:
    """How a sample of the version's open runs replays on `source`, or None until that is known."""
    sample = draft.spec.rollout.replay_sample
    has_runs_to_try = sample > 0 and version.stored.open_runs > 0
    if not has_runs_to_try:
        return Replayed()
    results = draft.desired.member.results if draft.desired.member else None
    if results and results.replay and version is draft.target:  # Its set has replayed them.
        return results.replay
    return draft.result_of(ReplayJob(source, version.hash, sample))


def _is_stale(draft: Draft, roll: Roll | None, source: Source) -> bool:
    if roll is None or roll.source != source.digest:
        return True
    return roll.cause is not None and worth_retrying(roll.cause, roll.since, draft.now)


def _begin(draft: Draft, version: Version, source: Source) -> None:
    if version.status.serving in (None, source):
        _enter(draft, version, "Starting")
    elif version is draft.target:
        _enter(draft, version, "Replaying")
    else:
        _inspect_hotfix(draft, version, source)


def _inspect_hotfix(draft: Draft, version: Version, source: Source) -> None:
    match draft.result_of(InspectJob(source)):
        case Inspected(hash, pinned_image, _, release, released) if version.hash in (hash, released):
            version.source = source.as_inspected(pinned_image or source.image, release)
            _enter(draft, version, "Replaying")
        case Inspected(hash):
            message = (
                f"the edited source hashes to {short(hash)}, not {short(version.hash)}: a hotfix may "
                "change activities and dependencies, but not the workflow"
            )
            _refuse(draft, version, Cause(reason="HashMismatch", message=message))
        case Cause() as cause:
            _refuse(draft, version, cause)
        case _:
            pass


def _replay(draft: Draft, version: Version) -> None:
    assert version.source is not None
    match replay_gate(draft, version, version.source):
        case Replayed():
            _enter(draft, version, "Starting")
        case Cause() as cause:
            _refuse(draft, version, cause)
        case _:
            pass


def _start(draft: Draft, version: Version) -> None:
    roll, workers = version.status.roll, version.workers
    assert roll is not None and version.source is not None
    run = RunWorkers(version.hash, version.source, None)
    if version.ready:
        if version.status.serving not in (None, version.source):
            draft.announce("Rolled", f"{version} runs the new source, and so do its open runs")
        version.amend(serving=version.source, roll=None)
    elif cause := draft.start_failure(f"the workers of {version}", workers, run, roll.since):
        _refuse(draft, version, cause)
    elif version is draft.target and workers is not None:
        # A worker registers its version before it is ready.
        is_elsewhere = workers.runs(version.source) and draft.now - roll.since >= _REGISTERS_WITHIN
        if obstacle := UNREGISTERED if is_elsewhere else workers.obstacle:
            draft.obstacles.append(obstacle.about(version))


def _refuse(draft: Draft, version: Version, cause: Cause) -> None:
    _enter(draft, version, "Refused", cause)
    if version is not draft.target:
        draft.announce("HotfixRefused", f"{version}: {cause.message}", warning=True)
        return
    draft.give_up(cause)
    if version.status.serving is not None:
        version.source = version.status.serving
        version.amend(roll=None)


def _enter(
    draft: Draft,
    version: Version,
    stage: Literal["Replaying", "Starting", "Refused"],
    cause: Cause | None = None,
) -> None:
    assert version.source is not None
    version.amend(roll=Roll(source=version.source.digest, stage=stage, since=draft.now, cause=cause))
