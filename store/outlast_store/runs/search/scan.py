"""Goes through the runs from newest to oldest, a range of keys at a time, and collects the matches."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from outlast_store.postgres.database import Connection, Database
from outlast_store.runs.conditions import RUNS, Condition, Table
from outlast_store.runs.search.query import Query

# With sorts off, a query follows an index that has its order. The index of tags has none: it needs a bitmap.
FOLLOW_INDEXES = """
    set local enable_seqscan = off; set local enable_bitmapscan = on; set local enable_sort = off;
    set local enable_nestloop = on; set local enable_indexscan = on; set local cpu_tuple_cost = 0.01;
    set local work_mem = '32MB'
"""
# The planner takes conditions to be independent. It intersects two broad indexes only if rows seem dear.
_INTERSECT_INDEXES = (
    "set local enable_sort = on; set local enable_indexscan = off; set local cpu_tuple_cost = 1e4"
)
_JOIN_RANGES = "set local enable_sort = on; set local enable_nestloop = off"


@dataclass
class Scan:
    """Its connection must be in a `read` transaction, with the settings of `FOLLOW_INDEXES`."""

    database: Database
    connection: Connection
    conditions: Sequence[Condition]
    limit: int
    left: range
    """The keys that have yet to be searched. Each step takes the newest of them."""
    found: list[int] = field(default_factory=list)

    def __post_init__(self) -> None:
        for condition in self.conditions:
            if condition.keys is not None:
                self.keep_to(condition.keys)

    @property
    def is_done(self) -> bool:
        return not self.left or len(self.found) == self.limit

    def keep_to(self, keys: range) -> None:
        self.left = range(max(self.left.start, keys.start), min(self.left.stop, keys.stop))

    async def intersect(self, indexed: Sequence[Condition], keys: range) -> list[int]:
        """Those of `keys` that meet these conditions on `runs`. It reads no row that an index rules out."""
        query = self.query()
        tests = " and ".join(map(query.holds, indexed))
        await self.connection.execute(_INTERSECT_INDEXES)
        # `+ 0` keeps the keys out of the indexes: the planner intersects no two that share a condition.
        ((found,),) = await query.fetch(
            f"""select array(select key from outlast.runs where {tests}
                and key + 0 >= {query.argument(keys.start)} and key + 0 < {query.argument(keys.stop)})"""
        )
        await self.connection.execute(FOLLOW_INDEXES)
        return list(found)

    async def test_each(self, candidates: Sequence[int], keys: range) -> None:
        """`candidates` must include every match among `keys`."""
        query = self.query()
        rows = f"""select * from outlast.runs where key = any({query.argument(candidates, "bigint[]")})
            order by key desc offset 0"""
        tests = query.all_hold(self.conditions, RUNS)
        await self._collect(query, f"select key from ({rows}) candidate where {tests}", keys)

    async def follow(self, leading: Condition, keys: range) -> None:
        """Reads one condition's index, and tests the others row by row, newest first."""
        query, table = self.query(), leading.table
        others = [one for one in self.conditions if one is not leading]
        if leading.order != "none":
            text = f"""
                select distinct matching.key from {query.each_value(leading)} cross join lateral (
                    select {table.key} as key from ({query.index_scan(leading, keys)}) candidate
                    where {query.all_hold(others, table)} limit {query.argument(self.limit)}
                ) matching order by 1 desc"""
        else:
            # `+ 0` rules out the primary key, and `offset 0` the indexes of the other conditions.
            rows = f"""
                select {table.key} from (
                    select * from outlast.{table.name} where {query.holds(leading)}
                        and {table.key} + 0 >= {query.argument(keys.start)}
                        and {table.key} + 0 < {query.argument(keys.stop)} offset 0
                ) candidate where {query.all_hold([one for one in others if one.table == table], table)}
                order by {table.key} desc offset 0"""
            lookups = query.all_hold([one for one in others if one.table != table], table)
            text = f"select {table.key} from ({rows}) candidate where {lookups}"
        await self._collect(query, text, keys)

    async def join(self, keys: range) -> None:
        query = self.query()
        start, stop = query.argument(keys.start), query.argument(keys.stop)
        tests: dict[Table, list[str]] = {}
        for condition in self.conditions:
            key = condition.table.key
            tests.setdefault(condition.table, [f"{key} >= {start} and {key} < {stop}"])
            tests[condition.table].append(query.holds(condition))
            if condition.order == "-key":
                tests[condition.table].append(f"-{key} <= -{start} and -{key} > -{stop}")
        first, *others = (
            f"(select {table.key} as key from outlast.{table.name} where {' and '.join(wanted)}) {table.name}"
            for table, wanted in tests.items()
        )
        joined = first + "".join(f" join {other} using (key)" for other in others)
        await self.connection.execute(_JOIN_RANGES)
        # `+ 0` keeps the planner from betting on an early end of a scan by primary key.
        await self._collect(query, f"select key from {joined} order by key + 0 desc", keys)
        await self.connection.execute(FOLLOW_INDEXES)

    async def _collect(self, query: Query, text: str, keys: range) -> None:
        """`text` gives the matches among `keys`, which are the newest that are left, highest first."""
        rows = await query.fetch(f"{text} limit {query.argument(self.limit - len(self.found))}")
        self.found += [key for (key,) in rows]
        self.left = range(self.left.start, keys.start)

    def query(self) -> Query:
        return Query(self.database, self.connection)
