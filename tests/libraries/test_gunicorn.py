import asyncio
import os
import re
import socket
import sys
from pathlib import Path

from aiohttp import ClientSession

from tests.support.gateway import gateway
from tests.support.storage import deploy

WORKERS = 3


async def test_preloaded_clients_give_each_request_its_own_run(store, database_url, schema, tmp_path):
    await deploy(store)
    replies = {}

    async def order(kind, customer):
        async with session.get(f"/{kind}/{customer}") as reply:
            assert reply.status == 200, log.read_text()
            replies[customer] = await reply.json(content_type=None)

    log = tmp_path / "gunicorn.log"
    with socket.create_server(("127.0.0.1", 0)) as listener, log.open("w") as errors:
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        async with gateway(store, no_auth=True) as http, ClientSession(url) as session:
            settings = {"GATEWAY": str(http.base_url), "DATABASE": database_url, "SCHEMA": schema}
            server = await asyncio.create_subprocess_exec(
                *(sys.executable, "-W", "always::ResourceWarning", "-m", "gunicorn", "--preload"),
                *(f"--workers={WORKERS}", f"--bind=fd://{listener.fileno()}", "--timeout=120"),
                # Workers exit and are forked anew meanwhile.
                *("--max-requests=20", "--log-level=warning", "--no-control-socket", "storefront"),
                cwd=Path(__file__).with_name("programs"),
                env=os.environ | settings,
                pass_fds=[listener.fileno()],
                stderr=errors,
            )
            try:
                for turn in range(8):
                    kinds = ["SyncClient", "Client", "DirectClient"] * WORKERS
                    await asyncio.gather(*(order(kind, f"{turn}-{at}") for at, kind in enumerate(kinds)))
            finally:
                server.terminate()
                await server.wait()

    assert [reply["input"] for reply in replies.values()] == list(replies)
    assert len({reply["pid"] for reply in replies.values()}) >= WORKERS
    files = [reply["files"] for reply in replies.values()]
    assert max(files) - min(files) <= 2
    assert len((await store.runs.list(limit=100)).items) == len(replies) + 3
    # gunicorn leaves its own listener unclosed. Only a connection has a remote address.
    assert (
        re.findall(r".*(?:raddr=|unclosed (?:transport|connection)|Traceback|Task was).*", log.read_text())
        == []
    )
