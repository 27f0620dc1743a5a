"""From what a caller gives as `connection=` to the driver that is in the caller's transaction."""

import asyncio
import gc
import sys
from collections.abc import Awaitable
from typing import Any, Protocol
from weakref import WeakSet

import asyncpg

from outlast_store.joining import drivers
from outlast_store.joining.blocking import loop_hidden
from outlast_store.joining.drivers import Driver, is_a

_not_of_sqlalchemy: WeakSet[Any] = WeakSet()


class AsyncConnection(Protocol):
    """A connection of asyncpg or psycopg, or SQLAlchemy's `AsyncSession` or `AsyncConnection`."""

    def close(self) -> Awaitable[None]: ...


class BlockingConnection(Protocol):
    """A connection of psycopg, psycopg2, SQLAlchemy or Django, or SQLAlchemy's `Session`."""

    def close(self) -> None: ...


def is_blocking(connection: object) -> bool:
    return (
        is_a(connection, "psycopg", "Connection")
        or is_a(connection, "psycopg2.extensions", "connection")
        or is_a(connection, "sqlalchemy.orm", "Session", "scoped_session")
        or is_a(connection, "sqlalchemy.engine", "Connection")
        or _is_django(connection)
    )


def blocking_driver(connection: Any) -> Driver:
    if _is_django(connection):
        return drivers.Django(connection)
    if is_a(connection, "psycopg", "Connection"):
        return drivers.Psycopg(connection)
    if is_a(connection, "psycopg2.extensions", "connection"):
        return drivers.Psycopg2(connection)
    if not is_a(connection, "sqlalchemy.engine", "Connection"):
        connection = connection.connection()
    return drivers.SqlAlchemy(connection, blocking=True)


async def async_driver(connection: Any) -> Driver | None:
    """None for an asyncpg pool, or anything else that only has asyncpg's methods."""
    if is_a(connection, "sqlalchemy.ext.asyncio", "AsyncSession", "async_scoped_session"):
        connection = await connection.connection()
    if is_a(connection, "sqlalchemy.ext.asyncio", "AsyncConnection"):
        return await connection.run_sync(drivers.SqlAlchemy, blocking=False)  # type: ignore[no-any-return]
    if is_a(connection, "psycopg", "AsyncConnection"):
        return drivers.AsyncPsycopg(connection)
    if isinstance(connection, asyncpg.Connection):
        driver = drivers.Asyncpg(connection)
        owner = None if driver.in_transaction() else _sqlalchemy_owner(driver.raw)
        return driver if owner is None else drivers.SqlAlchemy(owner, blocking=False)
    if hasattr(connection, "fetch") and hasattr(connection, "execute"):
        return None
    kind = type(connection)
    raise TypeError(
        f"a {kind.__module__}.{kind.__qualname__} cannot be the `connection`; pass what holds your "
        "transaction: a connection of asyncpg, psycopg, psycopg2 or SQLAlchemy, a SQLAlchemy session, "
        "or django.db.connection"
    )


def for_this_thread(connection: Any) -> Any | None:
    """A blocking connection as this thread may use it. None if it is Django's, and another thread has it.

    In an event loop, Django's names lead to connections that no query uses. Its ORM then works in the thread
    of `sync_to_async`, unless the loop was started inside `atomic()`, as by `asyncio.run`.
    """
    if not _is_django(connection) or asyncio._get_running_loop() is None:
        return connection
    if _has_begun(connection):
        try:
            connection.validate_thread_sharing()
        except sys.modules["django.db"].DatabaseError:
            return None
        return connection
    with loop_hidden():
        own = django_connection(connection.alias)
    return own if _has_begun(own) else None


def django_connection(alias: str) -> Any:
    return sys.modules["django.db"].connections[alias]


def _is_django(connection: object) -> bool:
    return is_a(connection, "django.db.backends.base.base", "BaseDatabaseWrapper") or (
        connection is not None and connection is getattr(sys.modules.get("django.db"), "connection", None)
    )


def _has_begun(django: Any) -> bool:
    return bool(django.in_atomic_block or (django.connection is not None and not django.autocommit))


def _sqlalchemy_owner(raw: object) -> Any | None:
    """The SQLAlchemy connection whose transaction `raw` was taken from, if there is one.

    SQLAlchemy sends BEGIN only with its own first statement, so a write on `raw` before that would outlive a
    rollback. Nothing leads from `raw` to its owner, so this asks the garbage collector.
    """
    if "sqlalchemy.dialects.postgresql.asyncpg" not in sys.modules or raw in _not_of_sqlalchemy:
        return None
    engine = sys.modules["sqlalchemy.engine"]
    found = gc.get_referrers(raw, engine.Connection)
    # `type`, since `isinstance` would make a lazy proxy among these objects load its target.
    if not any(issubclass(type(each), engine.AdaptedConnection) for each in found):
        _not_of_sqlalchemy.add(raw)
        return None
    for each in found:
        usable = type(each) is engine.Connection and not (each.closed or each.invalidated)
        if usable and each.in_transaction() and each.connection.driver_connection is raw:
            return each
    return None
