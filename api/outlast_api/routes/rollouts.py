"""Steering a rollout. The gateway only records requests: the operator and the workers act on them."""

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
from outlast_api.http.request import Call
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
async def move_run(call: Call, id: RunId) -> Response:
    """Has a worker of another version replay the run, and pins it there if it fits.

    409 names the drift. 202 means that there is no verdict yet, and that the request stands.
    """
    move, moves = await call.record(Move), call.store.moves
    began, patience = (
        time.monotonic(),
        call.reserve_wait() if "wait" in call.query_params else _MOVE_WAIT_SECONDS,
    )
    target = await moves.ask(
        id, move.version, dry_run=move.dry_run, actor=call.actor, revision=call.revision()
    )
    while target is not None:
        outcome, detail = await moves.answer_for(id, target, dry_run=move.dry_run)
        call.waited_seconds = time.monotonic() - began
        if outcome == "fits":
            break
        if outcome == "stays":
            raise ConflictError(f"version {target.hash[:10]} cannot take {detail}")
        if call.waited_seconds >= patience or call.gateway.waits.stopping:
            return run_reply(await call.store.runs.get(id), 202)
        await asyncio.sleep(min(0.02 + call.waited_seconds / 4, 1))
    return run_reply(await call.store.runs.get(id))


@routes.post(_MOVES, Operation(Scope.ADMIN, {202: MoveReport}, body=Move, refusals=_NO_TARGET))
async def move_runs(call: Call, name: WorkflowName, hash: SourceVersion) -> Response:
    """Asks for every open run of a version to move. `GET` on this path follows the progress."""
    move, moves = await call.record(Move), call.store.moves
    await moves.ask_all(name, hash, move.version, dry_run=move.dry_run, actor=call.actor)
    return reply(await moves.report(name, hash, move.version, dry_run=move.dry_run), 202)


@routes.get(_MOVES, Operation(Scope.READ, {200: MoveReport}, refusals=_NO_TARGET))
async def get_moves(
    call: Call,
    name: WorkflowName,
    hash: SourceVersion,
    version: Annotated[
        str | None, Query(description="Where the runs go. Default: the current version.")
    ] = None,
    dry_run: Annotated[bool, Query(description="Report on the dry run.")] = False,
) -> Response:
    """How many runs of a version have moved, wait to be tried, or stay, and why."""
    return reply(await call.store.moves.report(name, hash, version, dry_run=dry_run))


@routes.post(
    "/workflows/{name:text}/promote",
    Operation(Scope.ADMIN, {202: WorkflowView}, body=Promotion, refusals=_NO_CANARY),
)
async def promote_canary(call: Call, name: WorkflowName) -> Response:
    """Has the canary pass its present step, or with `full`, all of them."""
    return await _decide(call, name, "promote_fully" if (await call.record(Promotion)).full else "promote")


@routes.post("/workflows/{name:text}/abort", Operation(Scope.ADMIN, {202: WorkflowView}, refusals=_NO_CANARY))
async def abort_canary(call: Call, name: WorkflowName) -> Response:
    """Has the canary rolled back. It is not tried again until the spec changes."""
    return await _decide(call, name, "abort")


async def _decide(call: Call, name: str, verb: Verb) -> Response:
    before = await call.store.stats.workflow(name)
    await call.store.rollouts.decide(name, verb, actor=call.actor)
    return reply(before, 202)
