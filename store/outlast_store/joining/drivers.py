"""Runs the store's statements on a connection of asyncpg, psycopg, psycopg2, SQLAlchemy or Django.

Each statement goes through the library that the caller gave, never around it to the driver underneath. That
library may put off its BEGIN until the first statement, and it must know that it has something to commit.
"""

import re
import sys
from collections.abc import Sequence
from contextlib import nullcontext
from datetime import UTC, datetime
from typing import Any

import asyncpg

from outlast_store.joining.blocking import loop_hidden
from outlast_store.joining.literals import literal

_PLACEHOLDER = re.compile(r"\$(\d+)")
_IDLE = 0
"""libpq's status of a connection that is outside a transaction."""


def is_a(value: object, module: str, *names: str) -> bool:
    """`isinstance`, for a library that is never imported here: a caller who uses it has done that."""
    loaded = sys.modules.get(module)
    return isinstance(value, tuple(kind for name in names if (kind := getattr(loaded, name, None))))


class Driver:
    """Has the two methods of an asyncpg connection that the store calls.

    The coroutines of a `blocking` driver never suspend, so they need no event loop.
    """

    blocking = False

    def __init__(self, raw: Any) -> None:
        self.raw = raw
        """The connection of asyncpg, psycopg or psycopg2 that is underneath."""

    def in_transaction(self) -> bool:
        """Whether the server has one open."""
        if isinstance(self.raw, asyncpg.Connection):
            return self.raw.is_in_transaction()
        return bool(self.raw.info.transaction_status != _IDLE)

    async def fetch(self, query: str, *arguments: object) -> Sequence[Any]:
        raise NotImplementedError

    async def execute(self, query: str, *arguments: object) -> None:
        await self.fetch(query, *arguments)

    def transaction(self) -> nullcontext[None]:
        """The whole call is inside a savepoint already."""
        return nullcontext()


class Asyncpg(Driver):
    def __init__(self, connection: Any) -> None:
        super().__init__(getattr(connection, "_con", None) or connection)  # A pool hands out proxies.
        self._connection = connection

    async def fetch(self, query: str, *arguments: object) -> Sequence[Any]:
        return await self._connection.fetch(query, *arguments)  # type: ignore[no-any-return]

    async def execute(self, query: str, *arguments: object) -> None:
        await self._connection.execute(query, *arguments)


class AsyncPsycopg(Driver):
    async def fetch(self, query: str, *arguments: object) -> Sequence[Any]:
        psycopg = sys.modules["psycopg"]
        async with psycopg.AsyncCursor(self.raw, row_factory=psycopg.rows.tuple_row) as cursor:
            async with _in_step(self.raw):
                await cursor.execute(*_pyformat(query, arguments), prepare=False)
            return _rows(cursor.description, await cursor.fetchall()) if cursor.description else []


class Psycopg(Driver):
    blocking = True

    async def fetch(self, query: str, *arguments: object) -> Sequence[Any]:
        psycopg = sys.modules["psycopg"]
        # Not the connection's own cursor, which may have other placeholders or another kind of row.
        with psycopg.Cursor(self.raw, row_factory=psycopg.rows.tuple_row) as cursor:
            with _in_step(self.raw):
                cursor.execute(*_pyformat(query, arguments), prepare=False)
            return _all_rows(cursor)


class Psycopg2(Driver):
    blocking = True

    async def fetch(self, query: str, *arguments: object) -> Sequence[Any]:
        with self.raw.cursor(cursor_factory=sys.modules["psycopg2.extensions"].cursor) as cursor:
            cursor.execute(*_pyformat(query, arguments))
            return _all_rows(cursor)


class SqlAlchemy(Driver):
    """Takes a `Connection`. An `AsyncConnection` has one inside, whose calls must be made in a greenlet."""

    def __init__(self, connection: Any, *, blocking: bool) -> None:
        dialect = connection.dialect
        raw = connection.connection.driver_connection
        super().__init__(_supported(raw, f"SQLAlchemy with {dialect.name}+{dialect.driver}"))
        self.blocking = blocking
        self._connection = connection

    async def fetch(self, query: str, *arguments: object) -> Sequence[Any]:
        if self.blocking:
            return self._fetch(query, arguments)
        rows: Sequence[Any] = await sys.modules["sqlalchemy.util"].greenlet_spawn(
            self._fetch, query, arguments
        )
        return rows

    def _fetch(self, query: str, arguments: tuple[object, ...]) -> Sequence[Any]:
        native = isinstance(self.raw, asyncpg.Connection)
        result = self._connection.exec_driver_sql(
            *(query, arguments) if native else _pyformat(query, arguments)
        )
        return _rows([(name,) for name in result.keys()], result.all()) if result.returns_rows else []  # noqa: SIM118


class Django(Driver):
    blocking = True

    def __init__(self, connection: Any) -> None:
        self._connection = connection
        if connection.vendor != "postgresql":
            raise _unsupported(f"Django with {connection.vendor}")
        with loop_hidden():
            connection.cursor().close()  # Connects, or replaces a connection that fails its health check.
        super().__init__(connection.connection)

    async def fetch(self, query: str, *arguments: object) -> Sequence[Any]:
        with loop_hidden(), self._connection.cursor() as cursor:
            cursor.execute(*_pyformat(query, arguments))
            return _all_rows(cursor)


def _supported(raw: object, what: str) -> object:
    if (
        isinstance(raw, asyncpg.Connection)
        or is_a(raw, "psycopg", "Connection", "AsyncConnection")
        or is_a(raw, "psycopg2.extensions", "connection")
    ):
        return raw
    raise _unsupported(what)


def _unsupported(what: str) -> TypeError:
    return TypeError(
        f"this connection uses {what}, but a run can only join a transaction in Outlast's own Postgres "
        "database, through asyncpg, psycopg or psycopg2; or commit, then start without `connection`"
    )


def _in_step(connection: Any) -> Any:
    """In psycopg's pipeline mode, the end of a nested block waits for the statement and raises its error."""
    return connection.pipeline() if connection.pgconn.pipeline_status else nullcontext()


def _pyformat(query: str, arguments: Sequence[object]) -> tuple[str, dict[str, str | None]]:
    """From asyncpg's `$1` to psycopg's `%(p1)s`."""
    named = {f"p{number}": literal(value) for number, value in enumerate(arguments, 1)}
    return _PLACEHOLDER.sub(r"%(p\1)s", query.replace("%", "%%")), named


def _all_rows(cursor: Any) -> list[dict[str | int, Any]]:
    return _rows(cursor.description, cursor.fetchall()) if cursor.description else []


def _rows(columns: Sequence[Sequence[Any]], rows: Sequence[Sequence[Any]]) -> list[dict[str | int, Any]]:
    """As asyncpg gives them: read by name or by position, with `bytes`, and with times in UTC."""
    return [
        {key: _plain(value) for at, value in enumerate(row) for key in (at, columns[at][0])} for row in rows
    ]


def _plain(value: object) -> object:
    if isinstance(value, memoryview):
        return bytes(value)
    # Without USE_TZ, Django gives naive times in the zone that it has also given to the process.
    return value.astimezone(UTC) if isinstance(value, datetime) else value
