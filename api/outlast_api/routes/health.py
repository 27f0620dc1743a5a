"""Health probes and Prometheus metrics. These routes need no token, and reveal no payload."""

import asyncio

from prometheus_client.exposition import CONTENT_TYPE_PLAIN_0_0_4, generate_latest
from starlette.responses import Response

from outlast._model.refusals import UnavailableError
from outlast._model.requests import Health
from outlast_api.http.replies import reply
from outlast_api.http.request import GatewayRequest
from outlast_api.http.routing import Operation, Routes
from outlast_store import SchemaError

routes = Routes()

_CHECK_SECONDS = 3.0


@routes.get("/healthz", Operation(None, {200: Health}))
async def check_health(request: GatewayRequest) -> Response:
    """Liveness: the process answers. Postgres is not checked."""
    return reply(Health())


@routes.get("/readyz", Operation(None, {200: Health}, refusals=[UnavailableError]))
async def check_readiness(request: GatewayRequest) -> Response:
    """Readiness: Postgres answers and has the schema that this release needs."""
    try:
        async with asyncio.timeout(_CHECK_SECONDS):
            await request.store.check()
    except SchemaError as error:
        raise UnavailableError(str(error)) from None
    except (UnavailableError, TimeoutError):
        # The store's own message names the database's address, and this route is public.
        raise UnavailableError("Postgres does not answer") from None
    return reply(Health())


@routes.get("/metrics", Operation(None, {200: "text/plain"}))
async def get_metrics(request: GatewayRequest) -> Response:
    """Metrics in the Prometheus text format."""
    await request.gateway.database_metrics.refresh()
    return Response(generate_latest(request.gateway.registry), media_type=CONTENT_TYPE_PLAIN_0_0_4)
