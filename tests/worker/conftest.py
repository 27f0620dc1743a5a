import pytest

from outlast_store import DirectClient
from tests.support.workers import Workers


@pytest.fixture
async def workers(database_url, schema):
    workers = Workers(database_url, schema)
    yield workers
    await workers.close()


@pytest.fixture
async def client(database_url, schema):
    async with DirectClient(database_url, schema=schema) as client:
        yield client
