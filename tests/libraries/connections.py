"""Every kind of `connection=`, behind one interface. Each is opened with no transaction begun."""

import contextlib
import inspect
from dataclasses import dataclass
from typing import Any

import asyncpg
import psycopg
import psycopg2
import psycopg2.extras
import sqlalchemy
from psycopg.conninfo import conninfo_to_dict
from sqlalchemy import orm
from sqlalchemy.ext import asyncio as aio


async def done(result):
    return await result if inspect.isawaitable(result) else result


@dataclass
class Held:
    connection: Any
    """What is given as `connection=`."""
    owner: Any
    """What commits and rolls back."""
    run: Any

    async def sql(self, statement):
        await done(self.run(statement))

    async def commit(self):
        await done(self.owner.commit())

    async def rollback(self):
        await done(self.owner.rollback())


def engine(url, driver, *, asynchronous=False, **options):
    if driver == "asyncpg":
        # What SQLAlchemy's manual prescribes behind PgBouncer.
        arguments = {"dsn": url, "statement_cache_size": 0, "prepared_statement_cache_size": 0}
        arguments["prepared_statement_name_func"] = lambda: ""
    else:
        arguments = conninfo_to_dict(url)
    create = aio.create_async_engine if asynchronous else sqlalchemy.create_engine
    return create(f"postgresql+{driver}://", connect_args=arguments, poolclass=sqlalchemy.NullPool, **options)


class _ByHand:
    """asyncpg is always in autocommit, so this one has begun."""

    def __init__(self, connection):
        self._connection = connection

    async def commit(self):
        await self._connection.execute("commit; begin")

    async def rollback(self):
        await self._connection.execute("rollback; begin")


@contextlib.asynccontextmanager
async def opened(kind, url):
    driver, _, shape = kind.partition(" ")
    if kind == "asyncpg":
        owner = connection = await asyncpg.connect(url, statement_cache_size=0)
        await connection.execute("begin")
        held = Held(connection, _ByHand(connection), connection.execute)
    elif kind == "psycopg":
        owner = psycopg.connect(url, row_factory=psycopg.rows.dict_row, cursor_factory=psycopg.RawCursor)
        held = Held(owner, owner, owner.execute)
    elif kind == "psycopg async":
        owner = await psycopg.AsyncConnection.connect(url, row_factory=psycopg.rows.dict_row)
        held = Held(owner, owner, owner.execute)
    elif kind == "psycopg2":
        owner = psycopg2.connect(url, cursor_factory=psycopg2.extras.RealDictCursor)
        held = Held(owner, owner, lambda statement: owner.cursor().execute(statement))
    else:
        bind = engine(url, driver, asynchronous="async" in shape.lower())
        owner = await done(_SHAPES[shape](bind))
        held = Held(owner, owner, lambda statement: owner.execute(sqlalchemy.text(statement)))
    try:
        yield held
    finally:
        await done(owner.close())


_SHAPES = {
    "Connection": lambda bind: bind.connect(),
    "Session": orm.Session,
    "scoped_session": lambda bind: orm.scoped_session(orm.sessionmaker(bind)),
    "AsyncConnection": lambda bind: bind.connect(),
    "AsyncSession": aio.AsyncSession,
    "async_scoped_session": lambda bind: aio.async_scoped_session(aio.async_sessionmaker(bind), lambda: 0),
}
KINDS = [
    *("asyncpg", "psycopg", "psycopg async", "psycopg2"),
    *("psycopg Connection", "psycopg Session", "psycopg2 Session", "psycopg2 scoped_session"),
    *("asyncpg AsyncConnection", "asyncpg AsyncSession", "asyncpg async_scoped_session"),
    "psycopg AsyncSession",
]
