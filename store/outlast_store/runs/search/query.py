"""Puts conditions together into SQL."""

from collections.abc import Sequence

from outlast_store.postgres.database import Connection, Database, Row
from outlast_store.runs.conditions import Condition, Table


class Query:
    """Collects the arguments of one statement as its text is put together."""

    def __init__(self, database: Database, connection: Connection) -> None:
        self._database = database
        self._connection = connection
        self._arguments: list[object] = []

    async def fetch(self, text: str) -> list[Row]:
        return await self._database.fetch(text, *self._arguments, on=self._connection)

    def argument(self, value: object, type: str = "bigint") -> str:
        self._arguments.append(value)
        return f"${len(self._arguments)}::{type}"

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

    def each_value(self, condition: Condition) -> str:
        """A `from` item with a row for each scan of an ordered index."""
        return f"unnest({self.argument(condition.values, f'{condition.type}[]')}) each (value)"

    def index_scan(self, condition: Condition, keys: range, oldest_first: bool = False) -> str:
        """The rows of `each.value` in the order of the condition's index, by default newest first.

        `offset 0` keeps the outer query's tests from steering the planner to another index.
        """
        key, start, stop = condition.table.key, self.argument(keys.start), self.argument(keys.stop)
        if condition.order == "-key":
            within = f"-{key} <= -{start} and -{key} > -{stop} order by -{key} {'desc' * oldest_first}"
        else:
            within = f"{key} >= {start} and {key} < {stop} order by {key} {'desc' * (not oldest_first)}"
        test = condition.test.format(value="each.value")
        return f"select * from outlast.{condition.table.name} where {test} and {within} offset 0"
