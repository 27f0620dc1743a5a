"""Failed runs, grouped by their cause. `sql/causes.sql` says what a cause is."""

from collections.abc import Collection
from typing import Unpack, cast

from outlast._model.records import Page
from outlast._model.run_filter import FailureFilter, RunFilter
from outlast._model.summaries import FailureGroup
from outlast_store import validation
from outlast_store.postgres.database import Database
from outlast_store.runs.conditions import CheckedFilter, cause_text

# The table is narrow, and most calls read much of it.
_SCAN = "set local enable_seqscan = on; set local enable_sort = on; set local work_mem = '32MB'"
_GROUPS = """
    with by_version as (
        select workflow, cause, version, count(*), min(ended_at), max(ended_at), max(run) as newest
        from outlast.failures
        where ended_at >= $1 and ended_at < $2 and ($3::text[] is null or workflow = any($3))
            and ($4::integer[] is null or version = any($4))
        group by workflow, cause, version
    ), groups as materialized (
        select b.workflow, cause, sum(count)::bigint as count, min(min) as first_at, max(max) as last_at,
            max(newest) as newest, array_agg(v.hash order by v.key desc) as versions
        from by_version b join outlast.versions v on v.key = b.version
        group by b.workflow, cause order by count desc, cause, b.workflow limit $5 offset $6
    )
    select g.*, (select id from outlast.runs where key = newest) as example, c.*
    from groups g cross join outlast.cause_of((select outcome from outlast.endings where run = newest)) c
    order by count desc, cause, workflow
"""
_AS_READ = ("workflow", "type", "count", "message", "first_at", "last_at", "versions", "example")
_PLACE = ("file", "line", "function", "code")


class Failures:
    def __init__(self, database: Database) -> None:
        self._database = database

    async def list(
        self,
        *,
        within: Collection[str] | None = None,
        limit: int = 100,
        cursor: str | None = None,
        **where: Unpack[FailureFilter],
    ) -> Page[FailureGroup]:
        """The largest group first."""
        wanted, database = CheckedFilter(cast(RunFilter, where), within), self._database
        limit, (skipped,) = validation.page_size(limit), validation.cursor(cursor) or [0]
        async with database.transaction("read") as connection:
            period, _ = await wanted.periods(database, connection)
            versions = None if wanted.deployed_as is None else await wanted.versions(database, connection)
            await connection.execute(_SCAN)
            filters = period.since, period.until, wanted.workflows or None, versions
            rows = await database.fetch(_GROUPS, *filters, limit + 1, skipped, on=connection)
        groups = [
            FailureGroup(cause=cause_text(row["cause"]), **{name: row[name] for name in (*_AS_READ, *_PLACE)})
            for row in rows[:limit]
        ]
        return Page(groups, str(skipped + limit) if len(rows) > limit else None)
