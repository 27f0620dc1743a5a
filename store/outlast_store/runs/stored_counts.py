"""How to read the counts that `sql/stored_counts.sql` keeps. They are exact in every snapshot."""

from datetime import datetime

from outlast_store.postgres.database import Connection, Database

COUNTS = """
    select * from (
        select at, workflow, deployed_as, subject, runs from outlast.run_counts where grain = $1
        union all
        select at, c.workflow, v.workflow collate "C", subject, change
        from outlast.run_count_changes c join outlast.versions v on v.key = c.version
    ) counts
    where ($2::text[] is null or workflow = any($2)) and ($3::text[] is null or deployed_as = any($3))
"""
"""The counts at grain $1, with the changes that have yet to be added to them. $2 and $3 may be null."""

# Whole hours, then the minutes at each end of the period, then what has yet to be added to either.
_KEYS_IN_PERIOD = """
    select min(first_key), max(last_key)
    from (select date_trunc('minute', $1, 'UTC'), date_trunc('hour', $1, 'UTC') + interval '1 hour',
            date_trunc('hour', $2, 'UTC')) edges (first_minute, first_hour, last_hour),
        lateral (
            select subject, first_key, last_key from outlast.run_counts
            where grain = 'hour' and at >= first_hour and at < last_hour
            union all
            select subject, first_key, last_key from outlast.run_counts
            where grain = 'minute' and at >= first_minute and at < least(first_hour, $2)
            union all
            select subject, first_key, last_key from outlast.run_counts
            where grain = 'minute' and at >= greatest(last_hour, first_minute) and at < $2
            union all
            select subject, first_key, last_key from outlast.run_count_changes
            where at >= first_minute and at < $2
        ) counts
    where (subject = 'started') = $3
"""


async def keys_in_period(
    database: Database, connection: Connection, since: datetime, until: datetime, started: bool
) -> range:
    """Includes the key of every run that started, or else that ended, from `since` to `until`."""
    ((first, last),) = await database.fetch(_KEYS_IN_PERIOD, since, until, started, on=connection)
    return range(0) if first is None else range(first, last + 1)
