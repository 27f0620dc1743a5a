import pytest

from tests.support.shop_fixtures import http, shop_worker  # noqa: F401
from tests.support.storage import deploy


@pytest.fixture
async def idle(store):
    """The workflow `order`, which takes any input and has no worker, so its runs stay pending."""
    return await deploy(store)
