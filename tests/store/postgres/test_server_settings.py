"""Databases that are not set up as the embedded one is: another encoding, or another time zone."""

from datetime import UTC, datetime, timedelta

import asyncpg
import pytest

from outlast._model.records import StartRequest
from outlast_store import SchemaError, Store, migrate
from outlast_store.postgres import migration
from tests.support.servers import PGBOUNCER, database, pgbouncer, role
from tests.support.storage import claim_one, deploy, set_clock, start

# Clocks in Berlin go forward in the 100 days after this moment, and back in the 100 days before it.
WINTER = datetime(2031, 1, 15, tzinfo=UTC)
DAYS = timedelta(days=100)


@pytest.mark.parametrize("encoding", ["LATIN1", "SQL_ASCII"])
async def test_no_schema_is_made_in_another_encoding(server_url, sql, encoding):
    url = await database(sql, server_url, f"encoding '{encoding}'")
    with pytest.raises(SchemaError, match=f"{encoding}.*UTF8"):
        await migrate(url)
    connection = await asyncpg.connect(url)
    assert await connection.fetchval("select to_regnamespace('outlast')") is None
    await connection.close()


async def test_a_schema_that_is_in_another_encoding_already_is_upgraded(server_url, sql, monkeypatch, caplog):
    url = await database(sql, server_url, "encoding 'LATIN1'")
    with monkeypatch.context() as earlier_release:
        earlier_release.setattr(migration, "encoding_problem", lambda encoding: None)
        earlier_release.setattr(migration, "_sql_digests", list)
        await migrate(url)
    assert len(await migrate(url)) == 1
    assert "LATIN1" in caplog.text


@pytest.fixture
async def in_berlin(server_url, schema, sql):
    """The URL of a role whose sessions are in a time zone with daylight saving."""
    name, url = await role(sql, server_url, "superuser")
    await sql.execute(f"alter role {name} set timezone = 'Europe/Berlin'")
    await set_clock(sql, WINTER)
    return url


async def check_that_days_have_24_hours(url, schema, sql):
    async with Store(url, schema) as store:
        session = await store.workers.join([await deploy(store)], lease=3600)
        assert (await start(store, delay="100d")).wake_at == WINTER + DAYS
        await start(store, "timed", timeout="100d")
        leased = await claim_one(session)
        assert (await store.runs.get("timed")).deadline == WINTER + DAYS
        await leased.complete()
        await sql.execute("update endings set ended_at = $1", WINTER - DAYS - timedelta(minutes=30))
        assert (await store.retention.prune(DAYS.total_seconds())).runs == 1


async def test_delays_timeouts_and_retention_are_exact(in_berlin, schema, sql):
    await check_that_days_have_24_hours(in_berlin, schema, sql)


@pytest.mark.skipif(PGBOUNCER is None, reason="`make compatibility` installs pgbouncer")
async def test_they_are_exact_behind_pgbouncer(in_berlin, schema, sql, tmp_path):
    with pgbouncer(in_berlin, tmp_path, pool_size=3) as url:
        await check_that_days_have_24_hours(url, schema, sql)


async def test_they_are_exact_on_a_connection_that_keeps_its_time_zone(in_berlin, schema, store, version):
    """As do a caller's own connections, and those of release 0.1.0."""
    connection = await asyncpg.connect(in_berlin)
    request = StartRequest("order", id="delayed", delay="100d")
    assert (await store.starts.start(request, connection=connection)).run.wake_at == WINTER + DAYS
    assert await connection.fetchval("show timezone") == "Europe/Berlin"
    await connection.close()

    async with Store(in_berlin, schema, connections=1) as released:
        await released.database.fetch("set timezone = 'Europe/Berlin'")
        await start(released, "timed", timeout="100d")
        await claim_one(await released.workers.join([version], lease=3600))
        assert (await released.runs.get("timed")).deadline == WINTER + DAYS
