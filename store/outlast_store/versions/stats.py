"""Stats of workflows and their versions. No query here grows with the number of stored runs."""

from datetime import datetime
from itertools import groupby

import msgspec

from outlast._model.records import Need, VersionView, WorkflowView
from outlast._model.refusals import UnknownWorkflowError
from outlast_store import validation
from outlast_store.postgres.database import Database, Row

# `offset 0` keeps the subquery apart from the join, so that it reads open_runs by each worker's key.
_LEASED = """
    leased as materialized (
        select o.version, count(*) from outlast.workers w
        cross join lateral (select version from outlast.open_runs where worker = w.key offset 0) o
        group by o.version)
"""
_VERSIONS = f"""
    with {_LEASED}, counts as materialized (
        select version, status, sum(change)::bigint as runs from outlast.tallies
        group by version, status having sum(change) <> 0
    ), tallied as materialized (
        select c.version, array_agg((status, runs)) as runs, min(first.key) as oldest
        from counts c left join lateral (
            select key from outlast.open_runs o where o.version = c.version and o.status = c.status
            order by -key desc limit 1) first on true
        group by c.version
    )
    select v.workflow, v.hash, v.phase, v.created_at,
        r.current = v.key as current, r.canary = v.key as canary, r.weight,
        t.runs, b.runnable, b.since, b.next_wake, coalesce(leased.count, 0) as leased,
        oldest.id as oldest_run, oldest.created_at as oldest_run_created_at,
        not exists (select from outlast.open_versions where version = v.key) as closed,
        (select created_at from outlast.runs where version = v.key order by -key limit 1) as last_start,
        (select count(*) from outlast.workers
         where v.key = any(versions) and expires_at > outlast.clock()) as replicas,
        (select needs from outlast.sources where version = v.key) as needs,
        (select weight from outlast.shares where version = v.key) as canary_weight,
        (select changes from outlast.contents where version = v.key) as changes,
        (select differing from outlast.contents where version = v.key) as differing
    from outlast.versions v
    join outlast.routes r using (workflow)
    left join tallied t on t.version = v.key
    left join leased on leased.version = v.key
    left join lateral (select id, created_at from outlast.runs where key = t.oldest limit 1) oldest on true
    cross join outlast.backlog(v.key, 100000) b
    where not v.forgotten and v.workflow = coalesce($1, v.workflow)
    order by v.workflow, v.created_at desc, v.key desc
"""
# If the rows still have the checksum $1, only that is returned: decoding them is most of an idle poll's cost.
_DEMAND = f"""
    with {_LEASED}, counts as materialized (
        select version, sum(change)::bigint as runs from outlast.tallies group by version
    ), demand as materialized (
        select v.key, v.workflow, v.hash,
            b.runnable > 0 or leased.count is not null
                or (select true from outlast.move_requests
                    where target = v.key and outcome = 'waiting' limit 1) is not null as has_work,
            coalesce(counts.runs, 0) as open_runs, b.next_wake
        from outlast.open_versions o
        join outlast.versions v on v.key = o.version
        left join leased on leased.version = v.key
        left join counts on counts.version = v.key
        cross join outlast.backlog(v.key, 1) b
    )
    select c.checksum, d.workflow, d.hash, d.has_work, d.open_runs, d.next_wake
    from (select coalesce(sum(hashtextextended(demand::text, 0)), 0)::text as checksum from demand) c
    left join demand d on c.checksum <> $1
    order by d.key
"""
_OUTCOMES = """
    select count(*), count(*) filter (where e.status = 'completed'),
        count(*) filter (where e.status = 'failed'), count(*) filter (where o.status = 'blocked'),
        count(*) filter (where coalesce(o.failed_attempts, e.failed_attempts) > 0)
    from (
        select key, created_at from outlast.runs
        where version = (select key from outlast.versions where workflow = $1 and hash = $2)
        order by -key limit 5000) r
    left join lateral (select * from outlast.open_runs o where o.key = r.key limit 1) o on true
    left join lateral (select * from outlast.endings e where e.run = r.key limit 1) e on true
    where r.created_at >= $3
"""
_VACUUM_LAG = """
    select coalesce(max(greatest(age(backend_xmin), age(backend_xid))), 0) from pg_stat_activity
    where datname = current_database()
"""


class Demand(msgspec.Struct, frozen=True):
    workflow: str
    hash: str
    has_work: bool
    """A run is due or leased, or waits to be moved here."""
    open_runs: int
    next_wake: datetime | None


class Outcomes(msgspec.Struct, frozen=True):
    started: int
    completed: int
    failed: int
    blocked: int
    with_failed_attempts: int


class Stats:
    def __init__(self, database: Database) -> None:
        self._database = database
        self._last_demand: tuple[str, list[Demand]] = "", []

    async def workflow(self, name: str) -> WorkflowView:
        if not validation.is_name(name) or not (views := await self._views(name)):
            raise UnknownWorkflowError(f"there is no workflow {name!r:.300}; deploy it, or start its worker")
        return views[0]

    async def workflows(self) -> list[WorkflowView]:
        return await self._views(None)

    async def demand(self) -> list[Demand]:
        """One row per open version, cheap enough to poll. The same list object until it changes."""
        checksum, demand = self._last_demand
        rows = await self._database.fetch(_DEMAND, checksum)
        if rows[0]["checksum"] != checksum:
            demand = [Demand(*row[1:]) for row in rows if row["workflow"] is not None]
            self._last_demand = rows[0]["checksum"], demand
        return demand

    async def outcomes(self, workflow: str, hash: str, since: datetime) -> Outcomes:
        """Counts the outcomes of the version's runs created since `since`, at most the latest 5,000."""
        (row,) = await self._database.read(_OUTCOMES, workflow, hash, since)
        return Outcomes(*row)

    async def vacuum_lag(self) -> int:
        """How many transactions old the oldest open snapshot is. Vacuum can remove nothing newer."""
        return int(await self._database.value(_VACUUM_LAG))

    async def _views(self, name: str | None) -> list[WorkflowView]:
        rows = await self._database.read(_VERSIONS, name)
        return [_workflow_view(name, list(versions)) for name, versions in groupby(rows, lambda row: row[0])]


def _workflow_view(name: str, rows: list[Row]) -> WorkflowView:
    return WorkflowView(
        name=name,
        current=next((row["hash"] for row in rows if row["current"]), None),
        canary=next((row["hash"] for row in rows if row["canary"]), None),
        weight=rows[0]["weight"],
        versions=[_version_view(row) for row in rows],
    )


def _version_view(row: Row) -> VersionView:
    runs = dict(row["runs"] or ())
    return VersionView(
        hash=row["hash"],
        phase=row["phase"],
        open_runs=sum(runs.values()),
        replicas=row["replicas"],
        runs=runs,
        runnable=row["runnable"],
        runnable_since=row["since"],
        leased=row["leased"],
        next_wake=row["next_wake"],
        oldest_run=row["oldest_run"],
        oldest_run_created_at=row["oldest_run_created_at"],
        last_start=row["last_start"],
        closed=row["closed"],
        needs=msgspec.json.decode(row["needs"] or b"[]", type=list[Need]),
        canary_weight=row["canary_weight"],
        changes=row["changes"] or "",
        differing_environment=row["differing"] or [],
        created_at=row["created_at"],
    )
