"""`connection=` with psycopg and SQLAlchemy. Django is in test_django_transaction.py."""

import ast
import asyncio
import contextlib
import json
import secrets
import subprocess
import sys
from datetime import UTC, datetime, timedelta
from unittest import mock
from urllib.parse import urlsplit

import asyncpg
import psycopg
import psycopg2
import pytest
import sqlalchemy
from sqlalchemy import orm
from sqlalchemy.ext.asyncio import AsyncSession

import outlast
from outlast_store import DirectClient, SchemaError, migrate
from tests.libraries.connections import KINDS, done, engine, opened
from tests.support import shop
from tests.support.pages import ROOT, source_of
from tests.support.servers import PGBOUNCER, pgbouncer
from tests.support.shop_fixtures import shop_worker  # noqa: F401 - a fixture
from tests.support.storage import deploy

DRIVERS = ["asyncpg", "psycopg", "psycopg async", "psycopg2 Session", "asyncpg AsyncSession"]
AWKWARD = """'"\\ %s %(p1)s $1 :name {a,b} (NULL) é😀"""


@pytest.fixture(autouse=True)
async def deployed(store):
    await deploy(store, input_schema={"type": ["string", "null"]})


async def ids(client):
    return sorted([run.id async for run in client.runs()])


async def signals(client, id):
    return [json.loads(bytes(one.payload)) async for one in client.handle(id).unread_signals()]


async def commits_and_rolls_back(client, held):
    """The start is the first statement of each transaction."""
    for end in (held.rollback, held.commit):
        assert (await client.start("order", id="a", connection=held.connection)).created
        assert not (await client.start("order", id="a", connection=held.connection)).created
        assert await client.signal("a", "go", AWKWARD, key=AWKWARD, connection=held.connection) is True
        await client.start_many("order", [None, None], ["b", "c"], connection=held.connection)
        await client.signal_with_start("order", id="d", signal="go", payload=1, connection=held.connection)
        assert await ids(client) == []
        await end()
    assert await ids(client) == ["a", "b", "c", "d"]
    assert [await signals(client, "a"), await signals(client, "d")] == [[AWKWARD], [1]]


@pytest.mark.parametrize("kind", KINDS)
async def test_starts_and_signals_commit_and_roll_back_with_the_caller(client, database_url, kind):
    async with opened(kind, database_url) as held:
        await commits_and_rolls_back(client, held)


@pytest.mark.skipif(not PGBOUNCER, reason="PgBouncer is not installed")
@pytest.mark.parametrize("kind", DRIVERS)
async def test_behind_pgbouncer(server_url, schema, tmp_path, kind):
    with pgbouncer(server_url, tmp_path, pool_size=3) as url:
        async with DirectClient(url, schema=schema) as client, opened(kind, url) as held:
            await commits_and_rolls_back(client, held)


@pytest.mark.parametrize("kind", DRIVERS)
async def test_every_option_is_stored_as_without_a_connection(client, database_url, sql, kind):
    options = {"metadata": {AWKWARD: AWKWARD}, "priority": -3, "timeout": timedelta(400, 5, 6)}
    options |= {
        "start_at": datetime(2060, 3, 1, 2, 3, 4, 5, UTC),
        "version": (await client.workflow("order")).current,
    }
    async with opened(kind, database_url) as held:
        await held.sql("set local timezone = 'Asia/Kathmandu'")
        await held.sql("set local search_path = ''")
        await client.start("order", AWKWARD, AWKWARD, connection=held.connection, **options)
        await held.commit()
    await client.start("order", AWKWARD, "plain", **options)
    rows = await sql.fetch(
        "select id, input, metadata, tags, r.priority, timeout, due from runs r join open_runs using (key)"
    )
    stored = {row[0]: tuple(row)[1:] for row in rows}
    assert stored[AWKWARD] == stored["plain"]


@pytest.mark.parametrize("kind", DRIVERS)
async def test_a_refusal_leaves_the_transaction_as_it_was(client, database_url, kind):
    await (await client.start("order", id="ended")).terminate()
    async with opened(kind, database_url) as held, opened("asyncpg", database_url) as other:
        on = {"connection": held.connection}
        await client.start("order", id="locked", connection=other.connection)
        await client.start("order", id="before", **on)
        for error, call in [
            (outlast.UnknownWorkflowError, lambda: client.start("nothing", **on)),
            (outlast.InvalidInputError, lambda: client.start("order", 7, **on)),
            (outlast.ConflictError, lambda: client.start("order", "other", "before", **on)),
            (outlast.RunEndedError, lambda: client.signal("ended", "go", **on)),
            (
                outlast.InvalidInputError,
                lambda: client.signal_with_start("order", id="half", signal="", **on),
            ),
            (outlast.UnavailableError, lambda: client.start("order", id="locked", **on)),
        ]:
            with pytest.raises(error):
                await call()
        with pytest.raises(outlast.BatchRefusedError) as refused:
            await client.start_many("order", [7, None], ["bad", "good"], **on)
        await held.commit()
    assert (await done(refused.value.outcomes[1].describe())).id == "good"
    assert await ids(client) == ["before", "ended", "good"]


async def test_a_locked_run_is_still_the_error_of_release_0_1_0(client, sql, database_url):
    async with opened("asyncpg", database_url) as other:
        await client.start("order", id="a", connection=other.connection)
        with pytest.raises(asyncpg.LockNotAvailableError, match="another open transaction"):
            await client.start("order", id="a", connection=sql)


async def test_a_serialization_failure_is_the_drivers_own_error(client, database_url):
    async with opened("psycopg", database_url) as held:
        await held.sql("set transaction isolation level repeatable read; select 1")
        await client.start("order", id="a")
        with pytest.raises(psycopg.errors.SerializationFailure):
            client.start("order", id="a", connection=held.connection)


async def test_savepoints_of_a_session(client, database_url):
    async with AsyncSession(engine(database_url, "asyncpg", asynchronous=True)) as session, session.begin():
        async with session.begin_nested():
            await client.start("order", id="kept", connection=session)
        with contextlib.suppress(KeyError):
            async with session.begin_nested():
                await client.start("order", id="undone", connection=session)
                raise KeyError
    assert await ids(client) == ["kept"]


async def test_the_raw_asyncpg_connection_of_a_session_that_has_sent_nothing(client, database_url):
    bind = engine(database_url, "asyncpg", asynchronous=True)
    async with AsyncSession(bind) as session:
        for id, end in [("undone", session.rollback), ("kept", session.commit)]:
            raw = (await (await session.connection()).get_raw_connection()).driver_connection
            await client.start("order", id=id, connection=raw)
            await end()
    async with bind.connect() as connection:  # SQLAlchemy has begun nothing here, so nothing would commit.
        await client.start(
            "order", id="alone", connection=(await connection.get_raw_connection()).driver_connection
        )
    assert await ids(client) == ["alone", "kept"]


async def test_in_autocommit_a_call_commits_by_itself(client, database_url, sql):
    automatic = {"isolation_level": "AUTOCOMMIT"}
    async with (
        asyncpg.create_pool(database_url, min_size=1, statement_cache_size=0) as pool,
        pool.acquire() as proxy,
        AsyncSession(engine(database_url, "asyncpg", asynchronous=True, **automatic)) as session,
    ):
        with (
            psycopg.connect(database_url, autocommit=True) as plain,
            orm.Session(engine(database_url, "psycopg2", **automatic)) as blocking,
        ):
            await client.start("order", id="pool", connection=pool)
            for number, connection in enumerate([sql, proxy, session, plain, blocking]):
                with pytest.raises(outlast.InvalidInputError):
                    await client.signal_with_start("order", id="half", signal="", connection=connection)
                await client.start("order", id=str(number), connection=connection)
            assert await ids(client) == [*"01234", "pool"]


async def test_a_block_on_a_connection_in_autocommit_is_a_transaction(client, database_url):
    with contextlib.closing(psycopg2.connect(database_url)) as old:
        old.autocommit = True
        with psycopg.connect(database_url, autocommit=True) as new:
            for connection, block in [(old, old), (new, new.transaction())]:
                with contextlib.suppress(KeyError), block:
                    assert client.start("order", connection=connection).created
                    raise KeyError
    assert await ids(client) == []


async def test_psycopgs_pipeline_mode(client, database_url):
    async with opened("asyncpg", database_url) as other:
        await client.start("order", id="locked", connection=other.connection)
        with psycopg.connect(database_url) as connection, connection.pipeline():
            client.start("order", id="a", connection=connection)
            with pytest.raises(outlast.UnavailableError):
                client.start("order", id="locked", connection=connection)
            client.start("order", id="b", connection=connection)
    assert await ids(client) == ["a", "b"]


async def test_a_refused_call_does_not_undo_a_concurrent_one(client, database_url):
    async with opened("psycopg async", database_url) as held:
        calls = [
            client.start(name, id=f"{name}{n}", connection=held.connection)
            for n in "123"
            for name in ("order", "no")
        ]
        await asyncio.gather(*calls, return_exceptions=True)
        await held.commit()
    assert await ids(client) == ["order1", "order2", "order3"]


@pytest.mark.parametrize("kind", ["asyncpg", "psycopg2 Session"])
async def test_a_connection_to_another_database_is_refused(client, server_url, schema, sql, kind):
    await sql.execute(f"create database {(name := f'other_{secrets.token_hex(4)}')}")
    url = urlsplit(server_url)._replace(path=f"/{name}").geturl()
    async with opened(kind, url) as held:
        with pytest.raises(SchemaError, match=f"lacks this release's schema {schema}"):
            await client.start("order", connection=held.connection)
        await held.sql("select 1")
        await migrate(url, schema)
        with pytest.raises(SchemaError, match=f"leads to a database '{name}' that is not this client's"):
            await client.start("order", connection=held.connection)
        await held.sql("select 1")


async def test_a_role_without_grants_is_told_so(client, database_url, sql):
    await sql.execute(f"create role {(role := f'web_{secrets.token_hex(4)}')}")
    async with opened("psycopg", database_url) as held:
        await held.sql(f"set local role {role}")
        with pytest.raises(SchemaError, match=r"may not use schema .* grants"):
            client.start("order", connection=held.connection)
        await held.sql("select 1")


async def test_a_start_does_not_need_the_clients_own_connection(client, schema, sql, tmp_path, caplog):
    async with DirectClient(f"postgresql:///shop?host={tmp_path}", schema=schema) as cut_off:
        for id in "ab":
            await cut_off.start("order", id=id, connection=sql)
    assert caplog.text.count("cannot check that `connection` leads") == 1
    assert await ids(client) == ["a", "b"]


async def test_what_holds_no_transaction_in_postgres_is_named(client, database_url):
    with pytest.raises(TypeError, match=r"sqlalchemy.engine.base.Engine cannot be the `connection`"):
        await client.start("order", connection=engine(database_url, "psycopg"))
    with (
        orm.Session(sqlalchemy.create_engine("sqlite://")) as session,
        pytest.raises(TypeError, match="with sqlite"),
    ):
        client.start("order", connection=session)


async def test_calls_that_cannot_join_name_the_one_that_can(client, sql):
    async with outlast.Client("http://127.0.0.1:1") as http:
        with outlast.SyncClient("http://127.0.0.1:1") as blocking:
            for call in (http.start, blocking.start, client.run):
                with pytest.raises(TypeError, match=r"cannot join your transaction.*DirectClient"):
                    await call("order", connection=sql)


async def test_mocks_of_the_calls_can_be_awaited(client):
    with mock.patch.object(client, "start", return_value="handle"):
        assert await client.start("order") == "handle"


@pytest.mark.usefixtures("shop_worker")
async def test_code_with_no_event_loop(database_url, schema):
    def script():
        client = DirectClient(database_url, schema=schema)
        with psycopg.connect(database_url) as connection:
            handle = client.start(shop.collect, 2, "a", connection=connection)
            assert client.signal("a", "item", 1, key="k", connection=connection)
            assert not client.signal("a", "item", 1, key="k", connection=connection)
            assert asyncio.run(client.signal("a", "item", 2, connection=connection)) is True
            (other,) = client.start_many(shop.buy, [shop.Order("tea")], connection=connection)
        assert isinstance(handle, outlast.SyncRunHandle)
        return handle.result(), other.result().item, next(handle.events()).__class__.__name__

    assert await asyncio.to_thread(script) == ([1, 2], "tea", "RunStarted")


@pytest.mark.usefixtures("shop_worker")
async def test_the_manuals_block_runs(client, database_url, schema, sql):
    await sql.execute("create table orders (id text)")
    source = source_of(ROOT / "docs/transactions.md").replace("into orders", f"into {schema}.orders")
    async with (
        opened("asyncpg AsyncSession", database_url) as session,
        opened("psycopg", database_url) as plain,
    ):
        names = vars(shop) | {"database_url": database_url, "schema": schema, "text": sqlalchemy.text}
        names |= {"session": session.connection, "connection": plain.connection}
        await eval(compile(source, "transactions.md", "exec", ast.PyCF_ALLOW_TOP_LEVEL_AWAIT), names)
    assert names["receipt"].item == "jam"
    assert (
        await ids(client) == [row[0] for row in await sql.fetch("table orders")] == ["order-18", "order-19"]
    )


_UNDER_GEVENT = """
from gevent import monkey; monkey.patch_all()
import asyncio, sys, gevent, psycopg
from outlast_store import DirectClient

client = DirectClient(sys.argv[1], schema=sys.argv[2])

def request(id):
    with psycopg.connect(sys.argv[1]) as connection:
        handle = client.start("order", id=id, connection=connection)
    return handle.describe().id

requests = [gevent.spawn(request, id) for id in "abc"]
while not all(one.ready() for one in requests):
    assert asyncio._get_running_loop() is None  # Django would refuse every query.
    gevent.sleep(0.001)
print(*(one.get() for one in requests))
"""


def test_under_gevent(database_url, schema):
    ran = subprocess.run(
        [sys.executable, "-c", _UNDER_GEVENT, database_url, schema], capture_output=True, text=True
    )
    assert (ran.stdout, ran.stderr) == ("a b c\n", "")
