"""How a route is declared. Its `Operation` drives both authorization and OpenAPI, so they agree."""

import inspect
from collections import Counter
from collections.abc import Callable, Coroutine, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar
from urllib.parse import unquote, urlencode

from fastapi.routing import APIRoute
from starlette.convertors import Convertor, register_url_convertor
from starlette.requests import Request
from starlette.responses import Response
from starlette.types import Receive, Send
from starlette.types import Scope as AsgiScope

from outlast._model.refusals import InvalidInputError, RefusedError
from outlast_api.access.callers import Scope
from outlast_api.access.workflow_limits import guard_for
from outlast_api.cutoff import Cutoff
from outlast_api.http.middleware import REQUEST_KEY
from outlast_api.http.request import GatewayRequest

REPEATABLE = "x-repeatable"
"""Marks a query parameter that may be given more than once."""

Handler = TypeVar("Handler", bound=Callable[..., Coroutine[Any, Any, Response]])


class _Text(Convertor[str]):
    """`{name:text}` is one percent-encoded segment of a path, in UTF-8."""

    regex = "[^/]+"

    def convert(self, value: str) -> str:
        try:
            return unquote(value, errors="strict")
        except UnicodeError:
            raise InvalidInputError(f"{value} in the path is not percent-encoded UTF-8", "path") from None


register_url_convertor("text", _Text())


@dataclass(frozen=True)
class Operation:
    """`scope` is None for a public route. `replies` gives each status a record, or a media type.

    `parameters` describes, for OpenAPI, those that the handler reads from the request itself. `refusals`
    lists the route's own errors; those that follow from `scope` and `body` are added automatically.

    `for_reviewers` also admits the `review` scope. `handler_limits` says that the handler itself keeps a
    token within `request.workflows`; other routes are guarded by their path, or refuse such a token.
    """

    scope: Scope | None
    replies: Mapping[int, Any]
    body: Any = None
    parameters: Sequence[Mapping[str, Any]] = ()
    refusals: Sequence[type[RefusedError]] = ()
    for_reviewers: bool = False
    handler_limits: bool = False


class Route(APIRoute):
    def __init__(self, method: str, path: str, handler: Callable[..., Any], operation: Operation) -> None:
        self.operation = operation
        self.guard = guard_for(path, operation.handler_limits)
        super().__init__(path, handler, methods=[method], operation_id=handler.__name__, response_model=None)
        if self._takes_only_the_request():
            self._handle = self.get_route_handler()
            self.app = self._answer_directly

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        needed, for_reviewers = self.operation.scope, self.operation.for_reviewers
        declared = {field.alias for field in self.dependant.query_params}
        by_hand = [one for one in self.operation.parameters if one["in"] == "query"]
        known = declared | {one["name"] for one in by_hand if one["schema"].get("type") != "object"}
        prefixes = tuple(f"{one['name']}." for one in by_hand if one["schema"].get("type") == "object")
        lists = {one["name"] for one in by_hand if REPEATABLE in one}
        respond = self.endpoint if self._takes_only_the_request() else super().get_route_handler()
        # A request that was cut short must change nothing, even where its body would not have been read.
        ignores_body = self.operation.body is None and self.methods != {"GET"}
        # A read is dropped when its caller leaves. A long poll watches for that itself.
        only_reads = self.methods == {"GET"} and needed is not None and "wait" not in known

        async def handle(plain: Request) -> Response:
            request: GatewayRequest = plain.scope[REQUEST_KEY]
            if needed is not None:
                await request.authorize(needed, for_reviewers)
                if request.scope["query_string"]:
                    _check_query(request, known, lists, prefixes)
            if ignores_body:
                await request.discard_body()
            if only_reads:
                async with Cutoff(request.receive):
                    return await respond(request)
            return await respond(request)

        return handle

    def _takes_only_the_request(self) -> bool:
        return len(inspect.signature(self.endpoint).parameters) == 1

    async def _answer_directly(self, scope: AsgiScope, receive: Receive, send: Send) -> None:
        """For speed, skips FastAPI's dependency injection when the handler has no parameter to inject."""
        response = await self._handle(scope[REQUEST_KEY])
        await response(scope, receive, send)


def _check_query(
    request: GatewayRequest, known: set[str], lists: set[str], prefixes: tuple[str, ...]
) -> None:
    """A blank parameter counts as absent. An unknown one is refused: a mistyped filter would match all."""
    given = request.query_params.multi_items()
    for name, _ in given:
        if name not in known and not name.startswith(prefixes):
            takes = ", ".join(sorted([*known, *(f"{prefix}KEY" for prefix in prefixes)]))
            raise InvalidInputError(f"unknown parameter {name!r}; this route takes {takes or 'none'}", name)
    for name, times in Counter(name for name, _ in given).items():
        if times > 1 and name in known - lists:
            raise InvalidInputError(f"the parameter {name!r} is given more than once", name)
    if blank := [name for name, value in given if not value]:
        if request.method == "DELETE":  # A bare `?dry_run` must not count as absent.
            raise InvalidInputError(f"the parameter {blank[0]!r} needs a value", blank[0])
        request.scope["query_string"] = urlencode(
            [one for one in given if one[1] or one[0] not in known]
        ).encode()
        del request._query_params


class Routes(list[Route]):
    """The routes of one module. A handler takes the request, then any FastAPI parameters."""

    def get(self, path: str, operation: Operation) -> Callable[[Handler], Handler]:
        return self._adding("GET", path, operation)

    def post(self, path: str, operation: Operation) -> Callable[[Handler], Handler]:
        return self._adding("POST", path, operation)

    def delete(self, path: str, operation: Operation) -> Callable[[Handler], Handler]:
        return self._adding("DELETE", path, operation)

    def _adding(self, method: str, path: str, operation: Operation) -> Callable[[Handler], Handler]:
        def add(handler: Handler) -> Handler:
            self.append(Route(method, path, handler, operation))
            return handler

        return add
