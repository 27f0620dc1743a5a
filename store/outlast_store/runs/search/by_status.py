"""Turns a condition on the status into one on `runs`, by way of the stored counts.

The status is kept in other tables than the rest of a run, so no two indexes can be intersected for it. But
the counts say which workflows and versions have runs with a status. Where one has only a few, they also say
where to find those.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta

from outlast._model.status import OPEN_STATUSES
from outlast_store.postgres.database import Connection, Database
from outlast_store.runs.conditions import Condition, StatusScope, of_workflows, on_versions
from outlast_store.runs.stored_counts import COUNTS

_MOST_READ = 10_000
"""How many rows may be read to find the exceptions."""
_MOST_ENDED_EXCEPTIONS = 200

_OPEN = """
    select version, sum(change)::bigint from outlast.tallies where version = any($1) and status = any($2)
    group by version having sum(change) > 0 order by 2
"""
_OPEN_KEYS = "select key from outlast.open_runs where version = any($1) and status = any($2)"
_ENDED = f"""
    select workflow, sum(runs) filter (where subject = any($4))::bigint as ended,
        sum(runs) filter (where subject = 'started')::bigint as started
    from ({COUNTS}) counts group by workflow
    having sum(runs) filter (where subject = any($4) and ($5::integer[] is null or deployed_as = any(
        array(select workflow from outlast.versions where key = any($5))))) > 0
    order by ended
"""
_HOURS = f"""
    select distinct date_bin('1 hour', at, 'epoch') from ({COUNTS}) counts
    where subject = any($4) and runs > 0
"""
_MINUTES = f"select distinct at from ({COUNTS}) counts where subject = any($4) and runs > 0 and at = any($5)"
# `is true` keeps the planner from reading the index of workflows, in place of looking up the keys.
_ENDED_KEYS = """
    select key from outlast.runs where (workflow = any($1)) is true and key = any(array(
        select run from (
            select run, status from unnest($3::timestamptz[]) minute cross join lateral (
                select run, status from outlast.endings
                where ended_at >= minute and ended_at < minute + interval '1 minute' offset 0) in_minute
            limit $4
        ) read where status = any($2)))
"""


@dataclass(frozen=True)
class Implied:
    """Every run in a scope meets `condition`, or is one of `exceptions`."""

    condition: Condition
    exceptions: Sequence[int]


async def implied_by(database: Database, connection: Connection, scope: StatusScope) -> Implied:
    if scope.statuses[0] in OPEN_STATUSES:
        return await _for_open_runs(database, connection, scope)
    return await _for_ended_runs(database, connection, scope)


async def _for_open_runs(database: Database, connection: Connection, scope: StatusScope) -> Implied:
    few: list[int] = []
    many: list[int] = []
    room = _MOST_READ
    for version, runs in await database.fetch(_OPEN, scope.versions, scope.statuses, on=connection):
        room -= runs
        (few if room >= 0 else many).append(version)
    rows = await database.fetch(_OPEN_KEYS, few, scope.statuses, on=connection)
    return Implied(on_versions(many), [key for (key,) in rows])


async def _for_ended_runs(database: Database, connection: Connection, scope: StatusScope) -> Implied:
    counted = await database.fetch(
        _ENDED, "hour", scope.workflows, None, scope.statuses, scope.versions, on=connection
    )
    few, expected = [], 0
    for workflow, ended, started in counted:
        # A small workflow makes the condition hardly any broader, so it is not worth an exception.
        if expected + ended <= _MOST_ENDED_EXCEPTIONS and (started or 0) > _MOST_READ:
            few.append(workflow)
            expected += ended
    keys = await _ended_keys(database, connection, few, scope.statuses) if few else []
    if len(keys) < expected:  # Too many other runs ended in the same minutes.
        few, keys = [], []
    return Implied(of_workflows([row["workflow"] for row in counted if row["workflow"] not in few]), keys)


async def _ended_keys(
    database: Database, connection: Connection, workflows: Sequence[str], statuses: Sequence[str]
) -> list[int]:
    """Reads the endings of the minutes in which such runs are counted, up to `_MOST_READ` of them."""
    hours = await database.fetch(_HOURS, "hour", workflows, None, statuses, on=connection)
    possible = [hour + timedelta(minutes=minute) for (hour,) in hours for minute in range(60)]
    rows = await database.fetch(_MINUTES, "minute", workflows, None, statuses, possible, on=connection)
    minutes = [minute for (minute,) in rows]
    rows = await database.fetch(_ENDED_KEYS, workflows, statuses, minutes, _MOST_READ, on=connection)
    return [key for (key,) in rows]
