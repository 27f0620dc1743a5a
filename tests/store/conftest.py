import pytest

from tests.support.storage import claim_one, deploy, start


@pytest.fixture
async def version(store):
    """The key of the current version of the workflow `order`."""
    return await deploy(store)


@pytest.fixture
async def session(store, version):
    return await store.workers.join([version], lease=3600)


@pytest.fixture
async def leased(store, session):
    """The run `a`, freshly claimed."""
    await start(store, "a")
    return await claim_one(session)
