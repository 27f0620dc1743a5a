"""Wraps every request with origin checks, error replies and metrics. Plain ASGI, for speed."""

import logging
import time

from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from outlast._model.refusals import (
    InternalError,
    InvalidInputError,
    MethodNotAllowedError,
    NotFoundError,
    RefusedError,
)
from outlast._model.requests import ECHO_HEADER
from outlast_api.gateway import Gateway
from outlast_api.http.replies import problem_reply
from outlast_api.http.request import GatewayRequest

logger = logging.getLogger(__name__)

REQUEST_KEY = "outlast.request"
"""The key under which the ASGI scope holds the `GatewayRequest`."""
_CLIENT_CLOSED_REQUEST = 499


class GatewayMiddleware:
    def __init__(self, app: ASGIApp, gateway: Gateway) -> None:
        self._app = app
        self._gateway = gateway

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._app(scope, receive, send)
        began, status, method = time.perf_counter(), 0, scope["method"]
        if method == "HEAD":
            # Route it as GET on a copy. The server omits the body only if its own scope still says HEAD.
            scope = {**scope, "method": "GET"}

        async def send_noting_status(message: Message) -> None:
            nonlocal status
            status = message.get("status", status)
            if "status" in message and (echo := request.headers.get(ECHO_HEADER)):
                message["headers"] = [*message["headers"], (ECHO_HEADER.encode(), echo.encode("latin-1"))]
            await send(message)

        # Routes match the path as it was sent, so that an id may hold an encoded slash.
        scope["path"] = scope["raw_path"].decode("latin-1")
        gateway = self._gateway
        request = scope[REQUEST_KEY] = GatewayRequest(gateway, scope, receive)
        try:
            gateway.access.check_origin(request.headers)
            await self._app(scope, receive, send_noting_status)
        except ClientDisconnect:
            status = _CLIENT_CLOSED_REQUEST
        except Exception as error:
            if status:
                raise
            await problem_reply(_as_refusal(error, scope))(scope, receive, send_noting_status)
        finally:
            del scope[REQUEST_KEY]
            request.release()
            seconds = time.perf_counter() - began - request.waited_seconds
            gateway.http_metrics.observe(method, _route(scope), status or _CLIENT_CLOSED_REQUEST, seconds)


def _route(scope: Scope) -> str:
    return getattr(scope.get("route"), "path_format", "other")


def _as_refusal(error: Exception, scope: Scope) -> RefusedError:
    if isinstance(error, RefusedError):
        return error
    logger.error("%s %s failed", scope["method"], _route(scope), exc_info=error)
    return InternalError("the gateway met an error of its own; its log has the cause")


async def refuse_unrouted(request: Request, error: HTTPException) -> Response:
    path = request.scope["path"]
    if error.status_code == MethodNotAllowedError.status:
        routes = [route for route in request.app.routes if route.path_regex.match(path)]
        allowed = ", ".join(sorted({method for route in routes for method in route.methods}))
        refused = problem_reply(MethodNotAllowedError(f"{path} takes {allowed}, not {request.method}"))
        refused.headers["Allow"] = allowed
        return refused
    slashes = "write a slash inside an id or a name as %2F, let no proxy decode it, and "
    hint = slashes if path.count("/") > 2 else ""
    return problem_reply(NotFoundError(f"there is no route {path}; {hint}see /openapi.json"))


async def refuse_parameters(request: Request, error: RequestValidationError) -> Response:
    first = error.errors()[0]
    field = str(first["loc"][-1])
    return problem_reply(InvalidInputError(f"{field}: {first['msg']}", field))
