"""Turns the difference between a draft and the observed state into actions, safe to interrupt anywhere.

A WorkflowVersion is written before its workers exist, and deleted after they are gone. Status is written
after what it reports, and a job is removed only once status holds its result.
"""

from collections.abc import Iterator

from outlast_operator.actions import (
    Action,
    DeleteVersion,
    Forget,
    Release,
    RemoveJob,
    RemoveWorkers,
    Retire,
    SetPhase,
    SetRoute,
    SetSchedules,
    StartJob,
    WriteStatus,
    WriteVersion,
    WriteVersionStatus,
)
from outlast_operator.planner.draft import Draft
from outlast_operator.spec import VersionSpec


def between(draft: Draft) -> list[Action]:
    return [*_build(draft), *_store(draft), *_remove(draft), *_record(draft)]


def _build(draft: Draft) -> Iterator[Action]:
    if draft.released:
        return
    yield from (StartJob(job) for key, job in draft.jobs.items() if key not in draft.platform.jobs)
    for version in draft.versions.values():
        record, run, workers = draft.platform.records.get(version.hash), version.run, version.workers
        if version.source is not None and (record is None or record.spec.source != version.source):
            yield WriteVersion(VersionSpec.of(draft.desired.name, version.hash, version.source))
        if run and (not workers or (workers.source, workers.replicas) != (run.source.digest, run.replicas)):
            yield run


def _store(draft: Draft) -> Iterator[Action]:
    if draft.route != draft.stored.route:
        yield SetRoute(draft.route)
    if draft.schedules != draft.stored.schedules:
        yield SetSchedules(draft.schedules)
    yield from draft.drains
    for version in draft.versions.values():
        # `SetRoute` and `Retire` already set the phase of the versions that they touch.
        if draft.routes_to(version) or Retire(version.hash) in draft.drains:
            continue
        was_routed = version.hash in (draft.stored.route.current, draft.stored.route.canary)
        label = "Draining" if was_routed else version.stored.phase
        if version.registered and not version.pruned and label != version.status.phase:
            yield SetPhase(version.hash, version.status.phase)


def _remove(draft: Draft) -> Iterator[Action]:
    for version in draft.versions.values():
        if version.gone and version.workers is not None:
            yield RemoveWorkers(version.hash)
        if version.pruned and version.registered and version.stored.closed:
            yield Forget(version.hash)
        if version.pruned and version.hash in draft.platform.records:
            yield DeleteVersion(version.hash)


def _record(draft: Draft) -> Iterator[Action]:
    for version in draft.versions.values():
        record = draft.platform.records.get(version.hash)
        if version.source and not version.pruned and (record is None or record.status != version.status):
            yield WriteVersionStatus(version.hash, version.status)
    if draft.status != draft.platform.status and not draft.released:
        yield WriteStatus(draft.status)
    yield from draft.announcements
    yield from (RemoveJob(key) for key in draft.platform.jobs if draft.released or key not in draft.jobs)
    if draft.released:
        yield Release()
