import asyncio
import secrets

import pytest

from outlast._model.refusals import UnavailableError
from outlast_store import SchemaError, Store, migrate
from outlast_store.postgres import migration
from outlast_store.postgres.url import SettingsError
from tests.support.faulty_link import FaultyLink
from tests.support.storage import claim_one, deploy, eventually, lock_waits, start


async def test_of_replicas_that_migrate_at_once_one_does_and_the_others_wait(database_url):
    schema = f"Team-{secrets.token_hex(4)}"
    with pytest.raises(SchemaError, match="outlast migrate"):
        await Store.connect(database_url, schema)
    applied = await asyncio.gather(*(migrate(database_url, schema) for _ in range(4)))
    assert sorted(map(bool, applied)) == [False, False, False, True]
    async with await Store.connect(database_url, schema) as store:
        session = await store.workers.join([await deploy(store)])
        await start(store)
        assert (await (await claim_one(session)).complete()).outcome == "committed"


async def test_a_schema_from_a_later_release_serves(database_url, schema, store, sql):
    await sql.execute("insert into migrations values ('9999_future')")
    await store.check()
    assert await migrate(database_url, schema) == []


async def test_a_migration_that_fails_changes_nothing(database_url, schema, sql, tmp_path, monkeypatch):
    (tmp_path / "9000_good.sql").write_text("create table outlast.extra ()")
    (tmp_path / "9001_bad.sql").write_text("select 1 / 0")
    monkeypatch.setattr(migration, "_migration_files", lambda: sorted(tmp_path.iterdir()))
    with pytest.raises(SchemaError, match="division by zero"):
        await migrate(database_url, schema)
    assert await sql.fetchval("select to_regclass('extra')") is None


async def test_runs_go_on_while_a_migration_waits_for_a_table(
    database_url, schema, store, session, sql, tmp_path, monkeypatch
):
    (tmp_path / "9000_wider.sql").write_text("alter table outlast.open_runs add column extra integer")
    monkeypatch.setattr(migration, "_migration_files", lambda: sorted(tmp_path.iterdir()))
    async with sql.transaction():
        await sql.execute("select from open_runs")
        migrating = asyncio.create_task(migrate(database_url, schema))
        await eventually(lambda: lock_waits(sql))
        await start(store)
        assert (await (await claim_one(session)).complete()).outcome == "committed"
        assert not migrating.done()
    assert await migrating == ["9000_wider"]


async def test_migrate_waits_for_the_server_if_asked(database_url, schema, caplog):
    caplog.set_level("INFO")
    async with FaultyLink(database_url) as link:
        link.lose_next_reply()
        with pytest.raises(UnavailableError):
            await migrate(link.url, schema)
        link.lose_next_reply()
        assert await migrate(link.url, schema, wait=60) == []
    assert "waiting for it" in caplog.text


@pytest.mark.parametrize("name", ["", 'a"b', "a.b", "pg_temp", "x" * 49])
def test_a_bad_schema_name_is_refused(name):
    with pytest.raises(SettingsError, match="cannot name the schema"):
        Store("postgresql://127.0.0.1/db", name)
