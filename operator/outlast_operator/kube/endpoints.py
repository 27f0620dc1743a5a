"""/healthz, /readyz and /metrics. They run on the controller's event loop, so a hang fails the probe."""

from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from http import HTTPStatus

from aiohttp import web
from prometheus_client import CollectorRegistry
from prometheus_client.aiohttp import make_aiohttp_handler

from outlast._model.errors import OutlastError


@asynccontextmanager
async def serve(
    host: str, port: int, registry: CollectorRegistry, is_ready: Callable[[], bool]
) -> AsyncIterator[None]:
    async def healthz(_: web.Request) -> web.Response:
        return web.Response(text="ok\n")

    async def readyz(request: web.Request) -> web.Response:
        if is_ready():
            return await healthz(request)
        return web.Response(status=HTTPStatus.SERVICE_UNAVAILABLE, text="waiting for Outlast's CRDs\n")

    app = web.Application()
    app.router.add_get("/healthz", healthz)
    app.router.add_get("/readyz", readyz)
    app.router.add_get("/metrics", make_aiohttp_handler(registry))
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except OSError as error:
            raise OutlastError(f"cannot listen on {host}:{port} ({error.strerror}); change --port") from None
        yield
    finally:
        await runner.cleanup()
