"""Reading workflows and their versions."""

from typing import Annotated

from fastapi import Path
from starlette.responses import Response

from outlast._model.records import Page, VersionDefinition, WorkflowView
from outlast._model.refusals import UnknownVersionError, UnknownWorkflowError
from outlast_api.access.callers import Scope
from outlast_api.http.replies import reply
from outlast_api.http.request import GatewayRequest
from outlast_api.http.routing import Operation, Routes

routes = Routes()


@routes.get("/workflows", Operation(Scope.READ, {200: Page[WorkflowView]}, handler_limits=True))
async def list_workflows(request: GatewayRequest) -> Response:
    """Every workflow that the token may reach, with its versions."""
    views, within = await request.store.stats.workflows(), request.workflows
    return reply(Page([view for view in views if within is None or view.name in within]))


@routes.get(
    "/workflows/{name:text}", Operation(Scope.READ, {200: WorkflowView}, refusals=[UnknownWorkflowError])
)
async def get_workflow(
    request: GatewayRequest, name: Annotated[str, Path(description="The workflow's name, percent-encoded.")]
) -> Response:
    """One workflow, with its versions."""
    return reply(await request.store.stats.workflow(name))


@routes.get(
    "/workflows/{name:text}/versions/{hash:text}",
    Operation(Scope.READ, {200: VersionDefinition}, refusals=[UnknownVersionError]),
)
async def get_version(
    request: GatewayRequest,
    name: Annotated[str, Path(description="The workflow's name, percent-encoded.")],
    hash: Annotated[str, Path(description="The version's hash, or its beginning.")],
) -> Response:
    """The schemas of a version's input and signals, its graph, and what its hash covers."""
    return reply(await request.store.definitions.read(name, hash))
