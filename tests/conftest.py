"""One embedded Postgres per test process, and a fresh schema per test.

Set OUTLAST_TEST_DATABASE_URL to use a scratch server of your own instead.
"""

import asyncio
import os
import secrets
import shutil
from concurrent.futures import ThreadPoolExecutor

import asyncpg
import pytest

from outlast_cli.postgres import EmbeddedPostgres


@pytest.fixture(scope="session")
def database_url(tmp_path_factory):
    if url := os.environ.get("OUTLAST_TEST_DATABASE_URL"):
        yield url
        return
    folder = tmp_path_factory.mktemp("postgres")
    with EmbeddedPostgres(folder, settings={"fsync": "off", "autovacuum": "off"}) as postgres:
        yield postgres.url
    shutil.rmtree(folder)


@pytest.fixture
def schema(database_url):
    """The name of a migrated, empty schema."""
    from outlast_store import migrate

    name = f"test_{secrets.token_hex(6)}"
    with ThreadPoolExecutor(1) as thread:  # Leaves the test's own event loop alone.
        thread.submit(asyncio.run, migrate(database_url, name)).result()
    return name


@pytest.fixture
async def store(database_url, schema):
    from outlast_store import Store

    async with Store(database_url, schema) as store:
        yield store


@pytest.fixture
async def sql(database_url, schema):
    """A connection on which the schema's tables need no prefix."""
    connection = await asyncpg.connect(database_url, server_settings={"search_path": schema})
    yield connection
    connection.terminate()
