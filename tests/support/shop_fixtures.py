"""Fixtures that the tests of the gateway, the clients and the command line share."""

import functools

import pytest

from outlast._code import inspect_workflow
from outlast.testing import assert_replays
from tests.support import shop
from tests.support.gateway import gateway
from tests.support.workers import Workers

_inspected = functools.cache(inspect_workflow)


@pytest.fixture
async def http(store):
    async with gateway(store) as http:
        yield http


@pytest.fixture
async def shop_worker(database_url, schema, store):
    """A real worker for the shop. Afterwards, every journal that it wrote is replayed."""
    workers = Workers(database_url, schema)
    yield await workers.start(*map(_inspected, shop.WORKFLOWS))
    await workers.close()
    shop.OUTAGES.clear()
    for run in (await store.runs.list()).items:
        _, journal = await store.runs.journal(run.id)
        if run.workflow in vars(shop) and journal and run.status != "cancelled":
            assert_replays(getattr(shop, run.workflow), journal)
