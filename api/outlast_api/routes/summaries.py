"""Many runs at once: failures by cause, and counts."""

from starlette.responses import Response

from outlast._model.records import Page
from outlast._model.summaries import ChildCounts, FailureGroup, StatusCounts, Timeline
from outlast_api.access.callers import Scope
from outlast_api.http.replies import reply
from outlast_api.http.request import GatewayRequest
from outlast_api.http.routing import Operation, Routes
from outlast_api.routes.filters import BROAD_FILTERS, RUN_FILTERS, broad_filter, either, run_filter
from outlast_api.routes.parameters import DEFAULT_PAGE_ITEMS, Cursor, Limit

routes = Routes()


@routes.get(
    "/failures",
    Operation(Scope.READ, {200: Page[FailureGroup]}, parameters=BROAD_FILTERS, handler_limits=True),
)
async def list_failures(
    request: GatewayRequest, limit: Limit = DEFAULT_PAGE_ITEMS, cursor: Cursor = None
) -> Response:
    """Failed runs, grouped by workflow, type of error and the line that raised it. Largest group first."""
    where, within = broad_filter(request), request.workflows
    return reply(await request.store.failures.list(**where, within=within, limit=limit, cursor=cursor))


@routes.get(
    "/stats/statuses", Operation(Scope.READ, {200: StatusCounts}, parameters=RUN_FILTERS, handler_limits=True)
)
async def count_statuses(request: GatewayRequest) -> Response:
    """How many runs of each status match the filters."""
    return reply(await request.store.counts.by_status(**run_filter(request), within=request.workflows))


@routes.get(
    "/stats/timeline", Operation(Scope.READ, {200: Timeline}, parameters=BROAD_FILTERS, handler_limits=True)
)
async def count_over_time(request: GatewayRequest) -> Response:
    """How many runs started and ended in each step of a period, by default the last day."""
    return reply(await request.store.counts.timeline(**broad_filter(request), within=request.workflows))


@routes.get(
    "/stats/children",
    Operation(
        Scope.READ,
        {200: Page[ChildCounts]},
        parameters=[either("parent", "A run's id.")],
        handler_limits=True,
    ),
)
async def count_children(request: GatewayRequest) -> Response:
    """The newest 1,000 children of each of these runs, by status."""
    parents = request.query_params.getlist("parent")
    return reply(Page(await request.store.counts.children(parents, within=request.workflows)))
