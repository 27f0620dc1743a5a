"""Starting runs."""

from contextlib import suppress

from starlette.responses import Response

from outlast._model.limits import BATCH_STARTS
from outlast._model.records import Run
from outlast._model.refusals import (
    ConflictError,
    InvalidInputError,
    MailboxFullError,
    RefusedError,
    RunEndedError,
    UnavailableError,
    UnknownVersionError,
    UnknownWorkflowError,
    VersionRetiredError,
)
from outlast._model.requests import Batch, BatchItem, BatchReply, Start
from outlast_api.access.callers import Scope
from outlast_api.http.replies import problem, reply, run_reply
from outlast_api.http.request import GatewayRequest
from outlast_api.http.routing import Operation, Routes
from outlast_api.routes.parameters import WAIT

routes = Routes()


@routes.post(
    "/runs",
    Operation(
        Scope.WRITE,
        {201: Run, 200: Run},
        body=Start,
        parameters=[WAIT],
        refusals=[
            UnknownWorkflowError,
            UnknownVersionError,
            ConflictError,
            VersionRetiredError,
            RunEndedError,
            MailboxFullError,
        ],
        handler_limits=True,
    ),
)
async def start_run(request: GatewayRequest) -> Response:
    """Starts a run: 201. The same `id` and `input` again give that run: 200."""
    start = await request.record(Start)
    seconds = request.reserve_wait()
    with request.traced():
        run, created = await request.backend.start(start)
    if seconds and not run.ended:
        # The start is committed, and the caller must learn the run's id even if the long poll fails.
        with suppress(UnavailableError):
            run = await request.until_ended(run.id, seconds, just_started=created)
    return run_reply(run, _status(created))


@routes.post("/runs/batch", Operation(Scope.WRITE, {200: BatchReply}, body=Batch, handler_limits=True))
async def start_runs(request: GatewayRequest) -> Response:
    """Starts many runs. Each item of the reply has the status of its own start."""
    starts = (await request.record(Batch)).runs
    if len(starts) > BATCH_STARTS:
        raise InvalidInputError(
            f"runs: {len(starts):,} are over the limit of {BATCH_STARTS:,}; send several batches", "runs"
        )
    with request.traced():
        outcomes = await request.store.starts.start_many(
            starts, actor=request.actor, within=request.workflows
        )
    items = [
        BatchItem(outcome.status, problem=problem(outcome))
        if isinstance(outcome, RefusedError)
        else BatchItem(_status(outcome.created), run=outcome.run)
        for outcome in outcomes
    ]
    return reply(BatchReply(items))


def _status(created: bool) -> int:
    return 201 if created else 200
