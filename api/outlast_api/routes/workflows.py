"""Reading workflows and their versions."""

from typing import Annotated

from fastapi import Path
from starlette.responses import Response

from outlast._records import Page, WorkflowView
from outlast._refusals import UnknownWorkflowError
from outlast_api.access.callers import Scope
from outlast_api.call import Call
from outlast_api.replies import reply
from outlast_api.routing import Operation, Routes

routes = Routes()


@routes.get("/workflows", Operation(Scope.READ, {200: Page[WorkflowView]}))
async def list_workflows(call: Call) -> Response:
    """Every workflow, with its versions."""
    return reply(Page(await call.store.figures.workflows()))


@routes.get(
    "/workflows/{name:text}", Operation(Scope.READ, {200: WorkflowView}, refusals=[UnknownWorkflowError])
)
async def get_workflow(
    call: Call, name: Annotated[str, Path(description="The workflow's name, percent-encoded.")]
) -> Response:
    """One workflow, with its versions."""
    return reply(await call.store.figures.workflow(name))
