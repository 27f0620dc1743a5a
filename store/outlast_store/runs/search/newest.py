"""Finds the newest runs that meet a set of conditions.

A search first tries the newest runs, which fills the page if the conditions are broad and overlap. It then
samples the conditions, to see how far back a page of matches reaches, and gets there the cheapest way:

- It follows the index of one condition, and tests the others row by row.
- It intersects the indexes of `runs`, and tests the few rows that they leave.
- It joins the tables.
"""

from collections.abc import Sequence

from outlast_store.postgres.database import Connection, Database
from outlast_store.runs.conditions import RUNS, Condition, among, every_row
from outlast_store.runs.search.by_status import implied_by
from outlast_store.runs.search.estimates import Sample, extent_of
from outlast_store.runs.search.scan import FOLLOW_INDEXES, Scan

NO_CURSOR = 2**62
"""Above every key."""
_FIRST_TRIED = 2_000
_WIDENING = 15
_FEW_ROWS = 3_000
"""An index with no more matches than this is followed, since finding a cheaper way would cost as much."""
# Costs are counted in lookups of one row by its key, which take about 5 microseconds if rows are scattered.
_COST_OF_INDEX_ENTRY = 1 / 80
_COST_OF_SCANNED_ROW = 1 / 40
_COST_OF_COLLECTED_ROW = 1 / 20
_COST_OF_JOINED_KEY = 1 / 12
_KEY_RANGE = "select coalesce(min(key), 1), coalesce(max(key), 0) from outlast.runs"


async def newest_keys(
    database: Database,
    connection: Connection,
    alternatives: Sequence[Sequence[Condition]],
    limit: int,
    before: int = NO_CURSOR,
) -> list[int]:
    """The keys below `before` that meet all conditions of any one alternative, highest first.

    Needs a connection in a `read` transaction.
    """
    await connection.execute(FOLLOW_INDEXES)
    ((lowest, highest),) = await database.fetch(_KEY_RANGE, on=connection)
    stored = range(lowest, highest + 1)
    scans = [
        Scan(
            database,
            connection,
            conditions or [every_row(RUNS)],
            limit,
            range(lowest, min(before, stored.stop)),
        )
        for conditions in alternatives
        if all(condition.values for condition in conditions)
    ]
    found: list[int] = []
    # Every alternative has its cheap try first, because once the page is full only newer runs can change it.
    for is_first_try in (True, False):
        for scan in scans:
            if len(found) == limit:
                scan.keep_to(range(found[-1], before))
            if not scan.is_done:
                await (_try_newest(scan) if is_first_try else _finish(scan, stored))
                found = sorted({*found, *scan.found}, reverse=True)[:limit]
    return found


async def _try_newest(scan: Scan) -> None:
    first, *others = scan.conditions
    if not others and first.order != "none":
        await scan.follow(first, scan.left)
        return
    await scan.join(scan.left[-_FIRST_TRIED:])
    found = len(scan.found)
    if not scan.is_done and found > 1 and found * _WIDENING >= scan.limit:
        await scan.join(scan.left[-round(1.5 * _FIRST_TRIED * scan.limit / found) :])


async def _finish(scan: Scan, stored: range) -> None:
    for condition in scan.conditions:
        if condition.order != "none":
            extent = await extent_of(scan.query(), condition, scan.left)
            scan.keep_to(extent.keys)
            if extent.rows <= _FEW_ROWS:
                await scan.follow(condition, scan.left)
                return
    sample = Sample(scan.query, stored)
    await sample.test(scan.conditions)
    width = _FIRST_TRIED
    while not scan.is_done:
        await _take_cheapest_way(scan, sample, width := width * _WIDENING)


async def _take_cheapest_way(scan: Scan, sample: Sample, width: int) -> None:
    """Searches the newest of the keys that are left. A join that the sample cannot size covers `width`."""
    keys = scan.left
    if hits := sample.meeting(scan.conditions, keys):
        # Each sampled match stands for many around it, so the page should be full soon after the newest.
        beyond = 2 * scan.limit * (max(hits) - keys.start) / (len(hits) * sample.spacing)
        keys = range(max(keys.start, max(hits) - round(beyond) - _FIRST_TRIED), keys.stop)

    def cost_of_following(condition: Condition) -> float:
        # An index with no order cannot be limited to some keys.
        if condition.order == "none":
            reading = sample.rows([condition]) * (_COST_OF_INDEX_ENTRY + _COST_OF_COLLECTED_ROW)
        else:
            reading = sample.rows([condition], keys) * _COST_OF_SCANNED_ROW
        return reading + _rows_to_test(sample, [condition], keys)

    leading = min(scan.conditions, key=cost_of_following)
    cost = min(cost_of_following(leading), len(keys) * _COST_OF_JOINED_KEY)
    if cost > _FEW_ROWS and (candidates := await _narrow_down(scan, sample, keys, cost)) is not None:
        await scan.test_each(candidates, keys)
    elif cost == cost_of_following(leading):
        await scan.follow(leading, keys)
    else:
        await scan.join(keys if hits else keys[-width:])


def _rows_to_test(sample: Sample, conditions: Sequence[Condition], keys: range) -> float:
    """No sample of a huge table can show that conditions are narrow, so any that it misses count as that."""
    return sample.rows(conditions, keys) or min(sample.spacing, _FEW_ROWS)


async def _narrow_down(scan: Scan, sample: Sample, keys: range, budget: float) -> list[int] | None:
    """Intersects indexes, for keys that include every match. None if that would cost more than `budget`."""

    def cost(indexed: Sequence[Condition]) -> float:
        entries = sum(sample.rows([condition]) for condition in indexed)
        collected, tested = sample.rows(indexed), _rows_to_test(sample, indexed, keys)
        return entries * _COST_OF_INDEX_ENTRY + collected * _COST_OF_COLLECTED_ROW + tested

    indexed = [one for one in scan.conditions if one.table == RUNS and one.order != "key"]
    # The primary key spares the reading of matches that are older than `keys`.
    await sample.test([in_range := among(keys)])
    ways = [indexed] * (len(indexed) > 1) + [[one, in_range] for one in indexed if one.order == "none"]
    if ways and cost(cheapest := min(ways, key=cost)) < budget:
        return await scan.intersect(cheapest, keys)
    scope = next((one.scope for one in scan.conditions if one.scope), None)
    if not indexed or scope is None:
        return None
    implied = await implied_by(scan.database, scan.connection, scope)
    exceptions = [key for key in implied.exceptions if key in keys]
    if not implied.condition.values:
        return exceptions
    indexed.append(implied.condition)
    await sample.test(indexed)
    return exceptions + await scan.intersect(indexed, keys) if cost(indexed) < budget else None
