"""Lets the rules treat a set's shared workers as a version's own.

A source that belongs to a set is run by a pool: one Deployment for all versions on that source. A version
asks for workers by an assignment in Postgres, which the set's planner sums and the pool's workers follow.

A Deployment rolls from one source to the next by itself. A handover between two of them is done here: the
old one goes on serving the version until the new one does.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from outlast_operator import actions as a
from outlast_operator.formatting import canary_marker, is_pool_host, pool_marker
from outlast_operator.observed import Assignment, Platform, Role, Share, Stored, Workers
from outlast_operator.planner.draft import Draft, Version
from outlast_operator.planner.roll import source_to_run
from outlast_operator.spec import Source


def with_shared_workers(platform: Platform, stored: Stored) -> Platform:
    workers, canaries = dict(platform.workers), dict(platform.canaries)
    for hash in {each.hash for each in stored.assignments}:
        main, canary = _assigned(stored, hash, "main"), _assigned(stored, hash, "canary")
        hosts = stored.versions[hash].hosts if hash in stored.versions else frozenset[str]()
        if canary is not None:
            canaries[hash] = _workers_of(canary, platform, hosts)
        markers = [pool_marker(each.pool) for each in (main, canary) if each]
        outdated = sum(is_pool_host(host) and not any(each in host for each in markers) for host in hosts)
        own = platform.workers.get(hash)
        if main is not None:
            outdated += own.serving if own else 0
            workers[hash] = replace(_workers_of(main, platform, hosts), outdated=outdated)
        elif own is not None:
            workers[hash] = replace(own, outdated=own.outdated + outdated)
        elif _assigned(stored, hash, "outdated"):
            workers[hash] = Workers("", 0, outdated=outdated)
    return replace(platform, workers=workers, canaries=canaries)


def _assigned(stored: Stored, hash: str, role: Role) -> Assignment | None:
    return next((each for each in stored.assignments if (each.hash, each.role) == (hash, role)), None)


def _workers_of(assignment: Assignment, platform: Platform, hosts: frozenset[str]) -> Workers:
    pool = platform.pools.get(assignment.pool) or Workers(assignment.pool, 0)
    ready = min(sum(pool_marker(assignment.pool) in host for host in hosts), pool.serving)
    return Workers(
        source=assignment.pool,
        replicas=assignment.replicas,
        ready=ready,
        # One pod's crash must not fail a version that the pool's ready pods are about to take up.
        failure=pool.failure if ready or not pool.serving else None,
        obstacle=pool.obstacle,
        waits_for=pool.waits_for,
        unready_since=max(pool.unready_since, assignment.since)
        if pool.unready_since
        else (None if ready else assignment.since),
    )


def redirect(draft: Draft, own: Platform, effects: Sequence[a.Action]) -> list[a.Action]:
    """Turns actions on shared workers into assignments. `own` is the platform without those workers."""
    ends = [end for version in draft.versions.values() for end in _end_handover(draft, own, version)]
    return [*(each for action in effects for each in _redirected(draft.stored, own, action)), *ends]


def _redirected(stored: Stored, own: Platform, action: a.Action) -> Iterator[a.Action]:
    match action:
        case a.RunWorkers(hash, source, replicas) if source.workflow_set:
            yield from _assign(stored, a.Assign(hash, source, "main", 1 if replicas is None else replicas))
        case a.RunWorkers(hash):
            yield action
            if _assigned(stored, hash, "main"):
                yield a.Outdate(hash)
        case a.RunCanary(hash, source, replicas) if source.workflow_set:
            yield from _assign(stored, a.Assign(hash, source, "canary", replicas))
        case a.RemoveCanary(hash):
            if _assigned(stored, hash, "canary"):
                yield a.Unassign(hash, ("canary",))
            if hash in own.canaries:
                yield action
        case a.RemoveWorkers(hash):
            if _assigned(stored, hash, "main") or _assigned(stored, hash, "outdated"):
                yield a.Unassign(hash, ("main", "outdated"))
            if hash in own.workers:
                yield action
        case _:
            yield action


def _assign(stored: Stored, assign: a.Assign) -> Iterator[a.Assign]:
    before = _assigned(stored, assign.hash, assign.role)
    if before is None or (before.pool, before.replicas) != (assign.source.digest, assign.replicas):
        yield assign


def _end_handover(draft: Draft, own: Platform, version: Version) -> Iterator[a.Action]:
    hash, workers, run = version.hash, version.workers, version.run
    if version.gone or workers is None or run is None or workers.source != run.source.digest:
        return
    if workers.ready or workers.replicas == run.replicas == 0:
        if _assigned(draft.stored, hash, "outdated"):
            yield a.Unassign(hash, ("outdated",))
        if run.source.workflow_set and hash in own.workers:
            yield a.RemoveWorkers(hash)


def marker_of(source: Source | None) -> str | None:
    """`Share.marker` for canary workers on that source."""
    return pool_marker(source.digest) if source and source.workflow_set else None


def share(version: Version, weight: int | None) -> Share:
    """The share for the version's staged source, or for none.

    Rejected canary workers stay marked until they have let go of the version, or they would claim any run.
    A pool that has passed is no longer marked, since its workers are now the version's own.
    """
    before = version.stored.share.marker if version.stored.share else None
    has_passed = before is not None and before == marker_of(source_to_run(version))
    if version.staged is None:
        return Share(None, None if has_passed else before)
    marker = marker_of(version.staged)
    lingers = any((before or canary_marker(version.hash)) in host for host in version.stored.hosts)
    return Share(None, before) if marker != before and lingers and not has_passed else Share(weight, marker)
