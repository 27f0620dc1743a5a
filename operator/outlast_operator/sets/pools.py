"""One pool of workers for each source that a version is assigned to, sized by their demand together."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from datetime import datetime
from math import ceil

from outlast_operator import actions as a
from outlast_operator.formatting import short
from outlast_operator.observed import Workers
from outlast_operator.planner.changes import must_run
from outlast_operator.planner.scaling import guarded
from outlast_operator.planner.troubles import stalls
from outlast_operator.sets.documents import PoolStatus
from outlast_operator.sets.draft import SetDraft
from outlast_operator.sets.observed import Load, SetStored
from outlast_operator.spec import Source


def advance(draft: SetDraft, stored: SetStored) -> None:
    desired, scaling = draft.desired, draft.desired.defaults.scaling
    if not desired.invalid:
        draft.amend(
            autoscaled=scaling.external and (draft.status.autoscaled or scaling.external_replicas != 1)
        )
    # A set gives a lost Workflow back. Otherwise its versions were orphaned, and get no workers.
    restores = desired.exists and not desired.deleting
    by_pool: defaultdict[str, list[Load]] = defaultdict(list)
    for load in stored.loads:
        if restores or load.workflow in draft.platform.workflows:
            by_pool[load.assignment.pool].append(load)
    pools = [_size(draft, pool, stored.sources[pool], loads) for pool, loads in sorted(by_pool.items())]
    draft.effects += map(a.RemoveWorkers, sorted(draft.platform.pools.keys() - by_pool.keys()))

    routed = Counter({pool: sum(map(_takes_new_runs, loads)) for pool, loads in sorted(by_pool.items())})
    current = next((pool for pool, count in routed.most_common(1) if count), None)
    draft.amend(
        sources=tuple(pools),
        replicas=sum(each.replicas for each in pools),
        current_source=current,
        current_replicas=sum(each.replicas for each in pools if each.source == current),
    )


def _takes_new_runs(load: Load) -> bool:
    return load.takes_new_runs and load.assignment.role == "main"


def _size(draft: SetDraft, pool: str, source: Source, loads: Sequence[Load]) -> PoolStatus:
    spec, workers = draft.desired.defaults, draft.platform.pools.get(pool)
    before = next((each for each in draft.status.sources if each.source == pool), None)
    busy = frozenset(host for load in loads for host in load.busy_hosts)
    replicas, surplus_since = None, None
    if not spec.scaling.external or draft.status.autoscaled:
        earlier = before.surplus_since if before else None
        replicas, surplus_since = _replicas(draft, loads, workers, len(busy), earlier)
    overdue = draft.now - spec.rollout.progress_deadline
    run = guarded(a.RunWorkers(pool, source, replicas), workers, busy, overdue)
    failure = None
    if must_run(run, workers):
        draft.effects.append(run)
        failure = draft.failures.get(a.key_of(run))
    if before is not None and (before.replicas == 0) != (replicas == 0) and replicas is not None:
        words = ("Woke", "is needed again") if replicas else ("Parked", "is idle, so its workers stop")
        draft.announce(words[0], f"source {short(pool)} {words[1]}")
    return PoolStatus(
        source=pool,
        versions=len(loads),
        replicas=(workers.ready if workers else 0) if replicas is None else replicas,
        surplus_since=surplus_since,
        failure=failure.cause if failure and stalls(failure) else None,
    )


def _replicas(
    draft: SetDraft, loads: Sequence[Load], workers: Workers | None, busy: int, surplus_since: datetime | None
) -> tuple[int, datetime | None]:
    """The count, and since when it has been more than is needed.

    Each version asks for what it alone needs, within its bounds, and for none once it may park. One worker
    serves them all, so the pool has the most that any asks for, or what their runs need together.
    """
    scaling = draft.desired.defaults.scaling
    asked = max(load.assignment.replicas for load in loads)
    if draft.status.autoscaled and any(map(_takes_new_runs, loads)):
        return max(scaling.external_replicas, busy, asked), None
    bounds = scaling if any(load.takes_new_runs for load in loads) else scaling.draining
    most = max(bounds.max_replicas, asked)
    need = min(max(ceil(sum(load.work for load in loads) / scaling.runs_per_replica), asked), most)
    have = min((workers and workers.replicas) or 0, most)
    # As for a version's own workers: one starts under new chart values, and stays until it is ready.
    if need == 0 and workers and (not workers.source or (have and not workers.ready)):
        return 1, None
    if need >= have or need == 0:
        return need, None
    fewer, surplus_since = max(need, ceil(have / 2), busy), surplus_since or draft.now
    if fewer < have and draft.now - surplus_since >= scaling.scale_down_after:
        return fewer, None
    return have, surplus_since
