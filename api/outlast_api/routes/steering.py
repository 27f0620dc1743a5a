"""Changing a run from outside. Every route here honours `If-Match`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any

from fastapi import Path
from starlette.responses import Response

from outlast._model.events import Json
from outlast._model.records import Run
from outlast._model.refusals import (
    ConflictError,
    InvalidInputError,
    MailboxFullError,
    RefusedError,
    RetryRefusedError,
    RunEndedError,
    RunNotFoundError,
    StaleRevisionError,
    UnknownVersionError,
    VersionRetiredError,
)
from outlast._model.requests import Reason, RetryRequest, Signal, SignalReceipt, Stepping
from outlast_api.access.callers import Scope
from outlast_api.http.replies import reply, run_reply
from outlast_api.http.request import GatewayRequest
from outlast_api.http.routing import Operation, Routes
from outlast_api.routes.parameters import DRY_RUN, IDEMPOTENCY_KEY, IF_MATCH, RunId

routes = Routes()


def _change(scope: Scope, status: int, body: Any, conflicts: Sequence[type[RefusedError]]) -> Operation:
    return Operation(
        scope, {status: Run}, body, [IF_MATCH], [RunNotFoundError, StaleRevisionError, *conflicts]
    )


@routes.post(
    "/runs/{id:text}/signals/{name:text}",
    Operation(
        Scope.WRITE,
        {202: SignalReceipt},
        body=Json,
        parameters=[IDEMPOTENCY_KEY, IF_MATCH],
        refusals=[RunNotFoundError, RunEndedError, ConflictError, StaleRevisionError, MailboxFullError],
    ),
)
async def signal_run(
    request: GatewayRequest,
    id: RunId,
    name: Annotated[str, Path(description="The signal's name, percent-encoded.")],
) -> Response:
    """Puts a signal in the run's inbox. The body is the payload; an empty body stands for `null`."""
    signal = Signal(name, await request.payload(), request.idempotency_key())
    return reply(await request.backend.signal(id, signal, request.revision()), 202)


@routes.post(
    "/runs/{id:text}/signals",
    Operation(
        Scope.WRITE,
        {202: SignalReceipt},
        body=Signal,
        parameters=[IF_MATCH],
        refusals=[RunNotFoundError, RunEndedError, ConflictError, StaleRevisionError, MailboxFullError],
    ),
)
async def signal_run_with_hints(request: GatewayRequest, id: RunId) -> Response:
    """Puts a signal in the run's inbox. The body holds its name, payload, key and hints."""
    return reply(await request.backend.signal(id, await request.record(Signal), request.revision()), 202)


@routes.post("/runs/{id:text}/cancel", _change(Scope.WRITE, 202, Reason, [RunEndedError]))
async def cancel_run(request: GatewayRequest, id: RunId) -> Response:
    """Asks the workflow to stop. It can clean up first, so the run may still be open."""
    reason = (await request.record(Reason)).reason
    return run_reply(await request.backend.stop(id, "cancel", reason, request.revision()), 202)


@routes.post("/runs/{id:text}/terminate", _change(Scope.ADMIN, 200, Reason, [RunEndedError]))
async def terminate_run(request: GatewayRequest, id: RunId) -> Response:
    """Ends the run at once, as cancelled. None of its code runs, compensations included."""
    reason = (await request.record(Reason)).reason
    return run_reply(await request.backend.stop(id, "terminate", reason, request.revision()))


@routes.post(
    "/runs/{id:text}/retry",
    _change(
        Scope.WRITE,
        200,
        RetryRequest,
        [ConflictError, RetryRefusedError, UnknownVersionError, VersionRetiredError],
    ),
)
async def retry_run(request: GatewayRequest, id: RunId) -> Response:
    """Has a failed or blocked run go on, or ends a run's backoff. No committed step runs again.

    The reply's `plan` says which code will run and which steps are kept. A dry run changes nothing, and
    gives the run as the retry would leave it.
    """
    return run_reply(await request.backend.retry(id, await request.record(RetryRequest), request.revision()))


@routes.post("/runs/{id:text}/pause", _change(Scope.WRITE, 200, Stepping, [RunEndedError]))
async def pause_run(request: GatewayRequest, id: RunId) -> Response:
    """Pauses the run until it is resumed. Attempts in flight finish, and signals wait in its inbox."""
    checkpoint = (await request.record(Stepping)).checkpoint
    return run_reply(await request.backend.step(id, "pause", checkpoint, request.revision()))


@routes.post("/runs/{id:text}/resume", _change(Scope.WRITE, 200, Stepping, [RunEndedError]))
async def resume_run(request: GatewayRequest, id: RunId) -> Response:
    """Lets a paused run go on, to its next checkpoint if it has a policy."""
    checkpoint = (await request.record(Stepping)).checkpoint
    return run_reply(await request.backend.step(id, "resume", checkpoint, request.revision()))


@routes.delete(
    "/runs/{id:text}",
    replace(_change(Scope.ADMIN, 200, None, [ConflictError]), parameters=[IF_MATCH, DRY_RUN]),
)
async def erase_run(request: GatewayRequest, id: RunId) -> Response:
    """Erases the data of an ended run and its descendants. Retention frees their ids, as ever."""
    if (dry_run := request.query_params.get("dry_run", "false")) not in ("true", "false"):
        raise InvalidInputError("dry_run must be true or false", "dry_run")
    return run_reply(await request.backend.erase(id, request.revision(), dry_run == "true"))
