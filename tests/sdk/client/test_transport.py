"""What the HTTP clients repeat, and what they do not."""

import asyncio
import subprocess
import sys

import pytest

import outlast
from outlast._model.limits import PAYLOAD_BYTES
from tests.support.gateway import TOKEN, metric
from tests.support.relay import Relay
from tests.support.storage import deploy


@pytest.fixture
async def relay(http, store):
    await deploy(store)
    async with Relay(http.base_url) as relay:
        yield relay


@pytest.fixture
async def client(relay):
    async with outlast.Client(relay.url, TOKEN) as client:
        yield client


async def test_a_lost_reply_makes_no_second_run_or_signal(client, relay, http):
    relay.replies_to_lose = 1
    handle = await client.start("order")
    relay.replies_to_lose = 1
    assert await handle.signal("go")
    relay.replies_to_lose = 1
    await client.signal_with_start("order", id=handle.id, signal="stop")
    assert await metric(http, "outlast_http_requests_total", method="POST") == 6
    assert [run.id async for run in client.runs()] == [handle.id]
    assert [action.detail for action in await handle.actions()] == ["go", "stop"]


async def test_a_resume_whose_reply_is_lost_is_not_repeated(client, relay, http):
    handle = await client.start("order")
    relay.replies_to_lose = 1
    with pytest.raises(outlast.UnavailableError, match="no answer from the gateway"):
        await handle.resume()
    assert await metric(http, "outlast_http_requests_total", route="/runs/{id}/resume") == 1


async def test_a_call_outlasts_a_gateway_that_is_away_for_a_while(client, relay):
    await relay.close()
    starting = asyncio.create_task(client.start("order", id="a"))
    async with outlast.Client(relay.url.replace("//", "//ann:secret@"), retry_for="100ms") as hasty:
        with pytest.raises(outlast.UnavailableError, match=f"at {relay.url}"):
            await hasty.start("order")
    assert not starting.done()
    await relay.open()
    assert (await starting).created


async def test_a_batch_is_split_to_fit_the_gateways_limit(client):
    handles = await client.start_many("order", ["x" * (PAYLOAD_BYTES // 3)] * 4)
    assert len({handle.id for handle in handles}) == 4


async def test_a_wrong_address_or_token_is_named(http):
    for url in ("localhost:8080", "", "postgresql://ann:secret@127.0.0.1/db"):
        with pytest.raises(outlast.ClientSettingsError, match="must be a URL") as error:
            outlast.Client(url)
        assert "secret" not in str(error.value)
    with pytest.raises(outlast.ClientSettingsError, match="line break"):
        outlast.SyncClient(str(http.base_url), "a\r\nX-Other: b")
    async with outlast.Client(str(http.base_url), "wrong") as client:
        with pytest.raises(outlast.UnauthenticatedError):
            await client.workflows()


def test_importing_the_sdk_loads_no_http_or_server_library():
    heavy = {"httpx", "fastapi", "asyncpg", "kubernetes"}
    script = f"import outlast, sys; print(sorted(sys.modules.keys() & {heavy}))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[]\n"
