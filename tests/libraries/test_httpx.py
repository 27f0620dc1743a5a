import asyncio

from aiohttp import web
from aiohttp.test_utils import TestServer


async def test_clients_survive_errors_and_timeouts_and_a_retry_sends_the_same_key(serve):
    keys = []

    async def answer(request):
        match request.path:
            case "/flaky":
                keys.append(request.headers["Idempotency-Key"])
                return web.Response(text="second time", status=200 if len(keys) > 1 else 503)
            case "/hangs":
                await asyncio.Event().wait()
            case "/fine":
                return web.Response(text="fine")
        return web.Response(status=404)

    app = web.Application()
    app.router.add_get("/{name}", answer)
    worker = await serve("fetching")
    async with TestServer(app, host="127.0.0.1") as server:
        results = await worker.run("fetch", f"http://127.0.0.1:{server.port}")
    assert results == ["second time", "HTTPStatusError", "TimeoutError", "fine", "fine"]
    assert keys == [keys[0]] * 2
