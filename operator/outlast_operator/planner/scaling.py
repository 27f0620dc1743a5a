"""Scales workers with runnable and running runs: up at once, down gradually, to zero if all runs wait."""

from math import ceil

from outlast_operator.actions import RunWorkers
from outlast_operator.planner.draft import Draft, Version
from outlast_operator.planner.roll import source_to_run, stage_of
from outlast_operator.spec import Bounds


def size(draft: Draft, version: Version) -> None:
    source = source_to_run(version)
    takes_new_runs = draft.routes_to(version) or version is draft.target
    if version.gone:
        version.amend(replicas=0, parked=False, idle_since=None, surplus_since=None)
    elif source is None or not (takes_new_runs or version.stored.open_runs):
        pass
    elif draft.spec.scaling.external:
        ready = version.workers.ready if version.workers else 0
        version.amend(replicas=ready, parked=False, idle_since=None, surplus_since=None)
        version.run = RunWorkers(version.hash, source, None)
    else:
        bounds = draft.spec.scaling if takes_new_runs else draft.spec.scaling.draining
        replicas = _replicas(draft, version, bounds)
        if replicas == 0 and not version.status.parked:
            draft.announce("Parked", f"{version} is idle, so its workers stop until a run needs them")
        elif replicas > 0 and version.status.parked:
            draft.announce("Woke", f"{version} is needed again")
        version.amend(replicas=replicas, parked=replicas == 0)
        version.run = RunWorkers(version.hash, source, replicas)


def _replicas(draft: Draft, version: Version, bounds: Bounds) -> int:
    scaling, now, status = draft.spec.scaling, draft.now, version.status
    asked = version.workers.replicas if version.workers else None
    have = min(status.replicas if asked is None else asked, bounds.max_replicas)
    need = min(max(_demand(draft, version), bounds.min_replicas), bounds.max_replicas)
    if need >= have:
        version.amend(idle_since=None, surplus_since=None)
        return need

    idle_since = (status.idle_since or now) if need == 0 else None
    # Short runs can come and go between two observations.
    if idle_since and now - max(idle_since, version.stored.last_start or idle_since) >= scaling.park_after:
        version.amend(idle_since=None, surplus_since=None)
        return 0

    fewer = max(need, ceil(have / 2))
    surplus_since = (status.surplus_since or now) if fewer < have else None
    if surplus_since and now - surplus_since >= scaling.scale_down_after:
        version.amend(idle_since=idle_since, surplus_since=None)
        return fewer
    version.amend(idle_since=idle_since, surplus_since=surplus_since)
    return have


def _demand(draft: Draft, version: Version) -> int:
    scaling, stored = draft.spec.scaling, version.stored
    wakes_soon = stored.next_wake is not None and stored.next_wake - draft.now <= scaling.wake_ahead
    needs_ready_worker = version.status.phase == "Pending" or stage_of(version) == "Starting"
    return max(ceil(stored.work / scaling.runs_per_replica), 1 if wakes_soon or needs_ready_worker else 0)
