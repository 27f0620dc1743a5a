"""What a metrics scrape reads besides the versions' stats. The cost does not grow with the stored runs."""

from datetime import datetime

import msgspec

from outlast_store.postgres.database import Database

_READ = """
    select outlast.clock(),
        array(select (workflow, subject, sum(change)::bigint) from outlast.totals group by workflow, subject),
        (select coalesce(sum(pg_total_relation_size(oid)), 0)::bigint from pg_class
         where relkind = 'r'
            and relnamespace = (select relnamespace from pg_class where oid = 'outlast.runs'::regclass))
"""


class SchemaMetrics(msgspec.Struct, frozen=True):
    now: datetime
    totals: dict[tuple[str, str], int]
    """All-time counts of runs, keyed by workflow and by `started` or a final status."""
    size: int
    """The bytes of the schema's tables and indexes."""


async def read_schema_metrics(database: Database) -> SchemaMetrics:
    ((now, totals, size),) = await database.fetch(_READ)
    return SchemaMetrics(now, {(workflow, subject): count for workflow, subject, count in totals}, size)
