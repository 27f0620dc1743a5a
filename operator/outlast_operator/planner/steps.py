"""Walks a canary through `rollout.steps`. It is a new version, or in a staged roll a new source."""

from dataclasses import dataclass

from outlast_operator.formatting import span
from outlast_operator.planner.analysis import Bad, Undecided, judge
from outlast_operator.planner.draft import Draft, Version, amended
from outlast_operator.status import CanaryProgress, Cause, Outcomes


@dataclass(frozen=True)
class Passed:
    """The canary has passed its last step."""


def advance(
    draft: Draft, version: Version, outcomes: Outcomes, baseline: Outcomes
) -> CanaryProgress | Passed | Cause:
    """The step that the canary is at, which is also put in status. A `Cause` is why it is rolled back."""
    progress, source = draft.status.canary, version.staged.digest if version.staged else None
    if progress is None or (progress.hash, progress.source) != (version.hash, source):
        first = CanaryProgress(
            hash=version.hash, source=source, step=0, weight=0, since=draft.now, step_since=draft.now
        )
        return _enter(draft, version, first)

    steps = draft.spec.rollout.steps
    index = min(progress.step, len(steps) - 1)
    step = steps[index]
    decision = version.stored.decision
    verb = decision.verb if decision and decision.at > progress.step_since else None
    if progress.earlier is not None:
        outcomes, baseline = outcomes + progress.earlier[0], baseline + progress.earlier[1]
    against = "the old source" if source else "the current version"
    verdict = judge(outcomes, baseline, draft.spec.rollout.analysis, against)

    if cause := abort_of(draft, version):
        return cause
    if isinstance(verdict, Bad) and verb is None:
        return rolled_back(version, verdict.why)

    if version.status.roll is not None and not source:
        waits_for = "its new source"
    elif verb is not None:
        waits_for = None
    elif step.manual:
        waits_for = "`outlast versions promote`"
    elif draft.now - progress.step_since < step.pause:
        waits_for = f"a pause of {span(step.pause)}"
    elif source and step.weight == 0:  # A start can name a version but not a source, so no run would come.
        waits_for = None
    else:
        waits_for = verdict.needs if isinstance(verdict, Undecided) else None

    # A staged roll tells the two sides' runs apart by the weight, so a new weight begins a new count.
    recounted = amended(progress, step_since=draft.now, earlier=(outcomes, baseline) if source else None)
    if waits_for is not None:
        progress = recounted if source and step.weight != progress.weight else progress
        progress = amended(progress, step=index, weight=step.weight)
        draft.amend(canary=progress)
        draft.progress = f"{_describe(draft, version, progress)}, and waits for {waits_for}"
        return progress
    if verb == "promote_fully" or index + 1 == len(steps):
        return Passed()
    return _enter(draft, version, amended(recounted, step=index + 1))


def abort_of(draft: Draft, version: Version) -> Cause | None:
    progress, decision = draft.status.canary, version.stored.decision
    if progress and decision and decision.verb == "abort" and decision.at > progress.since:
        return Cause(reason="CanaryAborted", message=f"the canary, {_name(version)}, was aborted")
    return None


def rolled_back(version: Version, why: str) -> Cause:
    return Cause(reason="CanaryFailed", message=f"the canary, {_name(version)}, was rolled back: {why}")


def _enter(draft: Draft, version: Version, progress: CanaryProgress) -> CanaryProgress:
    progress = amended(progress, weight=draft.spec.rollout.steps[progress.step].weight)
    draft.amend(canary=progress)
    draft.progress = _describe(draft, version, progress)
    draft.announce("CanaryStep", draft.progress)
    return progress


def _name(version: Version) -> str:
    return f"the new source of {version}" if version.staged else str(version)


def _describe(draft: Draft, version: Version, progress: CanaryProgress) -> str:
    runs = "its runs" if version.staged else "new runs"
    step = f"step {progress.step + 1} of {len(draft.spec.rollout.steps)}"
    return f"{_name(version)} takes {progress.weight}% of {runs} ({step})"
