"""Reading runs."""

from typing import Annotated

from fastapi import Query
from starlette.responses import Response

from outlast._model.events import Event
from outlast._model.records import Action, KeptSignal, Page, Run
from outlast._model.refusals import NotFoundError, RunNotFoundError
from outlast._model.status import Status
from outlast_api.access.callers import Scope
from outlast_api.http.replies import reply, run_reply
from outlast_api.http.request import GatewayRequest
from outlast_api.http.routing import Operation, Routes
from outlast_api.routes.parameters import DEFAULT_PAGE_ITEMS, WAIT, Cursor, Limit, RunId, WorkflowFilter

routes = Routes()

_METADATA_PREFIX = "metadata."
_METADATA = {
    "name": "metadata",
    "in": "query",
    "description": "Any number of `metadata.KEY=VALUE`: only runs whose metadata has all these entries.",
    "style": "form",
    "explode": True,
    "schema": {
        "type": "object",
        "patternProperties": {r"^metadata\.": {"type": "string"}},
        "additionalProperties": False,
    },
}


@routes.get(
    "/runs/{id:text}", Operation(Scope.READ, {200: Run}, parameters=[WAIT], refusals=[RunNotFoundError])
)
async def get_run(request: GatewayRequest, id: RunId) -> Response:
    """One run. With `wait`, the reply is delayed until the run ends or the time is up."""
    seconds = request.reserve_wait()
    return run_reply(await (request.until_ended(id, seconds) if seconds else request.store.runs.get(id)))


@routes.get("/runs", Operation(Scope.READ, {200: Page[Run]}, parameters=[_METADATA], handler_limits=True))
async def list_runs(
    request: GatewayRequest,
    workflow: WorkflowFilter = None,
    status: Status | None = None,
    version: Annotated[str | None, Query(description="A hash, or the beginning of one.")] = None,
    parent: Annotated[str | None, Query(description="Only the children of this run.")] = None,
    limit: Limit = DEFAULT_PAGE_ITEMS,
    cursor: Cursor = None,
) -> Response:
    """The runs that match every filter, newest first."""
    metadata = {
        name.removeprefix(_METADATA_PREFIX): text
        for name, text in request.query_params.items()
        if name.startswith(_METADATA_PREFIX)
    }
    page = await request.store.runs.list(
        workflow=workflow,
        status=status,
        version=version,
        parent=parent,
        metadata=metadata,
        within=request.workflows,
        limit=limit,
        cursor=cursor,
    )
    return reply(page)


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
