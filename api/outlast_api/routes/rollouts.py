"""Moving runs, and promoting or aborting a canary.

These only record the request, for the operator or a worker to act on.
"""

import asyncio
import time
from typing import Annotated

from fastapi import Path, Query
from starlette.responses import Response

from outlast._model.records import MoveReport, Run, WorkflowView
from outlast._model.refusals import (
    ConflictError,
    RefusedError,
    RunEndedError,
    RunNotFoundError,
    StaleRevisionError,
    UnknownVersionError,
    UnknownWorkflowError,
    VersionRetiredError,
)
from outlast._model.requests import Move, Promotion
from outlast_api.access.callers import Scope
from outlast_api.http.replies import reply, run_reply
from outlast_api.http.request import GatewayRequest
from outlast_api.http.routing import Operation, Routes
from outlast_api.routes.parameters import IF_MATCH, WAIT, RunId
from outlast_store.rollouts.decisions import Verb

routes = Routes()

WorkflowName = Annotated[str, Path(description="The workflow's name, percent-encoded.")]
SourceVersion = Annotated[
    str, Path(description="The hash of the version that holds the runs, or its beginning.")
]

_MOVE_WAIT_SECONDS = 30
_MOVE_WAIT = {
    **WAIT,
    "description": f"How long to wait for the verdict: {_MOVE_WAIT_SECONDS} seconds unless given.",
}
_NO_CANARY: list[type[RefusedError]] = [UnknownWorkflowError, ConflictError]
_NO_TARGET = [*_NO_CANARY, UnknownVersionError, VersionRetiredError]
_MOVES = "/workflows/{name:text}/versions/{hash:text}/move"


@routes.post(
    "/runs/{id:text}/move",
    Operation(
        Scope.ADMIN,
        {200: Run, 202: Run},
        body=Move,
        parameters=[IF_MATCH, _MOVE_WAIT],
        refusals=[RunNotFoundError, RunEndedError, StaleRevisionError, *_NO_TARGET],
    ),
)
async def move_run(request: GatewayRequest, id: RunId) -> Response:
    """Has a worker of another version replay the run, and pins it there if it fits.

    409 names the drift. 202 means that no worker has tried the run yet, and that the move stays requested.
    """
    move, moves = await request.record(Move), request.store.moves
    began, timeout = (
        time.monotonic(),
        request.reserve_wait() if "wait" in request.query_params else _MOVE_WAIT_SECONDS,
    )
    target = await moves.ask(
        id, move.version, dry_run=move.dry_run, actor=request.actor, revision=request.revision()
    )
    while target is not None:
        outcome, detail = await moves.answer_for(id, target, dry_run=move.dry_run)
        request.waited_seconds = time.monotonic() - began
        if outcome == "fits":
            break
        if outcome == "stays":
            raise ConflictError(f"version {target.hash[:10]} cannot take {detail}")
        if request.waited_seconds >= timeout or request.gateway.long_polls.stopping:
            return run_reply(await request.store.runs.get(id), 202)
        await asyncio.sleep(min(0.02 + request.waited_seconds / 4, 1))
    return run_reply(await request.store.runs.get(id))


@routes.post(_MOVES, Operation(Scope.ADMIN, {202: MoveReport}, body=Move, refusals=_NO_TARGET))
async def move_runs(request: GatewayRequest, name: WorkflowName, hash: SourceVersion) -> Response:
    """Asks for every open run of a version to move. `GET` on this path follows the progress."""
    move, moves = await request.record(Move), request.store.moves
    await moves.ask_all(name, hash, move.version, dry_run=move.dry_run, actor=request.actor)
    return reply(await moves.report(name, hash, move.version, dry_run=move.dry_run), 202)


@routes.get(_MOVES, Operation(Scope.READ, {200: MoveReport}, refusals=_NO_TARGET))
async def get_moves(
    request: GatewayRequest,
    name: WorkflowName,
    hash: SourceVersion,
    version: Annotated[
        str | None, Query(description="Where the runs go. Default: the current version.")
    ] = None,
    dry_run: Annotated[bool, Query(description="Report on the dry run.")] = False,
) -> Response:
    """How many runs of a version have moved, wait to be tried, or stay, and why."""
    return reply(await request.store.moves.report(name, hash, version, dry_run=dry_run))


@routes.post(
    "/workflows/{name:text}/promote",
    Operation(Scope.ADMIN, {202: WorkflowView}, body=Promotion, refusals=_NO_CANARY),
)
async def promote_canary(request: GatewayRequest, name: WorkflowName) -> Response:
    """Asks the operator to pass the current canary step or, with `full`, all of them."""
    return await _decide(
        request, name, "promote_fully" if (await request.record(Promotion)).full else "promote"
    )


@routes.post("/workflows/{name:text}/abort", Operation(Scope.ADMIN, {202: WorkflowView}, refusals=_NO_CANARY))
async def abort_canary(request: GatewayRequest, name: WorkflowName) -> Response:
    """Asks the operator to roll the canary back. It is not tried again until the spec changes."""
    return await _decide(request, name, "abort")


async def _decide(request: GatewayRequest, name: str, verb: Verb) -> Response:
    before = await request.store.stats.workflow(name)
    await request.store.rollouts.decide(name, verb, actor=request.actor)
    return reply(before, 202)
