"""Scales workers with runnable and running runs: up at once, down gradually, to zero if all runs wait."""

from dataclasses import replace
from datetime import datetime
from math import ceil

from outlast_operator.actions import RunWorkers
from outlast_operator.observed import Workers
from outlast_operator.planner.draft import Draft, Version
from outlast_operator.planner.roll import source_to_run, stage_of
from outlast_operator.spec import Bounds, Source


def note_autoscaler(draft: Draft) -> None:
    """An autoscaler may target the Workflow or its Deployments. Only the former sets a count in the spec."""
    scaling = draft.spec.scaling
    if not draft.desired.invalid:
        draft.amend(
            autoscaled=scaling.external and (draft.status.autoscaled or scaling.external_replicas != 1)
        )
    is_new_spec = draft.desired.generation != draft.platform.status.observed_generation
    if is_new_spec and scaling.external_replicas != 1 and not scaling.external:
        message = (
            f"`kubectl scale` or an autoscaler asks for {scaling.external_replicas} workers, which has no "
            "effect without scaling.external; set that, or scaling.minReplicas"
        )
        draft.announce("ScaleIgnored", message, warning=True)


def size(draft: Draft, version: Version) -> None:
    source = source_to_run(version)
    takes_new_runs = draft.routes_to(version) or version is draft.target
    if version.gone:
        version.amend(replicas=0, parked=False, idle_since=None, surplus_since=None)
    elif source is None or not (takes_new_runs or version.stored.open_runs):
        pass
    elif draft.spec.scaling.external and not draft.status.autoscaled:
        ready = version.workers.ready if version.workers else 0
        version.amend(replicas=ready, parked=False, idle_since=None, surplus_since=None)
        version.run = _run(draft, version, source, None)
    else:
        replicas = _replicas(draft, version, _bounds(draft, version, takes_new_runs))
        if replicas == 0 and not version.status.parked:
            draft.announce("Parked", f"{version} is idle, so its workers stop until a run needs them")
        elif replicas > 0 and version.status.parked:
            draft.announce("Woke", f"{version} is needed again")
        version.amend(replicas=replicas, parked=replicas == 0)
        version.run = _run(draft, version, source, replicas)


def _run(draft: Draft, version: Version, source: Source, replicas: int | None) -> RunWorkers:
    overdue = draft.now - draft.spec.rollout.progress_deadline
    return guarded(RunWorkers(version.hash, source, replicas), version.workers, _busy(version), overdue)


def guarded(run: RunWorkers, workers: Workers | None, busy: frozenset[str], overdue: datetime) -> RunWorkers:
    """Spares the busy hosts if the count may fall. A worker that is unready since `overdue` is stuck."""
    if workers is None:
        return run
    replicas = run.replicas
    # An autoscaler that targets the Deployment may lower the count at any time.
    may_shrink = len(workers.hosts) > (1 if replicas is None else replicas) and replicas != 0
    is_news = replicas is None or replicas != workers.replicas
    # A worker that never becomes ready would use up the budget, and so block a node's drain for good.
    is_stuck = workers.failure is not None or bool(workers.unready_since and workers.unready_since <= overdue)
    protected = busy & workers.hosts if may_shrink and is_news else None
    return replace(run, protected=protected, has_budget=not is_stuck)


def _busy(version: Version) -> frozenset[str]:
    return version.stored.busy_hosts & version.workers.hosts if version.workers else frozenset()


def _bounds(draft: Draft, version: Version, takes_new_runs: bool) -> Bounds:
    scaling = draft.spec.scaling
    if not takes_new_runs:
        return scaling.draining
    if not draft.status.autoscaled:
        return scaling
    # The autoscaler's count, but no busy worker goes, and at zero one still starts when a run needs it.
    count = max(scaling.external_replicas, len(_busy(version)))
    return Bounds(min_replicas=count if scaling.external_replicas else 0, max_replicas=max(count, 1))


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
    is_idle = (
        idle_since and now - max(idle_since, version.stored.last_start or idle_since) >= scaling.park_after
    )
    # Parking a version whose worker does not start would hide that its runs cannot get one.
    # A worker from before a change of settings does not count, since the next one would have the new ones.
    if is_idle and version.workers and version.workers.ready:
        version.amend(idle_since=None, surplus_since=None)
        return 0

    fewer = max(need, ceil(have / 2))
    surplus_since = (status.surplus_since or now) if fewer < have else None
    fewer = max(fewer, len(_busy(version)))
    if surplus_since and now - surplus_since >= scaling.scale_down_after and fewer < have:
        version.amend(idle_since=idle_since, surplus_since=None)
        return fewer
    version.amend(idle_since=idle_since, surplus_since=surplus_since)
    return have


def _demand(draft: Draft, version: Version) -> int:
    scaling, stored = draft.spec.scaling, version.stored
    wakes_soon = stored.next_wake is not None and stored.next_wake - draft.now <= scaling.wake_ahead
    # Even a parked version starts one worker under new settings, so that a fault in them shows at once.
    is_untried = version.workers is not None and not version.workers.source
    needs_ready_worker = version.status.phase == "Pending" or stage_of(version) == "Starting" or is_untried
    return max(ceil(stored.work / scaling.runs_per_replica), 1 if wakes_soon or needs_ready_worker else 0)
