"""A staged roll: under `rollout.steps`, a new source with the current hash proves itself beside the old.

Replaying -> Starting -> Canary, step by step -> handed to `roll`, which replaces the version's workers

Until then the version keeps the source that serves, so a failure only has to remove the canary workers.
"""

from math import ceil

from outlast_operator.actions import RunCanary
from outlast_operator.jobs import Replayed
from outlast_operator.planner import steps
from outlast_operator.planner.draft import Draft, Version, amended
from outlast_operator.planner.roll import replay_gate
from outlast_operator.spec import Source
from outlast_operator.status import Cause, Outcomes, Roll, StagedRoll

_FAULTS_OF_THE_SOURCE = ("WorkerCrashed", "OutOfMemory")


def advance(draft: Draft) -> None:
    version, roll = draft.target, draft.status.staged_roll
    source = version.source if version else None
    if source is None or roll is None or roll.source != source.digest:
        roll = None
        _end(draft)
    if version is None or source is None or not _is_staged(draft, version, source, begun=roll is not None):
        _end(draft)
        return

    version.staged, version.source = source, version.status.serving
    roll = roll or StagedRoll(source=source.digest, stage="Replaying", since=draft.now)
    match _next(draft, version, source, roll):
        case StagedRoll() as roll:
            draft.amend(staged_roll=roll)
            return
        case steps.Passed():
            version.source = source
            version.amend(roll=Roll(source=source.digest, stage="Starting", since=draft.now))
        case Cause() as cause:
            draft.give_up(cause)
    version.staged = None
    _end(draft)


def size(draft: Draft, version: Version) -> None:
    """The canary workers' count follows their weight. It never falls, so that no busy one is stopped."""
    roll, progress, workers = draft.status.staged_roll, draft.status.canary, version.canary_workers
    if version.staged is None or roll is None or roll.stage == "Replaying":
        return
    share = ceil(version.status.replicas * (progress.weight if progress else 0) / 100)
    version.run_canary = RunCanary(
        version.hash, version.staged, max(share, (workers and workers.replicas) or 1)
    )


def _is_staged(draft: Draft, version: Version, source: Source, *, begun: bool) -> bool:
    has_passed = version.status.roll is not None and version.status.roll.source == source.digest
    # Where no old worker can start, there is nothing to compare with or to go back to.
    is_down = not version.has_worker and version.workers is not None and version.workers.failure is not None
    return (
        bool(draft.spec.rollout.steps)
        and version.hash == draft.route.current
        and version.status.serving not in (None, source)
        and not has_passed
        and (begun or not is_down)
    )


def _next(
    draft: Draft, version: Version, source: Source, roll: StagedRoll
) -> StagedRoll | steps.Passed | Cause:
    workers, counted = version.canary_workers, (version.stored.canary_outcomes, version.stored.outcomes)
    if roll.stage == "Replaying":
        result = replay_gate(draft, version, source)
        if not isinstance(result, Replayed):
            draft.progress = f"{version}: open runs are being replayed against the new source"
            return result if isinstance(result, Cause) else roll
        roll = amended(roll, stage="Starting", since=draft.now)

    has_taken_runs = draft.status.canary is not None and draft.status.canary.source == source.digest
    if has_taken_runs and (cause := _verdict_without_runs(draft, version)):
        return cause
    # With no canary worker the old source takes every run, and those must not count for the new one.
    if roll.stage == "Canary" and (workers is None or not workers.serving):
        roll = amended(roll, stage="Starting", since=draft.now)

    if roll.stage == "Starting":
        if workers is None or not workers.runs(source):
            draft.progress = f"{version}: waiting for the canary workers to be ready"
            who, run = f"the canary workers of {version}", RunCanary(version.hash, source, 1)
            cause = draft.start_failure(who, workers, run, roll.since)
            if cause is None and workers is not None and workers.obstacle is not None:
                draft.obstacles.append(workers.obstacle.about(who))
            return cause or roll
        if draft.status.canary is not None:
            draft.amend(canary=amended(draft.status.canary, step_since=draft.now))
        roll, counted = amended(roll, stage="Canary", since=draft.now), (Outcomes(), Outcomes())

    step = steps.advance(draft, version, *counted)
    return step if isinstance(step, steps.Passed | Cause) else roll


def _verdict_without_runs(draft: Draft, version: Version) -> Cause | None:
    """Once the canary workers have taken runs, a crash is the source's fault, and it is not tried again."""
    failure = version.canary_workers.failure if version.canary_workers else None
    if failure is not None and failure.reason in _FAULTS_OF_THE_SOURCE:
        return steps.rolled_back(version, failure.message)
    return steps.abort_of(draft, version)


def _end(draft: Draft) -> None:
    draft.amend(staged_roll=None)
    if draft.status.canary is not None and draft.status.canary.source is not None:
        draft.amend(canary=None)
