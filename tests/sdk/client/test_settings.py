import asyncio

import pytest

import outlast
from outlast._client.settings import url_and_token
from outlast_cli.options import DEFAULT_URL


@pytest.mark.parametrize(
    ("ambient", "given", "expected"),
    [
        ("http://a", (None, None), ("http://a", "ambient")),
        ("", (None, None), (DEFAULT_URL, "ambient")),
        ("", ("http://b", None), ("http://b", "ambient")),
        ("http://a/", ("http://a", None), ("http://a", "ambient")),
        ("http://a", ("http://b", None), ("http://b", None)),
        ("http://a", (None, ""), ("http://a", "")),
    ],
)
def test_the_environments_token_goes_only_to_its_own_gateway(monkeypatch, ambient, given, expected):
    monkeypatch.setenv("OUTLAST_URL", ambient)
    monkeypatch.setenv("OUTLAST_TOKEN", "ambient")
    assert url_and_token(*given) == expected


async def test_a_client_with_no_arguments_sends_that_token_to_that_gateway(monkeypatch):
    seen = []

    async def answer(reader, writer):
        seen.append(await reader.readuntil(b"\r\n\r\n"))
        writer.close()

    async with await asyncio.start_server(answer, "127.0.0.1", 0) as server:
        monkeypatch.setenv("OUTLAST_URL", f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}")
        monkeypatch.setenv("OUTLAST_TOKEN", "ambient")
        async with outlast.Client(retry_for=0) as client:
            with pytest.raises(outlast.UnavailableError):
                await client.workflows()
        with outlast.SyncClient(retry_for=0) as blocking, pytest.raises(outlast.UnavailableError):
            await asyncio.to_thread(blocking.workflows)
    assert len(seen) == 2 and all(b"Bearer ambient" in request for request in seen)
