"""What a metrics scrape reads besides the versions' stats. The cost does not grow with the stored runs."""

from datetime import datetime

import msgspec

from outlast_store.postgres.database import Database

_READ = """
    select outlast.clock(),
        array(select (workflow, subject, sum(change)::bigint) from outlast.totals group by workflow, subject),
        (select coalesce(sum(pg_total_relation_size(oid)), 0)::bigint from pg_class
         where relkind = 'r'
            and relnamespace = (select relnamespace from pg_class where oid = 'outlast.runs'::regclass)),
        array(
            select (workflow, count(*), min(received_at)) from (
                select received_at, (
                    select v.workflow from outlast.versions v
                    where v.key = (select r.version from outlast.runs r where r.key = q.run))
                from outlast.requests q where waiting) waiting
            group by workflow)
"""


class SchemaMetrics(msgspec.Struct, frozen=True):
    now: datetime
    totals: dict[tuple[str, str], int]
    """All-time counts of runs, keyed by workflow and by `started` or a final status."""
    size: int
    """The bytes of the schema's tables and indexes."""
    requests: dict[str, tuple[int, datetime]]
    """By workflow: how many requests its open runs have not answered, and when the oldest came."""


async def read_schema_metrics(database: Database) -> SchemaMetrics:
    ((now, totals, size, requests),) = await database.fetch(_READ)
    return SchemaMetrics(
        now,
        {(workflow, subject): count for workflow, subject, count in totals},
        size,
        {workflow: (count, oldest) for workflow, count, oldest in requests},
    )
