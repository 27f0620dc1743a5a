"""Listing and deciding reviews."""

from typing import Annotated

from fastapi import Path, Query
from starlette.responses import Response

from outlast._model.records import Page, Review, ReviewStatus
from outlast._model.refusals import (
    ReviewClosedError,
    ReviewNotFoundError,
    RunEndedError,
    RunNotFoundError,
    StaleRevisionError,
)
from outlast._model.requests import Reason
from outlast_api.access.callers import Scope
from outlast_api.http.replies import reply
from outlast_api.http.request import GatewayRequest
from outlast_api.http.routing import Operation, Routes
from outlast_api.routes.parameters import DEFAULT_PAGE_ITEMS, IF_MATCH, Cursor, Limit, RunId, WorkflowFilter

routes = Routes()

ReviewId = Annotated[int, Path(ge=0, lt=2**63, description="The review's `id`.")]

_DECISION = Operation(
    Scope.WRITE,
    {200: Review},
    body=Reason,
    parameters=[IF_MATCH],
    refusals=[RunNotFoundError, ReviewNotFoundError, ReviewClosedError, RunEndedError, StaleRevisionError],
    for_reviewers=True,
)


@routes.get("/reviews", Operation(Scope.READ, {200: Page[Review]}, for_reviewers=True, handler_limits=True))
async def list_reviews(
    request: GatewayRequest,
    status: ReviewStatus = "pending",
    workflow: WorkflowFilter = None,
    run_id: Annotated[str | None, Query(description="Only this run's.")] = None,
    limit: Limit = DEFAULT_PAGE_ITEMS,
    cursor: Cursor = None,
) -> Response:
    """The reviews that match every filter."""
    reviews = request.store.reviews
    return reply(
        await reviews.list(
            status=status,
            workflow=workflow,
            run_id=run_id,
            within=request.workflows,
            limit=limit,
            cursor=cursor,
        )
    )


@routes.post("/runs/{id:text}/reviews/{review}/approve", _DECISION)
async def approve_review(request: GatewayRequest, id: RunId, review: ReviewId) -> Response:
    """Approves a pending review, once, in the caller's name."""
    return await _decide(request, id, review, approved=True)


@routes.post("/runs/{id:text}/reviews/{review}/deny", _DECISION)
async def deny_review(request: GatewayRequest, id: RunId, review: ReviewId) -> Response:
    """Denies a pending review, once, in the caller's name."""
    return await _decide(request, id, review, approved=False)


async def _decide(request: GatewayRequest, id: str, review: int, *, approved: bool) -> Response:
    reason = (await request.record(Reason)).reason
    return reply(await request.backend.decide(id, review, approved, reason, request.revision()))
