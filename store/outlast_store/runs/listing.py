"""Finds the newest runs that meet a set of conditions, starting from the narrowest.

Statistics cannot say which that is: they lag, and know nothing of how conditions overlap. So a search

1. tries the newest runs, which fills the page if the conditions are broad and overlap;
2. samples each condition, and follows the index of the narrowest if that leaves few rows to test;
3. or else joins the tables over ever wider ranges of keys, since lookups row by row would cost more.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from outlast_store.postgres.database import Connection, Database
from outlast_store.runs.conditions import RUNS, Condition, Table, every_row

NO_CURSOR = 2**62
"""Above every key."""
_SAMPLE = 2_000
"""How many runs the first try covers, and how many rows of each condition are sampled."""
_WIDENING = 15
_GOLDEN_RATIO = (1 + 5**0.5) / 2
_MOST_LOOKUPS = 30_000
"""Up to this many rows, testing each in another table is cheaper than a join."""
# With sorts off, a query follows an index that has its order. The index of tags has none: it needs a bitmap.
FOLLOW_INDEXES = """
    set local enable_seqscan = off; set local enable_bitmapscan = on;
    set local enable_sort = off; set local enable_nestloop = on
"""
_JOIN_RANGES = "set local enable_sort = on; set local enable_nestloop = off; set local work_mem = '32MB'"
_KEY_RANGE = "select coalesce(min(key), 1), coalesce(max(key), 0) from outlast.runs"


@dataclass(frozen=True)
class _Estimate:
    condition: Condition
    rows: float
    before: int
    """No row of the condition has this key or a higher one."""


class Search:
    """Needs a connection in a `read` transaction."""

    def __init__(self, database: Database, connection: Connection, conditions: Sequence[Condition]) -> None:
        self._database = database
        self._connection = connection
        self._conditions = conditions or [every_row(RUNS)]

    async def keys(self, before: int, limit: int) -> list[int]:
        """The keys below `before` that match, highest first."""
        first, *others = self._conditions
        if not all(condition.values for condition in self._conditions):
            return []
        await self._connection.execute(FOLLOW_INDEXES)
        if not others and first.order != "none":
            return await self._follow(first, before, limit)

        ((lowest, highest),) = await self._database.fetch(_KEY_RANGE, on=self._connection)
        found: list[int] = []
        before, width = min(before, highest + 1), _SAMPLE
        while before > lowest:
            found += await self._join_range(before - width, before, limit - len(found))
            if len(found) == limit or (before := before - width) <= lowest:
                break
            next_range_should_do = width == _SAMPLE and len(found) > 1 and len(found) * _WIDENING >= limit
            if not next_range_should_do:
                estimates = [await self._estimate(one, lowest, before) for one in self._conditions]
                narrowest = min(estimates, key=lambda estimate: estimate.rows)
                before = min(estimate.before for estimate in estimates)
                if self._is_worth_following(narrowest):
                    return found + await self._follow(narrowest.condition, before, limit - len(found))
            width *= _WIDENING
        return found

    def _is_worth_following(self, narrowest: _Estimate) -> bool:
        leading = narrowest.condition
        needs_no_lookup = all(condition.table == leading.table for condition in self._conditions)
        return narrowest.rows <= _MOST_LOOKUPS or (needs_no_lookup and leading.order != "none")

    async def _estimate(self, condition: Condition, lowest: int, before: int) -> _Estimate:
        if condition.order == "none":
            return await self._estimate_from_table(condition, lowest, before)
        query, key = Query(), condition.table.key
        most = max(_SAMPLE // len(condition.values), 50)
        values, rows = query.index_scan(condition, before)
        samples = await self._database.fetch(
            f"""select sample.* from {values} cross join lateral (
                select count(*), min({key}), max({key})
                from (select * from ({rows}) matching limit {most}) newest) sample where count > 0""",
            *query.arguments,
            on=self._connection,
        )
        # Where the sample is not all there is, older rows are taken to be as dense as the newest.
        total = sum(
            count if count < most else count * (newest - lowest + 1) / (newest - oldest + 1)
            for count, oldest, newest in samples
        )
        return _Estimate(condition, total, max((newest + 1 for _, _, newest in samples), default=lowest))

    async def _estimate_from_table(self, condition: Condition, lowest: int, before: int) -> _Estimate:
        """An index with no order collects every match before it gives the first, so it cannot be sampled."""
        query, table, span = Query(), condition.table, before - lowest
        # Multiples of the golden ratio spread evenly, and fall into step with no pattern in the data.
        keys = [lowest + int(n * _GOLDEN_RATIO % 1 * span) for n in range(_SAMPLE // 4)]
        (hits,) = await self._fetch(
            query,
            f"""select count(*) from unnest({query.argument(keys, "bigint[]")}) sampled
                where (
                    select {query.holds(condition)} from outlast.{table.name} where {table.key} = sampled)""",
        )
        rows = (hits + 1) * span / len(keys)
        # In a huge table no sample can show that a condition is narrow, so one that it misses counts as that.
        return _Estimate(condition, rows if hits else min(rows, _MOST_LOOKUPS), before)

    async def _follow(self, leading: Condition, before: int, limit: int) -> list[int]:
        """Reads one condition's index, newest first, and tests the others row by row."""
        query, key = Query(), f"candidate.{leading.table.key}"
        tests = query.all_hold([one for one in self._conditions if one is not leading], leading.table)
        (values, rows), most = query.index_scan(leading, before), query.argument(limit)
        return await self._fetch(
            query,
            f"""select distinct matching.key from {values} cross join lateral (
                    select {key} as key from ({rows}) candidate where {tests} limit {most}
                ) matching order by 1 desc limit {most}""",
        )

    async def _join_range(self, start: int, before: int, limit: int) -> list[int]:
        query = Query()
        start_at, end_at = query.argument(start), query.argument(before)
        tests: dict[Table, list[str]] = {}
        for condition in self._conditions:
            key = condition.table.key
            tests.setdefault(condition.table, [f"{key} >= {start_at} and {key} < {end_at}"])
            tests[condition.table].append(query.holds(condition))
            if condition.order == "-key":
                tests[condition.table].append(f"-{key} <= -{start_at} and -{key} > -{end_at}")
        first, *others = (
            f"(select {table.key} as key from outlast.{table.name} where {' and '.join(wanted)}) {table.name}"
            for table, wanted in tests.items()
        )
        joined = first + "".join(f" join {other} using (key)" for other in others)
        await self._connection.execute(_JOIN_RANGES)
        # `+ 0` keeps the planner from betting on an early end of a scan by primary key.
        keys = await self._fetch(
            query, f"select key from {joined} order by key + 0 desc limit {query.argument(limit)}"
        )
        await self._connection.execute(FOLLOW_INDEXES)
        return keys

    async def _fetch(self, query: "Query", text: str) -> list[int]:
        return [row[0] for row in await self._database.fetch(text, *query.arguments, on=self._connection)]


class Query:
    """Collects the arguments of one statement as its text is put together."""

    def __init__(self) -> None:
        self.arguments: list[object] = []

    def argument(self, value: object, type: str = "bigint") -> str:
        self.arguments.append(value)
        return f"${len(self.arguments)}::{type}"

    def holds(self, condition: Condition) -> str:
        if "= {value}" in condition.test:  # One array serves any number of values, such as versions.
            values = self.argument(condition.values, f"{condition.type}[]")
            return f"({condition.test.format(value=f'any({values})')})"
        tests = (condition.test.format(value=self.argument(one, condition.type)) for one in condition.values)
        return f"({' or '.join(tests)})"

    def all_hold(self, conditions: Sequence[Condition], table: Table) -> str:
        """Tests `candidate`, a row of `table`. A condition on another table is a lookup by key."""
        tests = ["true"]
        for condition in conditions:
            test, other = self.holds(condition), condition.table
            lookup = f"(select {test} from outlast.{other.name} where {other.key} = candidate.{table.key})"
            tests.append(test if other == table else lookup)
        return " and ".join(tests)

    def index_scan(self, condition: Condition, before: int) -> tuple[str, str]:
        """A `from` item with a row for each scan of the index, and the query of one scan, newest first.

        `offset 0` keeps the outer query's tests from steering the planner to another index.
        """
        key, below = condition.table.key, self.argument(before)
        select = f"select * from outlast.{condition.table.name} where"
        if condition.order == "none":
            # `+ 0` rules out the primary key.
            rows = f"{select} {self.holds(condition)} and {key} + 0 < {below} offset 0"
            return "(select) once", f"select * from ({rows}) unordered order by {key} desc offset 0"
        newest_first = {
            "-key": f"-{key} > -{below} order by -{key}",
            "key": f"{key} < {below} order by {key} desc",
        }[condition.order]
        return (
            f"unnest({self.argument(condition.values, f'{condition.type}[]')}) each (value)",
            f"{select} {condition.test.format(value='each.value')} and {newest_first} offset 0",
        )
