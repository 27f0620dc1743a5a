"""Finds the version that the spec asks for, by running an inspect job on its source."""

from outlast_operator.jobs import Inspected, InspectJob, JobState, Running
from outlast_operator.planner.draft import Draft, Version, worth_retrying
from outlast_operator.status import Cause, Target


def resolve(draft: Draft) -> None:
    if draft.desired.deleting or draft.desired.invalid or _setback_applies(draft):
        return
    draft.amend(setback=None)
    target = _inspected(draft)
    if target is None:
        return
    if target.hash not in draft.versions:
        draft.versions[target.hash] = Version(target.hash, draft.platform, draft.stored)
    version = draft.target = draft.versions[target.hash]
    version.source = draft.spec.source.as_inspected(target.image, target.release)
    version.amend(cause=None)
    if version.status.roll is not None and version.status.roll.stage == "Refused":
        version.amend(roll=None)


def _setback_applies(draft: Draft) -> bool:
    setback = draft.status.setback
    return (
        setback is not None
        and (setback.generation == draft.desired.generation or setback.spec == draft.desired.spec_digest)
        and not worth_retrying(setback.cause, setback.at, draft.now)
    )


def _inspected(draft: Draft) -> Target | None:
    """A source is inspected once, so an image tag that moves later changes nothing."""
    source = draft.spec.source
    if draft.status.target is not None and draft.status.target.source == source.digest:
        return draft.status.target
    draft.amend(target=None)
    match _inspection(draft):
        case Inspected(hash, pinned_image, schedules, release, released_hash):
            image = pinned_image or source.image
            target = Target(
                source=source.digest, hash=hash, image=image, schedules=schedules, release=release
            )
            draft.amend(target=target)
            # Runs that release 0.1.0 left with no source, as after an `Orphan`, go on with the same code.
            orphan = draft.versions.get(released_hash or "")
            if orphan is not None and orphan.source is None and orphan.stored.open_runs:
                orphan.source = source.as_inspected(image, release)
        case Cause() as cause:
            draft.give_up(cause)
        case _:
            job = draft.platform.jobs.get(InspectJob(source).key)
            detail = f": {job.waits_for}" if isinstance(job, Running) and job.waits_for else ""
            draft.progress = f"inspecting {source.entrypoint}{detail}"
    return draft.status.target


def _inspection(draft: Draft) -> JobState | None:
    """A set inspects its source once for all its workflows, and tells each the result."""
    source, member = draft.spec.source, draft.desired.member
    if member is None:
        return draft.result_of(InspectJob(source))
    return member.results.inspection if member.results and member.results.source == source.digest else None
