"""The HTTP client that all systems reached over HTTP share, so that they are compared fairly."""

import contextlib
import json
from collections.abc import AsyncIterator, Awaitable, Callable
from typing import Any

import aiohttp


@contextlib.asynccontextmanager
async def json_client(
    port: int, headers: dict[str, str] | None = None
) -> AsyncIterator[Callable[[str, str, Any], Awaitable[Any]]]:
    connector = aiohttp.TCPConnector(limit=0)
    async with aiohttp.ClientSession(
        f"http://127.0.0.1:{port}", connector=connector, headers=headers
    ) as session:

        async def call(method: str, path: str, body: Any) -> Any:
            content = {"skip_auto_headers": ["Content-Type"]} if body is None else {"json": body}
            async with session.request(method, path, raise_for_status=True, **content) as reply:
                return json.loads(await reply.read() or "null")

        yield call
