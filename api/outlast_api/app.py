"""Assembles the gateway as an ASGI application."""

import asyncio
import functools
import logging
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager

from fastapi import FastAPI
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.middleware import Middleware

from outlast._telemetry.tracing import exporting_spans
from outlast_api.console_files import CONSOLE_ROUTES
from outlast_api.gateway import Gateway
from outlast_api.http.middleware import GatewayMiddleware, refuse_parameters, refuse_unrouted
from outlast_api.openapi import openapi_document
from outlast_api.routes import (
    callers,
    health,
    requests,
    reviews,
    rollouts,
    runs,
    snapshots,
    starts,
    steering,
    streams,
    summaries,
    workflows,
)
from outlast_api.settings import Settings
from outlast_store import Store

logger = logging.getLogger(__name__)

# Routes are tried in order, so the busiest come first.
ROUTES = [
    route
    for module in (
        starts,
        runs,
        requests,
        steering,
        reviews,
        snapshots,
        workflows,
        rollouts,
        streams,
        summaries,
        callers,
        health,
    )
    for route in module.routes
]
_RESTART_SECONDS = 5.0


def create_app(store: Store, settings: Settings) -> FastAPI:
    """The caller owns `store`. While the app runs, it also fires schedules and prunes ended runs."""
    gateway = Gateway(store, settings)
    app = FastAPI(
        routes=[*ROUTES, *CONSOLE_ROUTES],
        lifespan=lambda app: _lifespan(gateway),
        middleware=[Middleware(GatewayMiddleware, gateway=gateway)],
        exception_handlers={HTTPException: refuse_unrouted, RequestValidationError: refuse_parameters},
        redirect_slashes=False,
        # FastAPI's own telemetry records the text of errors, which can quote a payload.
        telemetry={"tracing": False, "metrics": False, "logs": False},
        # Swagger UI and ReDoc would load their scripts from a CDN.
        docs_url=None,
        redoc_url=None,
    )
    app.openapi = functools.cache(lambda: openapi_document(ROUTES))  # type: ignore[method-assign]
    app.state.gateway = gateway
    return app


@asynccontextmanager
async def _lifespan(gateway: Gateway) -> AsyncIterator[None]:
    loops: dict[str, Callable[[], Awaitable[object]]] = {
        "schedules": gateway.store.schedules.run,
        "process metrics": gateway.process_metrics.watch_loop,
        "database metrics": gateway.database_metrics.run,
    }
    if gateway.settings.retention is not None:
        loops["retention"] = functools.partial(gateway.store.retention.run, gateway.settings.retention)
    tasks = [asyncio.create_task(_keep_running(name, loop), name=name) for name, loop in loops.items()]
    try:
        with exporting_spans("outlast-api") as gateway.tracer:
            yield
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)
        await gateway.database_metrics.resign()
        await gateway.access.close()


async def _keep_running(name: str, loop: Callable[[], Awaitable[object]]) -> None:
    while True:
        try:
            await loop()
        except Exception:
            logger.exception("The loop for %s failed, and starts again", name)
        await asyncio.sleep(_RESTART_SECONDS)
