"""Reading a run's snapshot, and exporting and importing runs between installations."""

import asyncio
import json
from functools import partial

from starlette.responses import Response

from outlast._model.events import Json
from outlast._model.limits import SNAPSHOT_BYTES, SNAPSHOT_BYTES_IN_FLIGHT
from outlast._model.records import Run
from outlast._model.refusals import (
    ConflictError,
    RunEndedError,
    RunNotFoundError,
    UnknownVersionError,
    UnknownWorkflowError,
    VersionRetiredError,
)
from outlast._model.requests import Export, Import
from outlast._snapshot.document import Snapshot
from outlast._snapshot.graph import GraphProgress
from outlast_api.access.callers import Scope
from outlast_api.http.replies import PacedReply, reply, run_reply, tagged_reply
from outlast_api.http.request import GatewayRequest
from outlast_api.http.routing import Operation, Routes
from outlast_api.routes.parameters import RunId
from outlast_api.settings import Settings
from outlast_store.direct_client import StoreBackend

routes = Routes()

_BYTES_PER_EVENT = 100
"""What each event is charged beside its stored size, since small events take far more memory than that."""


class SnapshotView(Snapshot, frozen=True, kw_only=True):
    """One generation of a run: a header, the finished effects as steps, and the unfinished rest."""

    outputs: dict[str, Json]
    """The latest result of each activity, child, signal, review and side effect, by name."""
    state: Json
    """What the workflow last published."""
    graph: GraphProgress | None
    """For a run of a graph: its current node, its path and its context."""


@routes.get(
    "/runs/{id:text}/snapshot",
    Operation(Scope.READ, {200: SnapshotView}, refusals=[RunNotFoundError, ConflictError]),
)
async def get_snapshot(request: GatewayRequest, id: RunId) -> Response:
    """The run's readable state: its position, each finished step's output, and its inbox."""
    request.reserve(request.gateway.snapshots, 1)
    snapshot = await request.store.import_export.snapshot(id, partial(_admit, request))
    return PacedReply(tagged_reply(await asyncio.to_thread(snapshot.to_json), snapshot.revision))


@routes.get(
    "/runs/{id:text}/export",
    Operation(Scope.READ, {200: Export}, refusals=[RunNotFoundError, RunEndedError, ConflictError]),
)
async def export_run(request: GatewayRequest, id: RunId) -> Response:
    """An open run as a token, signed if the gateway has a key. The run stays here, and goes on."""
    request.reserve(request.gateway.snapshots, 1)
    backend = StoreBackend(request.store, request.actor, _signing_key(request.gateway.settings))
    return PacedReply(reply(await backend.export(id, partial(_admit, request))))


@routes.post(
    "/runs/import",
    Operation(
        Scope.ADMIN,
        {201: Run, 200: Run},
        body=Import,
        refusals=[ConflictError, UnknownWorkflowError, UnknownVersionError, VersionRetiredError],
        handler_limits=True,
    ),
)
async def import_run(request: GatewayRequest) -> Response:
    """Creates a run from a token that was signed with the gateway's key: 201. The same token again: 200."""
    body = await request.large_record(Import, SNAPSHOT_BYTES_IN_FLIGHT)
    if (key := _signing_key(request.gateway.settings)) is None:
        raise ConflictError(
            "this gateway imports nothing, because it has no signing key; "
            "give it the exporter's, as OUTLAST_SIGNING_KEY or --signing-key-file"
        )
    with request.traced():
        run, created = await StoreBackend(request.store, request.actor, key, request.workflows).import_run(
            body
        )
    return run_reply(run, 201 if created else 200)


def _admit(request: GatewayRequest, run: Run, size: int) -> None:
    if size > SNAPSHOT_BYTES:
        raise ConflictError(
            f"the journal and inbox of run {run.id!r} are {size:,} bytes, over the gateway's limit of "
            f"{SNAPSHOT_BYTES:,} for a snapshot or an export; read its events in pages, or use DirectClient"
        )
    charge = min(size + run.events * _BYTES_PER_EVENT, SNAPSHOT_BYTES_IN_FLIGHT)
    request.reserve(request.gateway.snapshot_bytes, charge)


def _signing_key(settings: Settings) -> str | None:
    """The file is read at each use, so that the key can change, or appear, without a restart."""
    key = settings.signing_key or ""
    if not key.strip() and settings.signing_key_file is not None:
        try:
            content = settings.signing_key_file.read_bytes()
            key = content.decode(json.detect_encoding(content))
        except FileNotFoundError:
            pass
        except (OSError, UnicodeError) as error:
            raise ConflictError(
                f"the gateway cannot read its signing key as text ({type(error).__name__})"
            ) from None
    return key.strip() or None
