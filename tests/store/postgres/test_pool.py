"""Calls share a few connections: under a connection limit, and while reads are slow."""

import asyncio

import pytest

from outlast._model.refusals import OverloadedError, UnavailableError
from outlast_store import Store
from outlast_store.postgres import database
from tests.support.servers import PGBOUNCER, pgbouncer, role
from tests.support.storage import eventually, lock_waits, start


@pytest.fixture
async def limited(server_url, schema, sql, version):
    """The name and URL of a role that may have one connection."""
    return await role(sql, server_url, "connection limit 1 in role pg_read_all_data, pg_write_all_data")


async def test_at_the_connection_limit_calls_wait_for_an_open_connection(limited, schema):
    async def start_and_list(n):
        await start(store, f"r{n}", metadata=b'{"n": %d}' % n)
        return (await store.runs.list(metadata={"n": n})).items[0].id

    async with Store(limited[1], schema, deadline=60) as store:
        assert await asyncio.gather(*map(start_and_list, range(30))) == [f"r{n}" for n in range(30)]


async def test_the_listener_gives_up_the_only_connection(limited, schema):
    async with Store(limited[1], schema, deadline=60) as store:
        store.notifications.subscribe("work", lambda subjects: None)
        await eventually(lambda: store.notifications.listening)
        assert (await start(store)).status == "pending"


@pytest.mark.parametrize("held_by", ["pool", "listener"])
async def test_room_is_made_for_the_connection_that_renews_leases(limited, schema, sql, held_by):
    async def both_are_taken():
        await asyncio.gather(*(store.check() for _ in range(2 if held_by == "pool" else 1)))
        return store.database._pool.open_count + store.notifications.listening == 2

    async def renewed_while_in_use():
        await asyncio.gather(start(store), start(store), store.check())
        return renewing.done()

    name, url = limited
    await sql.execute(f"alter role {name} connection limit 2")
    async with Store(url, schema, deadline=60) as store:
        if held_by == "listener":
            store.notifications.subscribe("work", lambda subjects: None)
        await eventually(both_are_taken)
        sibling = store.database.sibling()
        renewing = asyncio.create_task(sibling.value("select 1"))
        await eventually(renewed_while_in_use)
        assert await renewing == 1
        await sibling.close()


async def test_with_no_connection_at_all_the_error_names_the_limit(limited, schema, sql):
    name, url = limited
    await sql.execute(f"alter role {name} connection limit 0")
    async with Store(url, schema, deadline=60) as store:
        waiting = asyncio.create_task(start(store))
        await eventually(lambda: store.database._pool.shut_out)
        with pytest.raises(UnavailableError, match=f'too many connections for role "{name}"'):
            async with store.database.connection(deadline=0.1):
                pass
        await sql.execute(f"alter role {name} connection limit 1")
        assert (await waiting).status == "pending"


async def test_slow_reads_leave_connections_for_writes_and_probes(store, version, sql, monkeypatch):
    monkeypatch.setattr(database, "_MAX_WAITING", 8)
    store.database.deadline = 60
    async with sql.transaction():
        await sql.execute("lock table reviews")
        reads = asyncio.gather(*(store.reviews.list() for _ in range(8)))
        await eventually(lambda: lock_waits(sql))
        with pytest.raises(OverloadedError):
            await store.runs.list()
        await store.check()
        await start(store, "a")
        assert (await store.runs.get("a")).status == "pending"
        assert not reads.done()
    assert [page.items for page in await reads] == [[]] * 8


async def check_that_an_abandoned_query_ends(url, schema, sql):
    async def running():
        query = "select count(*) from pg_stat_activity where wait_event = 'PgSleep' and query like $1"
        return await sql.fetchval(query, f"%{schema}%")

    async def both_running():
        return await running() == 2

    async def in_transaction():
        async with store.database.transaction("read") as connection:
            await connection.fetch(slow)

    async def ended():
        return not await running()

    slow = f"select pg_sleep(600) as {schema}"
    async with Store(url, schema, deadline=600) as store:
        reads = [asyncio.create_task(read) for read in (in_transaction(), store.database.read(slow))]
        await eventually(both_running)
        for read in reads:
            read.cancel()
        await eventually(ended)
        assert (await store.runs.list()).items == []


async def test_an_abandoned_query_ends(server_url, schema, sql):
    await check_that_an_abandoned_query_ends(server_url, schema, sql)


@pytest.mark.skipif(PGBOUNCER is None, reason="`make compatibility` installs pgbouncer")
async def test_an_abandoned_query_ends_behind_pgbouncer(server_url, schema, sql, tmp_path):
    with pgbouncer(server_url, tmp_path, pool_size=3) as url:
        await check_that_an_abandoned_query_ends(url, schema, sql)
