"""Changing a run from outside. Every route here honours `If-Match`."""

from collections.abc import Sequence
from typing import Annotated, Any

from fastapi import Path
from starlette.responses import Response

from outlast._model.events import Json
from outlast._model.records import Run
from outlast._model.refusals import (
    ConflictError,
    MailboxFullError,
    RefusedError,
    RunEndedError,
    RunNotFoundError,
    StaleRevisionError,
    VersionRetiredError,
)
from outlast._model.requests import Reason, Signal, SignalReceipt, Stepping
from outlast_api.access.callers import Scope
from outlast_api.http.replies import reply, run_reply
from outlast_api.http.request import Call
from outlast_api.http.routing import Operation, Routes
from outlast_api.routes.parameters import IDEMPOTENCY_KEY, IF_MATCH, RunId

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
    call: Call, id: RunId, name: Annotated[str, Path(description="The signal's name, percent-encoded.")]
) -> Response:
    """Puts a signal in the run's inbox. The body is the payload; an empty body stands for `null`."""
    signal = Signal(name, await call.payload(), call.idempotency_key())
    is_new = await call.backend.signal(id, signal, call.revision())
    return reply(SignalReceipt(duplicate=not is_new), 202)


@routes.post("/runs/{id:text}/cancel", _change(Scope.WRITE, 202, Reason, [RunEndedError]))
async def cancel_run(call: Call, id: RunId) -> Response:
    """Asks the workflow to stop. It can clean up first, so the run may still be open."""
    reason = (await call.record(Reason)).reason
    return run_reply(await call.backend.stop(id, "cancel", reason, call.revision()), 202)


@routes.post("/runs/{id:text}/terminate", _change(Scope.ADMIN, 200, Reason, [RunEndedError]))
async def terminate_run(call: Call, id: RunId) -> Response:
    """Ends the run at once, as cancelled. None of its code runs, compensations included."""
    reason = (await call.record(Reason)).reason
    return run_reply(await call.backend.stop(id, "terminate", reason, call.revision()))


@routes.post("/runs/{id:text}/retry", _change(Scope.WRITE, 200, None, [ConflictError, VersionRetiredError]))
async def retry_run(call: Call, id: RunId) -> Response:
    """Reopens a failed run at the activity that failed, or has a blocked run tried again."""
    return run_reply(await call.backend.retry(id, call.revision()))


@routes.post("/runs/{id:text}/pause", _change(Scope.WRITE, 200, Stepping, [RunEndedError]))
async def pause_run(call: Call, id: RunId) -> Response:
    """Holds the run until it is resumed. Attempts in flight finish, and signals wait in its inbox."""
    checkpoint = (await call.record(Stepping)).checkpoint
    return run_reply(await call.backend.step(id, "pause", checkpoint, call.revision()))


@routes.post("/runs/{id:text}/resume", _change(Scope.WRITE, 200, Stepping, [RunEndedError]))
async def resume_run(call: Call, id: RunId) -> Response:
    """Lets a paused run go on, to its next checkpoint if it has a policy."""
    checkpoint = (await call.record(Stepping)).checkpoint
    return run_reply(await call.backend.step(id, "resume", checkpoint, call.revision()))
