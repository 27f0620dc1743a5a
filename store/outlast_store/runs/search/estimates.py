"""Estimates how many runs meet each condition, and all of them, from samples.

Statistics cannot say: they lag, and know nothing of how conditions overlap.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from outlast_store.runs.conditions import Condition, Table
from outlast_store.runs.search.query import Query

_INDEX_ROWS = 1_000
_SAMPLED_KEYS = 400
_GOLDEN_RATIO = (1 + 5**0.5) / 2


@dataclass(frozen=True)
class Extent:
    rows: float
    keys: range
    """No row lies outside these."""


async def extent_of(query: Query, condition: Condition, keys: range) -> Extent:
    """Reads both ends of the condition's index, which must have an order."""
    key, most = condition.table.key, max(_INDEX_ROWS // len(condition.values), 50)
    newest = f"select * from ({query.index_scan(condition, keys)}) matching limit {most}"
    # An index in the order of the key is the primary key. Its first match may lie far from its end.
    oldest = (
        f"select {key} from ({query.index_scan(condition, keys, oldest_first=True)}) matching limit 1"
        if condition.order == "-key"
        else f"select {query.argument(keys.start)}"
    )
    samples = await query.fetch(
        f"""select ({oldest}), sample.* from {query.each_value(condition)} cross join lateral (
                select count(*), min({key}), max({key}) from ({newest}) newest) sample where count > 0"""
    )
    if not samples:
        return Extent(0, range(0))
    # Where the sample is not all there is, older rows are taken to be as dense as the newest.
    rows = sum(
        count if count < most else count * (high - first + 1) / (high - low + 1)
        for first, count, low, high in samples
    )
    return Extent(rows, range(min(row[0] for row in samples), max(row["max"] for row in samples) + 1))


class Sample:
    """Keys from all over a range, and which of them meet each condition.

    It also serves an index with no order, which collects every match before it gives the first.
    """

    def __init__(self, new_query: Callable[[], Query], keys: range) -> None:
        self._new_query = new_query
        self._range = keys
        # Multiples of the golden ratio spread evenly, and fall into step with no pattern in the data.
        self._keys = sorted({keys[int(n * _GOLDEN_RATIO % 1 * len(keys))] for n in range(_SAMPLED_KEYS)})
        self._meeting: dict[Condition, set[int]] = {}
        self.spacing = len(keys) / len(self._keys)
        """How many runs each sampled key stands for."""

    async def test(self, conditions: Sequence[Condition]) -> None:
        tables: dict[Table, list[Condition]] = {}
        for condition in conditions:
            if condition not in self._meeting:
                tables.setdefault(condition.table, []).append(condition)
        for table, of_table in tables.items():
            query = self._new_query()
            rows = await query.fetch(
                f"""select {table.key}, {", ".join(map(query.holds, of_table))} from outlast.{table.name}
                    where {table.key} = any({query.argument(self._keys, "bigint[]")})"""
            )
            for column, condition in enumerate(of_table, 1):
                self._meeting[condition] = {row[0] for row in rows if row[column]}

    def meeting(self, conditions: Sequence[Condition], keys: range) -> list[int]:
        """The sampled ones of `keys` that meet all these conditions, which must have been tested."""
        return [key for key in set.intersection(*map(self._meeting.__getitem__, conditions)) if key in keys]

    def rows(self, conditions: Sequence[Condition], keys: range | None = None) -> float:
        """How many runs meet them all: among `keys`, or else in the whole range."""
        return len(self.meeting(conditions, self._range if keys is None else keys)) * self.spacing
