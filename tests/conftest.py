"""One embedded Postgres per test process, and a fresh schema per test.

OUTLAST_TEST_POSTGRES_BIN names the binaries of another Postgres, and OUTLAST_TEST_POOLED=1 puts PgBouncer
in front of it.
"""

import asyncio
import gc
import logging
import os
import secrets
import shutil
from concurrent.futures import ThreadPoolExecutor

import asyncpg
import pytest

from outlast._definitions import resource
from tests.support.servers import Postgres, pgbouncer

POOLED = bool(os.environ.get("OUTLAST_TEST_POOLED"))


def pytest_collection_finish():
    """The collected modules live to the end, so the garbage collector need not walk them again and again."""
    gc.collect()
    gc.freeze()


@pytest.fixture(autouse=True)
def restored_logging():
    """A command that runs in the test's process binds a handler to a stream that closes with the test."""
    level, handlers = logging.root.level, list(logging.root.handlers)
    yield
    logging.root.setLevel(level)
    for handler in logging.root.handlers[:]:
        if type(handler) is logging.StreamHandler and handler not in handlers:
            logging.root.removeHandler(handler)


@pytest.fixture(scope="session")
def server_url(tmp_path_factory):
    """Postgres itself, even where the tests go through PgBouncer."""
    folder = tmp_path_factory.mktemp("postgres")
    with Postgres(folder, fsync="off", autovacuum="off") as postgres:
        yield postgres.url
    shutil.rmtree(folder)


@pytest.fixture(scope="session")
def database_url(server_url, tmp_path_factory):
    if not POOLED:
        yield server_url
        return
    with pgbouncer(server_url, tmp_path_factory.mktemp("pgbouncer"), pool_size=10) as url:
        yield url


@pytest.fixture
def unpooled():
    """For a test of what only a connection of one's own has: LISTEN, and the settings of a session."""
    if POOLED:
        pytest.skip("PgBouncer stands in front")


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
async def sql(server_url, schema):
    """A connection on which the schema's tables need no prefix."""
    connection = await asyncpg.connect(server_url, server_settings={"search_path": schema})
    yield connection
    connection.terminate()


@pytest.fixture(autouse=True)
def _own_resources_and_hooks():
    """Those that a test defines would otherwise apply to every later test."""
    before = list(resource.resources), list(resource.hooks)
    yield
    resource.resources[:], resource.hooks[:] = before
