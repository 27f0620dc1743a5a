"""Runs one inspect job and at most one replay job for a deploy, on behalf of all the set's workflows."""

from outlast_operator import actions as a
from outlast_operator.formatting import counted, slug
from outlast_operator.jobs import (
    Inspected,
    InspectedSet,
    InspectJob,
    Job,
    JobState,
    ReplayedSet,
    ReplaySetJob,
    Running,
    Sample,
)
from outlast_operator.membership import Found
from outlast_operator.planner.draft import amended, deadline_cause, worth_retrying
from outlast_operator.sets.documents import SetTarget, spec_from
from outlast_operator.sets.draft import SetDraft
from outlast_operator.status import Cause, Setback


def advance(draft: SetDraft) -> None:
    desired, setback = draft.desired, draft.status.setback
    if not desired.exists or desired.deleting or desired.invalid:
        return
    is_same_spec = setback is not None and setback.spec == desired.spec_digest
    if setback and is_same_spec and not worth_retrying(setback.cause, setback.at, draft.now):
        return
    draft.amend(setback=None)
    if draft.status.target is None or draft.status.target.source != desired.source_digest:
        draft.amend(target=None)
        _inspect(draft)
    if (target := draft.status.target) is None:
        return
    if target.replayed_under is None:
        _replay(draft, target)
    elif target.replayed_under != desired.spec_digest:
        # A changed spec is another try for the members whose runs drifted. They then run their own jobs.
        passed = tuple(name for name in target.replayed if name not in target.drifts)
        draft.amend(target=amended(target, replayed_under=desired.spec_digest, replayed=passed, drifts={}))


def _inspect(draft: SetDraft) -> None:
    desired, source = draft.desired, draft.desired.spec.source
    match _result_of(draft, InspectJob(source)):
        case InspectedSet(workflows, pinned_image, release):
            found = {name: _found(each) for name, each in workflows.items()}
            image = pinned_image or source.image
            draft.amend(target=SetTarget(source=source.digest, image=image, release=release, workflows=found))
            draft.announce("Inspected", f"{source.entrypoint} has {counted(len(found), 'workflow')}")
        case Cause() as cause:
            setback = Setback(
                generation=desired.generation, spec=desired.spec_digest, cause=cause, at=draft.now
            )
            draft.amend(setback=setback)
        case _:
            draft.progress = "Inspecting", f"inspecting {source.entrypoint}"


def _found(state: Inspected | Cause) -> Found:
    if isinstance(state, Cause):
        return Found(cause=state)
    return Found(hash=state.hash, released_hash=state.released_hash, schedules=state.schedules)


def _replay(draft: SetDraft, target: SetTarget) -> None:
    """If this job fails, each member runs one of its own, so that the fault stays with its workflow."""
    source = draft.desired.spec.source.as_inspected(target.image, target.release)
    samples = _samples(draft, target)
    result = _result_of(draft, ReplaySetJob(source, samples)) if samples else ReplayedSet({})
    if result is None:
        draft.progress = "Replaying", "open runs are being replayed against the new source"
        return
    results = result.workflows if isinstance(result, ReplayedSet) else {}
    drifts = {name: each for name, each in results.items() if isinstance(each, Cause)}
    done = {"replayed_under": draft.desired.spec_digest, "replayed": tuple(sorted(results)), "drifts": drifts}
    draft.amend(target=amended(target, **done))


def _samples(draft: SetDraft, target: SetTarget) -> tuple[Sample, ...]:
    """Of the versions with open runs that are about to be given this source."""
    spec, samples = draft.desired.spec, []
    for name, found in target.workflows.items():
        size = spec_from(spec.source, spec.policy_of(name)).rollout.replay_sample
        for deployed in dict.fromkeys((name, slug(name))):
            view = draft.platform.workflows.get(deployed)
            results = view.spec.member.results if view and view.spec.member else None
            is_new = results is None or results.source != target.source
            if size and view and is_new and view.open_runs.get(found.hash):
                samples.append(Sample(deployed, found.hash, size))
    return tuple(samples)


def _result_of(draft: SetDraft, job: Job) -> JobState | None:
    """Until the job has a result, this returns None, and the plan starts or keeps the job."""
    failure = draft.failures.get(a.key_of(a.StartJob(job)))
    refusal = failure.cause if failure and failure.refused and failure.held else None
    state = draft.platform.jobs.get(job.key) or refusal
    if state is not None and not isinstance(state, Running):
        return state
    deadline = draft.desired.defaults.rollout.progress_deadline
    if state is not None and draft.now - state.since >= deadline:
        return deadline_cause(f"the job {job.key} did not end", deadline, state)
    if state is not None and state.obstacle is not None:
        draft.troubles.append(state.obstacle.about(f"the job {job.key}"))
    draft.jobs[job.key] = job
    return None
