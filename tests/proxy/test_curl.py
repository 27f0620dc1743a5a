"""curl as a client, straight to the gateway and through nginx."""

import asyncio
import json

import pytest

from tests.support.gateway import TOKEN
from tests.support.nginx import nginx


async def curl(url, *options):
    process = await asyncio.create_subprocess_exec(
        *(
            "curl",
            "--disable",
            "--silent",
            "--fail",
            "--noproxy",
            "*",
            "--oauth2-bearer",
            TOKEN,
            *options,
            url,
        ),
        stdout=asyncio.subprocess.PIPE,
    )
    printed, _ = await process.communicate()
    assert process.returncode == 0
    return json.loads(printed)


@pytest.mark.parametrize(
    "framing", [(), ("-H", "Transfer-Encoding: chunked"), ("-H", "Expect: 100-continue")]
)
async def test_the_body_of_curl_http2_arrives(http, idle, tmp_path, framing):
    direct = f"http://127.0.0.1:{http.base_url.port}"
    passing_upgrades = f"""location / {{
        proxy_pass {direct};
        proxy_http_version 1.1;
        proxy_set_header Upgrade $http_upgrade;
        proxy_set_header Connection upgrade;
    }}"""
    async with nginx(tmp_path, passing_upgrades) as proxied:
        for id, url in (("a", direct), ("b", proxied)):
            start = json.dumps({"workflow": "order", "id": id, "input": [1]})
            assert (await curl(f"{url}/runs", "--http2", *framing, "-d", start))["input"] == [1]
            await curl(f"{url}/runs/{id}/signals/paid", "--http2", *framing, "-d", '{"cents": 5}')
            (signal,) = (await curl(f"{url}/runs/{id}/snapshot", "--http2"))["signals"]
            assert signal["payload"] == {"cents": 5}
