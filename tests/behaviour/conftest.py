"""What a workflow and its caller can observe, tested alike on Postgres and on the test kit.

Each test takes `platform`, whose interface is in `tests/support/platforms.py`, and runs three times.
Where the two differ, Postgres is right. `docs/testing.md` lists what the kit leaves out on purpose.
"""

import contextlib

import asyncpg
import pytest

from outlast.testing import Simulation
from outlast_store import DirectClient
from tests.support import probe
from tests.support.platforms import ACTOR, PostgresPlatform, SimulatedPlatform
from tests.support.workers import Workers


@pytest.fixture(params=["postgres", "simulated", "crashing"])
def _open_platform(request):
    """Not async, so that it can ask for the database only where one is needed."""
    probe.reset()
    if request.param == "postgres":
        return _on_postgres(*map(request.getfixturevalue, ("server_url", "database_url", "schema")))
    return _simulated(crash=request.param == "crashing")


@pytest.fixture
async def platform(_open_platform):
    async with _open_platform as platform:
        yield platform


@contextlib.asynccontextmanager
async def _on_postgres(server_url, database_url, schema):
    sql = await asyncpg.connect(server_url, server_settings={"search_path": schema})
    workers = Workers(database_url, schema)
    try:
        async with DirectClient(database_url, schema=schema, actor=ACTOR) as client:
            yield PostgresPlatform(workers, client, sql)
    finally:
        await workers.close()
        sql.terminate()


@contextlib.asynccontextmanager
async def _simulated(crash):
    with Simulation(crash=crash) as simulation, contextlib.closing(SimulatedPlatform(simulation)) as platform:
        yield platform
