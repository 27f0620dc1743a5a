"""Finds the runs that ended last among those that meet a set of conditions.

No index has both a filter and the end time. So a search tries the latest endings, then sorts all matches if
they are few. If they are many, it tries the latest endings of runs no newer than the newest match, as suits a
version that has retired. Failing that, it joins the tables whole.
"""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import TypeAlias

from outlast_store.postgres.database import Connection, Database
from outlast_store.runs.conditions import ENDINGS, Condition
from outlast_store.runs.search.newest import NO_CURSOR, newest_keys
from outlast_store.runs.search.query import Query
from outlast_store.runs.search.scan import FOLLOW_INDEXES

Position: TypeAlias = tuple[int, int]
"""When a run ended, in microseconds since the epoch, and its key."""

_LATEST_TRIED = 2_000
_MOST_SORTED = 5_000
_EPOCH, _MICROSECOND = datetime(1970, 1, 1, tzinfo=UTC), timedelta(microseconds=1)
_END_OF_TIME = 2**57
_JOIN_TABLES = """
    set local enable_seqscan = on; set local enable_sort = on; set local enable_nestloop = off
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
        found = await query.fetch(
            f"select ended_at, run from {rows} order by ended_at desc, run desc limit {query.argument(limit)}"
        )
        return [((ended_at - _EPOCH) // _MICROSECOND, run) for ended_at, run in found]

    async def try_latest(up_to_key: int) -> list[Position]:
        query = Query(database, connection)
        # Runs that end in one commit share a time. `with ties` takes all of them or none.
        latest = f"""{endings(query)} and run + 0 <= {query.argument(up_to_key)}
            order by ended_at desc fetch first {_LATEST_TRIED} rows with ties"""
        return await fetch(query, f"({latest}) candidate where {query.all_hold(conditions, ENDINGS)}")

    await connection.execute(FOLLOW_INDEXES)
    if len(found := await try_latest(NO_CURSOR)) == limit:
        return found

    keys = await newest_keys(database, connection, [conditions], _MOST_SORTED + 1)
    query = Query(database, connection)
    if len(keys) <= _MOST_SORTED:
        ending = "select * from outlast.endings where run = matching limit 1"
        position = f"({query.argument(moment, 'timestamptz')}, {query.argument(key)})"
        matches = f"unnest({query.argument(keys, 'bigint[]')}) matching"
        return await fetch(query, f"{matches}, lateral ({ending}) e where (ended_at, run) < {position}")

    if len(found := await try_latest(keys[0])) == limit:
        return found

    await connection.execute(_JOIN_TABLES)
    tests = " and ".join(
        query.holds(one)
        if one.table == ENDINGS
        else f"run in (select {one.table.key} from outlast.{one.table.name} where {query.holds(one)})"
        for one in conditions
    )
    # `offset 0` keeps the planner from betting on an early end of a scan by time.
    return await fetch(query, f"({endings(query)} and {tests or 'true'} offset 0) matching")
