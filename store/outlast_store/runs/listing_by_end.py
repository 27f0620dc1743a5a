"""Finds the runs that ended last among those that meet a set of conditions.

No index has both a filter and the end time. So a search tries the latest endings, then sorts all matches if
they are few, and otherwise joins the tables whole.
"""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import TypeAlias

from outlast_store.postgres.database import Connection, Database
from outlast_store.runs.conditions import ENDINGS, Condition
from outlast_store.runs.listing import FOLLOW_INDEXES, NO_CURSOR, Query, Search

Position: TypeAlias = tuple[int, int]
"""When a run ended, in microseconds since the epoch, and its key."""

_LATEST_TRIED = 2_000
_MOST_SORTED = 5_000
_EPOCH, _MICROSECOND = datetime(1970, 1, 1, tzinfo=UTC), timedelta(microseconds=1)
_END_OF_TIME = 2**57
_JOIN_TABLES = """
    set local enable_seqscan = on; set local enable_sort = on;
    set local enable_nestloop = off; set local work_mem = '32MB'
"""


async def latest_ended(
    database: Database,
    connection: Connection,
    conditions: Sequence[Condition],
    before: Position | None,
    limit: int,
) -> list[Position]:
    """The matches below `before`, latest first. Needs a connection in a `read` transaction."""
    if not all(condition.values for condition in conditions):
        return []
    microseconds, key = before or (_END_OF_TIME, 0)
    moment = _EPOCH + min(microseconds, _END_OF_TIME) * _MICROSECOND

    def endings(query: Query) -> str:
        at = query.argument(moment, "timestamptz")
        tests = [f"ended_at <= {at} and (ended_at < {at} or run + 0 < {query.argument(key)})"]
        tests += [query.holds(one) for one in conditions if one.table == ENDINGS and one.order == "none"]
        return f"select * from outlast.endings where {' and '.join(tests)}"

    async def fetch(query: Query, rows: str) -> list[Position]:
        text = (
            f"select ended_at, run from {rows} order by ended_at desc, run desc limit {query.argument(limit)}"
        )
        found = await database.fetch(text, *query.arguments, on=connection)
        return [((ended_at - _EPOCH) // _MICROSECOND, run) for ended_at, run in found]

    await connection.execute(FOLLOW_INDEXES)
    query = Query()
    # Runs that end in one commit share a time. `with ties` takes all of them or none.
    latest = f"{endings(query)} order by ended_at desc fetch first {_LATEST_TRIED} rows with ties"
    found = await fetch(query, f"({latest}) candidate where {query.all_hold(conditions, ENDINGS)}")
    if len(found) == limit:
        return found

    keys = await Search(database, connection, conditions).keys(NO_CURSOR, _MOST_SORTED + 1)
    query = Query()
    if len(keys) <= _MOST_SORTED:
        ending = "select * from outlast.endings where run = matching limit 1"
        position = f"({query.argument(moment, 'timestamptz')}, {query.argument(key)})"
        matches = f"unnest({query.argument(keys, 'bigint[]')}) matching"
        return await fetch(query, f"{matches}, lateral ({ending}) e where (ended_at, run) < {position}")

    await connection.execute(_JOIN_TABLES)
    tests = " and ".join(
        query.holds(one)
        if one.table == ENDINGS
        else f"run in (select {one.table.key} from outlast.{one.table.name} where {query.holds(one)})"
        for one in conditions
    )
    # `offset 0` keeps the planner from betting on an early end of a scan by time.
    return await fetch(query, f"({endings(query)} and {tests or 'true'} offset 0) matching")
