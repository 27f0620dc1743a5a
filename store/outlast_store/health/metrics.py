"""What a scrape reads beside the figures of versions. Its cost does not grow with the stored runs."""

from datetime import datetime

import msgspec

from outlast_store.postgres.database import Database

_VITALS = """
    select outlast.clock(),
        array(select (workflow, subject, sum(change)::bigint) from outlast.totals group by workflow, subject),
        (select coalesce(sum(pg_total_relation_size(oid)), 0)::bigint from pg_class
         where relkind = 'r'
            and relnamespace = (select relnamespace from pg_class where oid = 'outlast.runs'::regclass))
"""


class Vitals(msgspec.Struct, frozen=True):
    now: datetime
    totals: dict[tuple[str, str], int]
    """Runs ever, by workflow and by `started` or the status that they ended with."""
    size: int
    """The bytes of the schema's tables and indexes."""


async def read_vitals(database: Database) -> Vitals:
    ((now, totals, size),) = await database.fetch(_VITALS)
    return Vitals(now, {(workflow, subject): count for workflow, subject, count in totals}, size)
