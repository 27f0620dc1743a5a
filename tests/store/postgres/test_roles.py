"""A role that has only the grants of docs/database.md."""

import re

import asyncpg
import pytest

from outlast_store import SchemaError, Store, migrate
from outlast_store.postgres import migration
from outlast_store.postgres.requirements import read_setup
from tests.store.postgres.test_plans import one_of_everything
from tests.support.manual import code_block
from tests.support.servers import role
from tests.support.storage import deploy


@pytest.fixture
async def roles(server_url, sql):
    """A schema named after the role that owns it, that role's URL, and the URL of a role that only runs."""
    (schema, owner_url), (app, app_url) = await role(sql, server_url), await role(sql, server_url)
    await sql.execute(f"create schema authorization {schema}")
    owner = await asyncpg.connect(owner_url)
    await owner.execute("alter default privileges revoke execute on functions from public")
    await migrate(owner_url, schema)
    grants = code_block("database.md", "grant usage").replace("outlast_app", app)
    await owner.execute(re.sub(r"\boutlast\b", schema, grants))
    await owner.close()
    return schema, owner_url, app_url


async def test_the_documented_grants_are_enough_to_run(roles):
    schema, _, url = roles
    assert await migrate(url, schema) == []
    async with await Store.connect(url, schema) as store:
        assert (await read_setup(store.database)).missing_privileges == []
        await one_of_everything(store, await store.workers.join([await deploy(store)], lease=3600), "a")
        assert (await store.retention.prune(0)).runs == 3


async def test_only_the_owner_migrates_and_the_grants_cover_what_it_adds(roles, tmp_path, monkeypatch):
    schema, owner_url, url = roles
    (tmp_path / "9000_more.sql").write_text(
        "create table outlast.extra (key serial); create function outlast.one() returns integer return 1"
    )
    monkeypatch.setattr(migration, "_migration_files", lambda: sorted(tmp_path.iterdir()))
    with pytest.raises(SchemaError, match=r"permission denied.*the role that owns the schema"):
        await migrate(url, schema)
    assert await migrate(owner_url, schema) == ["9000_more"]
    async with await Store.connect(url, schema) as store:
        assert (await read_setup(store.database)).missing_privileges == []
        assert await store.database.value("insert into outlast.extra default values returning outlast.one()")
