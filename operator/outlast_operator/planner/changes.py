"""Turns the difference between a draft and the observed state into actions, safe to interrupt anywhere.

A WorkflowVersion is written before its workers exist, and deleted after they are gone. A source is in
Postgres before runs are routed to it. Status is written after what it reports, and a job is removed only
once status holds its result.

An action that has just failed is left out until its next try, and so is whatever must come after it.
"""

from collections.abc import Iterator, Sequence

from outlast_operator import actions as a
from outlast_operator.observed import ActionKey, Share, Workers
from outlast_operator.planner import recovery, sharing
from outlast_operator.planner.draft import Draft, Version
from outlast_operator.spec import VersionSpec


def effects(draft: Draft) -> list[a.Action]:
    """All that differs but for status, whether or not it has failed before."""
    return [*_build(draft), *_store(draft), *_remove(draft)]


def failing(draft: Draft, effects: Sequence[a.Action]) -> list[ActionKey]:
    """The actions that are still wanted, and failed the last time."""
    statuses = [a.WriteVersionStatus(v.hash, v.status) for v in draft.versions.values()]
    wanted = (*draft.postponed, *effects, *statuses, *_job_removals(draft), *[a.Release()] * draft.released)
    return [key for key in dict.fromkeys(map(a.key_of, wanted)) if key in draft.failures]


def to_apply(draft: Draft, effects: Sequence[a.Action], warnings: Sequence[a.Announce]) -> list[a.Action]:
    """`warnings` are about the Workflow's conditions, so they need only its own status to be written."""
    held = [key for key in failing(draft, effects) if draft.failures[key].held]
    unwritten = {key.hash for key in held if key.action == "WriteVersion"}
    actions = [each for each in effects if not draft.is_held(each) and not _must_wait(draft, each, held)]
    releases = draft.released and not held

    statuses: list[a.Action] = [
        each for each in _version_statuses(draft) if a.DeleteVersion(each.hash) not in actions
    ]
    if draft.status != draft.platform.status and not releases:
        statuses.append(a.WriteStatus(draft.status))
    lacks_record = unwritten - draft.platform.records.keys()
    written = [
        each for each in statuses if not draft.is_held(each) and a.key_of(each).hash not in lacks_record
    ]
    actions += written
    # An Event would be repeated by every plan until status records it, and a job's result would be lost.
    if written == statuses:
        actions += [*draft.announcements, *warnings]
        actions += (removal for removal in _job_removals(draft) if not draft.is_held(removal))
    elif any(isinstance(each, a.WriteStatus) for each in written):
        actions += warnings
    return [*actions, a.Release()] if releases else actions


def _must_wait(draft: Draft, action: a.Action, held: Sequence[ActionKey]) -> bool:
    hash = a.key_of(action).hash
    failed = {key.action for key in held if key.hash == hash}
    match action:
        case a.RunWorkers(_, source) | a.Assign(_, source, "main") if "WriteVersion" in failed:
            # Workers that exist may still be scaled, on the source that they run.
            workers = draft.platform.workers.get(action.hash)
            return workers is None or workers.source not in ("", source.digest)
        case a.RunCanary() | a.Assign(role="canary"):
            return "WriteVersion" in failed and hash not in draft.platform.records
        case a.DeleteVersion():
            return bool(failed & {"KeepSource", "RemoveWorkers", "RemoveCanary", "Unassign", "Forget"})
        case a.Forget():  # A shared worker that starts would register the version again.
            return "Unassign" in failed
        case a.Outdate():
            return bool(failed & {"WriteVersion", "RunWorkers"})
        case a.RemoveWorkers() | a.Unassign(roles=("main", *_)):
            return bool(draft.postponed) and draft.routes_to(draft.versions[action.hash])
        case _:
            return False


def _build(draft: Draft) -> Iterator[a.Action]:
    if draft.released:
        return
    yield from (a.StartJob(job) for key, job in draft.jobs.items() if key not in draft.platform.jobs)
    for version in draft.versions.values():
        record, run, canary = draft.platform.records.get(version.hash), version.run, version.run_canary
        if version.source is not None and (record is None or record.spec.source != version.source):
            yield a.WriteVersion(VersionSpec.of(draft.desired.name, version.hash, version.source))
        if run and must_run(run, version.workers):
            yield run
        if canary and _differs(canary, version.canary_workers) and _canary_is_fenced(version, canary):
            yield canary


def must_run(run: a.RunWorkers, workers: Workers | None) -> bool:
    return _differs(run, workers) or _guards_differ(run, workers)


def _differs(run: a.RunWorkers | a.RunCanary, workers: Workers | None) -> bool:
    return workers is None or (workers.source, workers.replicas) != (run.source.digest, run.replicas)


def _guards_differ(run: a.RunWorkers, workers: Workers | None) -> bool:
    return workers is not None and (
        run.protected not in (None, workers.protected) or workers.has_budget not in (None, run.has_budget)
    )


def _canary_is_fenced(version: Version, run: a.RunCanary) -> bool:
    """Whether Postgres already keeps these canary workers to the runs that they should get."""
    share, workers = version.stored.share, version.canary_workers
    is_scaling = workers is not None and workers.source in ("", run.source.digest)
    is_marked = share is not None and share.marker == sharing.marker_of(run.source)
    return share is not None and is_marked and (share.weight is None or is_scaling)


def _store(draft: Draft) -> Iterator[a.Action]:
    for version in draft.versions.values():
        if (source := recovery.source_to_keep(draft, version)) is None:
            continue
        needs = recovery.needs_to_keep(draft, version, source)
        if (source.digest, needs) != (version.stored.source_digest, version.stored.needs):
            yield a.KeepSource(version.hash, source, needs)
    if (state := recovery.state_to_keep(draft)) != draft.stored.rollout:
        yield a.KeepRollout(state)
    for version in draft.versions.values():
        if (share := _share(draft, version)) != version.stored.share and share is not None:
            yield a.SetShare(version.hash, share)
    if draft.route != draft.stored.route:
        yield a.SetRoute(draft.route)
    if draft.schedules != draft.stored.schedules:
        yield a.SetSchedules(draft.schedules)
    yield from draft.drains
    for version in draft.versions.values():
        # `SetRoute` and `Retire` already set the phase of the versions that they touch.
        if draft.routes_to(version) or a.Retire(version.hash) in draft.drains:
            continue
        was_routed = version.hash in (draft.stored.route.current, draft.stored.route.canary)
        label = "Draining" if was_routed else version.stored.phase
        if version.registered and not version.pruned and label != version.status.phase:
            yield a.SetPhase(version.hash, version.status.phase)


def _share(draft: Draft, version: Version) -> Share | None:
    roll, progress = draft.status.staged_roll, draft.status.canary
    if version.staged is None or roll is None:
        return version.stored.share and sharing.share(version, None)
    return sharing.share(version, progress.weight if progress and roll.stage == "Canary" else None)


def _remove(draft: Draft) -> Iterator[a.Action]:
    for version in draft.versions.values():
        if version.canary_workers is not None and not _keeps_canary(version):
            yield a.RemoveCanary(version.hash)
        if version.gone and version.workers is not None:
            yield a.RemoveWorkers(version.hash)
        is_over = version.pruned and version.registered and version.stored.closed
        if is_over and not recovery.may_be_wanted_back(draft, version):
            yield a.Forget(version.hash)
        if version.pruned and version.hash in draft.platform.records:
            yield a.DeleteVersion(version.hash)


def _keeps_canary(version: Version) -> bool:
    """Those that are marked as another pool's must go before the next ones can be marked."""
    run, share = version.run_canary, version.stored.share
    return run is not None and (share is None or share.marker == sharing.marker_of(run.source))


def _version_statuses(draft: Draft) -> Iterator[a.WriteVersionStatus]:
    for version in draft.versions.values():
        record = draft.platform.records.get(version.hash)
        if record.status != version.status if record else version.source and not version.pruned:
            yield a.WriteVersionStatus(version.hash, version.status)


def _job_removals(draft: Draft) -> list[a.RemoveJob]:
    return [a.RemoveJob(key) for key in draft.platform.jobs if draft.released or key not in draft.jobs]
