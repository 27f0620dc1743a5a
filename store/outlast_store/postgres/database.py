"""A few connections to Postgres, with a deadline on every call and one error for every kind of outage."""

import asyncio
import functools
import os
import re
import socket
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, nullcontext, suppress
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any, Literal, TypeAlias
from weakref import WeakSet

import asyncpg

from outlast._model.errors import OutlastError
from outlast._model.refusals import OverloadedError, UnavailableError
from outlast_store.postgres.connector import Connector
from outlast_store.postgres.pool import ConnectionLimitError, Pool
from outlast_store.postgres.url import SettingsError

if TYPE_CHECKING:
    Connection: TypeAlias = asyncpg.Connection[Any] | asyncpg.pool.PoolConnectionProxy[Any]
else:
    Connection = asyncpg.Connection
Row: TypeAlias = asyncpg.Record
Mode: TypeAlias = Literal["write", "read"]

DEFAULT_SCHEMA = "outlast"
DEADLINE_SECONDS = 10.0
_MAX_WAITING = 2_000
_SCHEMA_NAME = re.compile(r"(?!pg_)[A-Za-z0-9_-]{1,48}")

# Makes Postgres end a query whose client has closed its socket. Servers on Windows refuse the setting.
_END_IF_ABANDONED = """
    select set_config('client_connection_check_interval', '250ms', {local})
    where version() !~* 'windows|visual c|msvc|mingw'
"""
# The first two lines make cached plans use indexes. The keepalives let Postgres notice a client that has
# vanished, and release its locks.
_SESSION = f"""
    set plan_cache_mode = force_generic_plan; set enable_seqscan = off; set enable_bitmapscan = off;
    set jit = off; set max_parallel_workers_per_gather = 0;
    set default_transaction_isolation = 'read committed';
    set tcp_keepalives_idle = 15; set tcp_keepalives_interval = 5; set tcp_user_timeout = 30000;
    {_END_IF_ABANDONED.format(local=False)}
"""
# asyncpg queries the catalog the first time that it meets a type. Naming all here makes that one query.
_TYPES = """
    select null::outlast.start[], null::outlast.step[], null::outlast.errand[], null::outlast.signal[],
        null::outlast.letter[], null::outlast.claim[], null::integer[], null::boolean[], null::bytea[],
        null::interval[]
"""
_BEGIN = {
    "write": "begin isolation level read committed; set local lock_timeout = '5s'",
    # Listings are planned for the filters at hand, and read in the order of an index wherever there is one.
    "read": """begin isolation level repeatable read read only;
        set local plan_cache_mode = force_custom_plan; set local enable_sort = off; set local jit = off""",
}
_LIFT_TIMEOUT = """begin isolation level read committed;
    set local statement_timeout = 0; set local idle_in_transaction_session_timeout = {}"""
_CONTENTION = (asyncpg.TransactionRollbackError, asyncpg.LockNotAvailableError)
_OUTAGES = (
    OSError,
    asyncpg.PostgresConnectionError,
    asyncpg.OperatorInterventionError,
    asyncpg.InsufficientResourcesError,
    asyncpg.PostgresSystemError,
    asyncpg.ReadOnlySQLTransactionError,
    asyncpg.IdleInTransactionSessionTimeoutError,
    asyncpg.InternalClientError,
)


class ContentionError(UnavailableError):
    """Another transaction held a lock for too long. Nothing was written."""


class StatementTimeoutError(UnavailableError):
    """Postgres cancelled the statement, as it does at `statement_timeout`. Nothing was written."""


past_statement_timeout = ContextVar("past_statement_timeout", default=False)
"""While it is true, a call is bounded by its own deadline alone."""


class Database:
    """SQL names its tables as `outlast.runs`; the schema in use takes the place of that prefix."""

    def __init__(
        self, url: str, schema: str = DEFAULT_SCHEMA, connections: int = 4, deadline: float = DEADLINE_SECONDS
    ) -> None:
        if not _SCHEMA_NAME.fullmatch(schema):
            raise SettingsError(
                f"{schema!r} cannot name the schema; "
                "use up to 48 letters, digits, _ and -, not beginning with pg_"
            )
        self.schema = schema
        self.deadline = deadline
        self.pooled: bool | None = None
        """Whether a pooler such as PgBouncer stands in front. The first connection finds out."""
        self._url = url
        self.connector = Connector(url)
        self._pool = Pool(self._open, connections)
        self.sql = functools.lru_cache(maxsize=500)(self._qualified)
        self._read_share = asyncio.Semaphore(max(1, connections // 2))
        self._waiting = {"write": 0, "read": 0}
        self._optional: asyncpg.Connection[Row] | None = None
        self._closed = False
        self._opened: WeakSet[asyncpg.Connection[Row]] = WeakSet()
        self._siblings: WeakSet[Database] = WeakSet()

    def _qualified(self, text: str) -> str:
        return text.replace("outlast.", f'"{self.schema}".')

    def sibling(self) -> "Database":
        """One more connection to the same schema, for another thread's event loop.

        At a connection limit, this database gives up all but one of its connections to let the sibling in.
        """
        sibling = Database(self._url, self.schema, 1, self.deadline)
        self._siblings.add(sibling)
        return sibling

    async def fetch(self, query: str, *arguments: object, on: Connection | None = None) -> list[Row]:
        """One statement: in the transaction of `on`, or else in its own."""
        if on is not None:
            return await on.fetch(self.sql(query), *arguments)
        async with self.connection() as connection:
            return await connection.fetch(self.sql(query), *arguments)

    async def read(self, query: str, *arguments: object) -> list[Row]:
        """Like `fetch`, for a statement that reads many rows. See `connection`."""
        async with self.connection(mode="read") as connection:
            if not self.pooled:
                return await connection.fetch(self.sql(query), *arguments)
            await connection.execute(f"begin read only; {_END_IF_ABANDONED.format(local=True)}")
            rows = await connection.fetch(self.sql(query), *arguments)
            await connection.execute("commit")
            return rows

    async def row(self, query: str, *arguments: object, on: Connection | None = None) -> Row | None:
        rows = await self.fetch(query, *arguments, on=on)
        return rows[0] if rows else None

    async def value(self, query: str, *arguments: object, on: Connection | None = None) -> Any:
        rows = await self.fetch(query, *arguments, on=on)
        return rows[0][0] if rows else None

    @asynccontextmanager
    async def transaction(
        self, mode: Mode = "write", deadline: float | None = None
    ) -> AsyncIterator[Connection]:
        """`read` sees one snapshot. If this process freezes, Postgres drops its locks at the deadline."""
        deadline_ms = round((deadline or self.deadline) * 1000)
        begin = f"{_BEGIN[mode]}; set local idle_in_transaction_session_timeout = {deadline_ms}"
        async with self.connection(deadline, mode) as connection:
            if self.pooled:
                begin += f"; {_END_IF_ABANDONED.format(local=True)}"
            await connection.execute(begin)
            try:
                yield connection
            except OutlastError:
                await connection.execute("rollback")
                raise
            await connection.execute("commit")

    @asynccontextmanager
    async def connection(
        self, deadline: float | None = None, mode: Mode = "write"
    ) -> AsyncIterator[Connection]:
        """Raises `UnavailableError` unless the whole block is done by the deadline.

        Calls in `read` mode queue apart for half of the connections. The other half is always left for
        writes, probes and lookups by key.
        """
        self._check_open()
        if self._waiting[mode] >= _MAX_WAITING:
            raise OverloadedError("too many calls are waiting for Postgres; try again shortly")
        pool, connection, healthy = self._pool, None, False
        share = self._read_share if mode == "read" else nullcontext()
        self._waiting[mode] += 1
        try:
            async with asyncio.timeout(deadline or self.deadline), share:
                connection = await pool.acquire()
                if lifted := past_statement_timeout.get():
                    await connection.execute(_LIFT_TIMEOUT.format(round(self.deadline * 1000)))
                yield connection
                if lifted:
                    await connection.execute("commit")
            healthy = True
        except _CONTENTION as error:
            healthy = True
            raise ContentionError(f"another transaction is in the way ({error.message}); try again") from None
        except asyncpg.QueryCanceledError as error:
            healthy = True
            raise StatementTimeoutError(str(self.unavailable(error))) from None
        except _OUTAGES as error:
            if connection is not None and isinstance(
                error, TimeoutError | asyncpg.ReadOnlySQLTransactionError
            ):
                pool.expire()  # The pool's other connections go to the same server.
            if connection is None and pool.refusal is not None:
                raise ConnectionLimitError(str(pool.refusal)) from None
            raise self.unavailable(error) from None
        except asyncpg.InterfaceError as error:
            if connection is not None and not connection.is_closed():
                raise
            raise self.unavailable(error) from None
        except OutlastError:
            healthy = True
            raise
        finally:
            self._waiting[mode] -= 1
            if connection is not None:
                pool.release(connection, healthy)
                if self._siblings and self._refusal_of_sibling():
                    self._close_optional()
                    pool.keep_one()

    def deadline_for(self, size: int) -> float:
        """For a call of `size` bytes. Under a fixed deadline, a huge one would fail on every try."""
        return self.deadline * (1 + size / 10_000_000)

    async def connect(self) -> "asyncpg.Connection[Row]":
        """A connection outside the pool, to a server that takes writes. The caller closes it."""
        named_statements = self.pooled is False
        connection = await self._connect_once(named_statements)
        self._opened.add(connection)
        try:
            async with asyncio.timeout(self.deadline):
                (probe,) = await connection.fetch(
                    "select pg_backend_pid(), current_setting('transaction_read_only')::boolean"
                )
                if probe[1]:
                    raise UnavailableError("Postgres is read-only: it is a standby, or is failing over")
                # A pooler announces a made-up process id, which differs from the real backend's.
                self.pooled = probe[0] != connection.get_server_pid()
                if named_statements == self.pooled:
                    await connection.close()
                    return await self.connect()
                return connection
        except BaseException as error:
            connection.terminate()
            if isinstance(error, (*_OUTAGES, asyncpg.InterfaceError)):
                raise self.unavailable(error) from None
            raise

    async def connect_optional(self) -> "asyncpg.Connection[Row]":
        """Like `connect`, but the connection is closed if a connection limit leaves a pool with none."""
        if refusal := self._pool.refusal if self._pool.shut_out else self._refusal_of_sibling():
            raise ConnectionLimitError(str(refusal))
        self._optional = await self.connect()
        return self._optional

    def unavailable(self, error: BaseException) -> UnavailableError:
        cause = "no answer in time" if isinstance(error, TimeoutError) else str(error).partition("\n")[0]
        cause = self.connector.without_password(cause)
        # PgBouncer has no error code for its own limits.
        at_limit = isinstance(error, asyncpg.TooManyConnectionsError) or "no more connections" in cause
        kind = ConnectionLimitError if at_limit else UnavailableError
        return kind(f"Postgres is unavailable: {cause or type(error).__name__}")

    async def close(self) -> None:
        self._closed = True
        await self._pool.close()

    def disown(self) -> None:
        """For a forked child: puts a dead socket in place of each of the parent's.

        The child may yet run the parent's tasks, if only to cancel them, and they must not reach Postgres.
        """
        self._closed = True
        for sibling in self._siblings:
            sibling.disown()
        with socket.socket() as dead:
            for connection in self._opened:
                # asyncpg has no public way to a connection's socket.
                if not connection.is_closed() and (
                    shared := connection._transport.get_extra_info("socket")  # type: ignore[attr-defined]
                ):
                    os.dup2(dead.fileno(), shared.fileno(), inheritable=False)

    def _check_open(self) -> None:
        if self._closed:
            raise UnavailableError("the connection to Postgres has been closed")

    def _refusal_of_sibling(self) -> ConnectionLimitError | None:
        shut_out = (one._pool for one in self._siblings if one._pool.shut_out and not one._closed)
        return next((pool.refusal for pool in shut_out), None)

    def _close_optional(self) -> None:
        if self._optional is not None:
            self._optional.terminate()
            self._optional = None

    async def _connect_once(self, named_statements: bool) -> "asyncpg.Connection[Row]":
        try:
            return await self.connector.connect(
                self.deadline,
                statement_cache_size=200 if named_statements else 0,
                max_cached_statement_lifetime=0,
                # An interval's days have 24 hours only in a zone without daylight saving. PgBouncer carries
                # this setting to whichever server connection it picks.
                server_settings={"TimeZone": "UTC"},
            )
        except (*_OUTAGES, asyncpg.PostgresError, asyncpg.InterfaceError) as error:
            raise self.unavailable(error) from None

    async def _open(self) -> "asyncpg.Connection[Row]":
        self._check_open()
        if self._pool.shut_out:
            self._close_optional()
        elif self._pool.open_count and (refusal := self._refusal_of_sibling()):
            raise ConnectionLimitError(str(refusal))
        connection = await self.connect()
        try:
            with suppress(asyncpg.SyntaxOrAccessError, asyncpg.InvalidSchemaNameError):  # Not migrated yet.
                await connection.fetch(self.sql(_TYPES))
            if not self.pooled:
                await connection.execute(_SESSION)
            self._check_open()
        except BaseException:
            connection.terminate()
            raise
        return connection
