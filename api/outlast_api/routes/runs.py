"""Reading runs."""

from typing import Annotated

from fastapi import Query
from starlette.responses import Response

from outlast._model.events import Event
from outlast._model.records import Action, KeptSignal, Page, Run
from outlast._model.refusals import NotFoundError, RunNotFoundError
from outlast_api.access.callers import Scope
from outlast_api.http.replies import reply, run_reply
from outlast_api.http.request import GatewayRequest
from outlast_api.http.routing import Operation, Routes
from outlast_api.routes.filters import RUN_FILTERS, run_filter
from outlast_api.routes.parameters import DEFAULT_PAGE_ITEMS, WAIT, Cursor, Limit, RunId

routes = Routes()


@routes.get(
    "/runs/{id:text}", Operation(Scope.READ, {200: Run}, parameters=[WAIT], refusals=[RunNotFoundError])
)
async def get_run(request: GatewayRequest, id: RunId) -> Response:
    """One run. With `wait`, the reply is delayed until the run ends or the time is up."""
    seconds = request.reserve_wait()
    return run_reply(await (request.until_ended(id, seconds) if seconds else request.store.runs.get(id)))


@routes.get("/runs", Operation(Scope.READ, {200: Page[Run]}, parameters=RUN_FILTERS, handler_limits=True))
async def list_runs(
    request: GatewayRequest, limit: Limit = DEFAULT_PAGE_ITEMS, cursor: Cursor = None
) -> Response:
    """The runs that match every filter, newest first."""
    where = run_filter(request)
    return reply(await request.store.runs.list(**where, within=request.workflows, limit=limit, cursor=cursor))


@routes.get(
    "/runs/{id:text}/events",
    Operation(Scope.READ, {200: Page[Event]}, refusals=[RunNotFoundError, NotFoundError]),
)
async def list_events(
    request: GatewayRequest,
    id: RunId,
    generation: Annotated[int | None, Query(ge=0, lt=2**31, description="Default: the latest.")] = None,
    limit: Limit = DEFAULT_PAGE_ITEMS,
    cursor: Cursor = None,
) -> Response:
    """The journal of one generation of a run, oldest event first."""
    return reply(await request.store.runs.events(id, generation=generation, limit=limit, cursor=cursor))


@routes.get(
    "/runs/{id:text}/actions", Operation(Scope.READ, {200: Page[Action]}, refusals=[RunNotFoundError])
)
async def list_actions(request: GatewayRequest, id: RunId) -> Response:
    """Who signalled, cancelled or otherwise steered a run."""
    return reply(Page(await request.backend.actions(id)))


@routes.get(
    "/runs/{id:text}/signals", Operation(Scope.READ, {200: Page[KeptSignal]}, refusals=[RunNotFoundError])
)
async def list_unread_signals(
    request: GatewayRequest, id: RunId, limit: Limit = DEFAULT_PAGE_ITEMS, cursor: Cursor = None
) -> Response:
    """The signals that a run has not read, oldest first, each with its payload and the reason."""
    return reply(await request.backend.unread_signals(id, limit, cursor))
