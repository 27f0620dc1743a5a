"""The clients and the gateway with nginx between them."""

import asyncio
import re
from pathlib import Path

import pytest

import outlast
from tests.support.gateway import TOKEN, http_client
from tests.support.nginx import nginx
from tests.support.storage import eventually

MANUAL = Path(__file__).parents[2] / "docs/http-api.md"


def plain(http, settings=""):
    return f"location / {{ proxy_pass http://127.0.0.1:{http.base_url.port}; {settings} }}"


def logged(folder):
    return [line.split() for line in (folder / "access.log").read_text().splitlines()]


@pytest.fixture
async def prefixed(http, idle, tmp_path):
    """The gateway's address under the manual's settings."""
    (documented,) = re.findall(r"```nginx\n(.*?)```", MANUAL.read_text(), re.DOTALL)
    async with nginx(tmp_path, documented.replace(":8080", f":{http.base_url.port}")) as url:
        yield f"{url}/outlast"


async def test_any_id_names_its_own_run_under_a_prefix(prefixed):
    ids = ["a/b", "a/events", "b/../a", "/a//b/", "a%2Fb", "a b?c=d#e", "Łódź/1+1", ".."]
    async with outlast.Client(prefixed, TOKEN) as client:
        bystander = await client.start("order", None, "a")
        for id in ids:
            handle = await client.start("order", None, id, metadata={"path": id})
            await handle.signal("go/on", 1)
            assert [signal.name for signal in (await handle.snapshot()).signals] == ["go/on"]
            assert [run.id async for run in client.runs(metadata={"path": id})] == [id]
            await handle.terminate()
            assert (await handle.wait()).status == "cancelled"
        assert (await bystander.describe()).status == "pending"


async def test_the_manuals_settings_pass_streams_large_bodies_and_the_console_but_not_metrics(prefixed):
    async with http_client(prefixed) as http:
        http.event_hooks = {}
        started = await http.post("/runs", json={"workflow": "order", "id": "a/b", "input": "x" * 1_500_000})
        assert started.status_code == 201
        async with http.stream("GET", "/runs/a%2Fb/stream") as reply:
            assert await anext(reply.aiter_lines()) == "event: run"
        assert (await http.get("/", follow_redirects=True)).url.path == "/outlast/ui"
        for path in ("/metrics", "/metrics?a", "//metrics", "/%6Detrics"):
            assert (await http.get(prefixed + path)).status_code == 404


async def test_a_proxy_that_decodes_a_slash_is_named_as_a_cause(http, idle, tmp_path):
    decoding = f"location /outlast/ {{ proxy_pass http://127.0.0.1:{http.base_url.port}/; }}"
    async with nginx(tmp_path, decoding) as url, outlast.Client(f"{url}/outlast", TOKEN) as client:
        handle = await client.start("order", None, "a/b")
        with pytest.raises(outlast.NotFoundError, match="let no proxy decode it"):
            await handle.describe()


async def test_a_body_that_the_proxy_refuses_is_too_large_and_a_batch_is_split(http, idle, tmp_path):
    async with (
        nginx(tmp_path, plain(http, "client_max_body_size 100k;")) as url,
        outlast.Client(url, TOKEN) as client,
    ):
        large = "x" * 1_900_000
        with pytest.raises(outlast.BodyTooLargeError, match=r"a proxy refused the body of 1,900,\d+ bytes"):
            await client.start("order", large)
        with outlast.SyncClient(url, TOKEN) as blocking, pytest.raises(outlast.BodyTooLargeError):
            await asyncio.to_thread(blocking.start, "order", large)

        inputs = ["x" * (200_000 if n == 3 else 30_000) for n in range(9)]
        with pytest.raises(outlast.BatchRefusedError) as refused:
            await client.start_many("order", inputs, ids=list("012345678"))
        outcomes = refused.value.outcomes
        assert isinstance(outcomes.pop(3), outlast.BodyTooLargeError)
        assert [handle.id for handle in outcomes] == list("01245678")
        assert len([run async for run in client.runs()]) == 8


async def test_after_a_504_a_client_polls_for_less_long(http, idle, tmp_path):
    async def polled_twice():
        return [status for status, _ in logged(tmp_path)].count("200") >= 2 or waiting.done()

    async with (
        nginx(tmp_path, plain(http, "proxy_read_timeout 3s;")) as url,
        outlast.Client(url, TOKEN, retry_for=0) as client,
    ):
        await http.post("/runs", json={"workflow": "order", "id": "a"})
        waiting = asyncio.create_task(client.handle("a").wait())
        await eventually(polled_twice)
        await http.post("/runs/a/terminate")
        assert (await waiting).status == "cancelled"
    (status, path), *later = logged(tmp_path)
    assert (status, path) == ("504", "/runs/a?wait=25.000")
    assert {status for status, _ in later} == {"200"}


async def test_504s_that_no_shorter_poll_cures_are_an_outage(tmp_path):
    async with nginx(tmp_path, "return 504;") as url, outlast.Client(url, TOKEN, retry_for=0) as client:
        with pytest.raises(outlast.UnavailableError, match="504"):
            await client.handle("a").wait()
