"""Makes one call inside a caller's transaction, and leaves that transaction usable if the call fails."""

import asyncio
import logging
import threading
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from typing import Any, TypeAlias, TypeVar, cast
from weakref import WeakKeyDictionary

import asyncpg

from outlast._client.sync import _finish
from outlast._model.refusals import UnavailableError
from outlast_store.joining.blocking import on_own_loop
from outlast_store.joining.connections import async_driver, blocking_driver
from outlast_store.joining.drivers import Driver
from outlast_store.postgres.database import Connection, ContentionError, Database
from outlast_store.postgres.migration import SchemaError

T = TypeVar("T")
Work: TypeAlias = Callable[[Connection], Awaitable[T]]

logger = logging.getLogger(__name__)
# A copy of a database has its original's id, so the name is compared too.
_IDENTITY = "select id::text, current_database()::text from outlast.identity"
_LOOKUP_SECONDS = 5
_LOOKUP_AGAIN_SECONDS = 60
_NO_SUCH_OBJECT = {"3F000", "42P01", "42703", "42704", "42883"}
_NO_PRIVILEGE = "42501"
_LOCKED = "55P03"


class _LockedError(ContentionError, asyncpg.LockNotAvailableError):
    """Release 0.1.0 raised asyncpg's own error, which programs may catch."""


class _Turns:
    """Savepoints must nest, so the calls on one connection take turns."""

    def __init__(self) -> None:
        self.of_threads = threading.RLock()
        self.of_tasks = asyncio.Lock()


_turns: WeakKeyDictionary[Any, _Turns] = WeakKeyDictionary()


class Joiner:
    """Runs work on callers' connections, which must lead to the client's own database.

    `own` gives that database, with connections for the running event loop.
    """

    def __init__(self, own: Callable[[], Database]) -> None:
        self._own = own
        self._identity: tuple[str, str] | None = None
        self._next_lookup = 0.0
        self._checked: WeakKeyDictionary[Any, tuple[str, str]] = WeakKeyDictionary()
        """The identity that each driver's connection has shown."""

    async def call(self, connection: object, work: Work[T]) -> T:
        database = self._own()
        # First, because behind PgBouncer the caller's transaction may take the last server connection.
        if self._needs_lookup():
            await self._look_up()
        if (driver := await async_driver(connection)) is None:
            return await work(cast(Connection, connection))
        async with _turns.setdefault(driver.raw, _Turns()).of_tasks:
            return await self._joined(database, driver, work)

    def call_blocking(self, connection: object, work: Work[T]) -> T:
        database = self._own()
        if self._needs_lookup():
            on_own_loop(self._look_up)
        driver = blocking_driver(connection)
        with _turns.setdefault(driver.raw, _Turns()).of_threads:
            return _finish(self._joined(database, driver, work))

    async def _joined(self, database: Database, driver: Driver, work: Work[T]) -> T:
        try:
            async with _all_or_nothing(driver):
                await self._check_database(database, driver)
                return await work(cast(Connection, driver))
        except Exception as error:
            if explained := _explained(error, database):
                raise explained from error
            raise

    def _needs_lookup(self) -> bool:
        return self._identity is None and time.monotonic() >= self._next_lookup

    async def _look_up(self) -> None:
        """Reads the identity of the client's own database. A start does not depend on that succeeding."""
        database = self._own()
        try:
            async with database.connection(_LOOKUP_SECONDS) as own:
                ((id, name),) = await database.fetch(_IDENTITY, on=own)
            self._identity = id, name
        except (UnavailableError, asyncpg.PostgresError) as error:
            self._next_lookup = time.monotonic() + _LOOKUP_AGAIN_SECONDS
            logger.warning(
                "cannot check that `connection` leads to the client's own database, %s: %s",
                *(database.connector.describe(), error),
            )

    async def _check_database(self, database: Database, driver: Driver) -> None:
        if self._identity is None or self._checked.get(driver.raw) == self._identity:
            return
        (row,) = await driver.fetch(database.sql(_IDENTITY))
        if (theirs := (row[0], row[1])) != self._identity:  # The schema may have been made anew since.
            on_own_loop(self._look_up) if driver.blocking else await self._look_up()
        if theirs != self._identity:
            raise SchemaError(
                f"`connection` leads to a database {theirs[1]!r} that is not this client's, which is "
                f"{database.connector.describe()}; give both the same database"
            )
        self._checked[driver.raw] = theirs


def _explained(error: Exception, database: Database) -> Exception | None:
    """None for an error that the caller knows better, such as one that calls for a new transaction."""
    state, cause = _from_postgres(error)
    schema = database.schema
    if state == _LOCKED:
        return _LockedError("another open transaction has started or locked that run; try again")
    if state == _NO_PRIVILEGE:
        return SchemaError(
            f"the role of `connection` may not use schema {schema} ({cause}); "
            "give it the grants that the manual lists under Roles"
        )
    if state in _NO_SUCH_OBJECT:
        return SchemaError(
            f"the database of `connection` lacks this release's schema {schema} ({cause}); connect to "
            f"{database.connector.describe()}, and run `outlast migrate` there"
        )
    return None


@asynccontextmanager
async def _all_or_nothing(driver: Driver) -> AsyncIterator[None]:
    """A savepoint in the caller's transaction. In autocommit, a transaction of its own."""
    if not driver.in_transaction():
        await driver.execute("select")  # Most libraries send BEGIN only with the first statement.
    nested = driver.in_transaction()
    if nested:
        await driver.execute("savepoint outlast_call")
    try:
        if not nested:
            await driver.execute("begin")
        yield
    except BaseException:
        with suppress(Exception):  # The connection is lost, and the first error says why.
            await driver.execute("rollback to savepoint outlast_call" if nested else "rollback")
            if nested:
                await driver.execute("release savepoint outlast_call")
        raise
    await driver.execute("release savepoint outlast_call" if nested else "commit")


def _from_postgres(error: BaseException | None) -> tuple[str | None, str]:
    """The SQLSTATE and the message, under whatever SQLAlchemy or Django has wrapped them in."""
    found: tuple[str | None, str] = None, ""
    while error is not None:
        if state := getattr(error, "sqlstate", None) or getattr(error, "pgcode", None):
            found = state, str(error).partition("\n")[0]
        error = error.__cause__
    return found
