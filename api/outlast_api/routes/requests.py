"""Asking a run, and fetching its answer."""

import uuid
from functools import partial
from typing import Annotated
from urllib.parse import quote

from fastapi import Path, Query
from starlette.responses import Response

from outlast._model import refusals
from outlast._model.requests import PendingRequest, RequestResult, RunRequest
from outlast_api.access.callers import Scope
from outlast_api.http.replies import reply
from outlast_api.http.request import GatewayRequest
from outlast_api.http.routing import Operation, Routes
from outlast_api.routes.parameters import IDEMPOTENCY_KEY, WAIT, RunId
from outlast_store.runs.requests import Sent

routes = Routes()

ChannelName = Annotated[str, Path(description="The channel's name, percent-encoded.")]
WithHints = Annotated[bool, Query(description="Also send the result's `hints`, as the Python clients ask.")]

_WAIT = WAIT | {"description": "How long to wait for the answer: seconds, or a duration such as `90s`."}
_KEY = IDEMPOTENCY_KEY | {
    "description": "A later request on this channel to this run, with the same key, gets the same answer."
}
_REPLIES = {200: RequestResult, 202: PendingRequest}
_NO_REPLY = [
    refusals.RunNotFoundError,
    refusals.RequestRefusedError,
    refusals.RunEndedError,
    refusals.ConflictError,
]


@routes.post(
    "/runs/{id:text}/requests/{name:text}",
    Operation(
        Scope.WRITE,
        _REPLIES,
        body=RunRequest,
        parameters=[_WAIT, _KEY],
        refusals=[
            *_NO_REPLY,
            refusals.MailboxFullError,
            refusals.UnknownWorkflowError,
            refusals.UnknownVersionError,
            refusals.VersionRetiredError,
        ],
        handler_limits=True,
    ),
)
async def request_run(
    request: GatewayRequest, id: RunId, name: ChannelName, hints: WithHints = False
) -> Response:
    """Asks a run: 200 with its reply, 422 if it refuses, or 409 if it ends without answering.

    If `wait` runs out, the run keeps the request: 202, with the `Location` of its answer.
    """
    body, key = await request.record(RunRequest), request.idempotency_key() or str(uuid.uuid4())
    seconds = request.reserve_wait()
    with request.traced():
        sent = await request.store.requests.send(
            id, name, body, key, actor=request.actor, within=request.workflows
        )
    try:
        return await _answer(request, id, name, sent, seconds, hints)
    except (
        refusals.UnavailableError
    ):  # The request is committed, and a caller with no key must not repeat it.
        return _pending(id, name, sent.ticket)


@routes.get(
    "/runs/{id:text}/requests/{name:text}/{ticket:text}",
    Operation(Scope.READ, _REPLIES, parameters=[_WAIT], refusals=[*_NO_REPLY, refusals.NotFoundError]),
)
async def get_answer(
    request: GatewayRequest,
    id: RunId,
    name: ChannelName,
    ticket: Annotated[str, Path(description="From the 202 of the request.")],
    hints: WithHints = False,
) -> Response:
    """The answer to a request, with the same statuses as the request itself."""
    return await _answer(request, id, name, Sent(ticket, is_new=False), request.reserve_wait(), hints)


async def _answer(
    request: GatewayRequest, id: str, name: str, sent: Sent, seconds: float, hints: bool
) -> Response:
    read = partial(request.store.requests.answer, id, name, sent.ticket, is_new=sent.is_new)
    answer = await (request.long_poll(read, seconds) if seconds else read(0))
    if isinstance(answer, PendingRequest):
        return _pending(id, name, sent.ticket)
    return reply(answer if hints else RequestResult(answer.result))


def _pending(id: str, name: str, ticket: str) -> Response:
    response = reply(PendingRequest(ticket), 202)
    response.headers["Location"] = f"/runs/{_segment(id)}/requests/{_segment(name)}/{ticket}"
    return response


def _segment(text: str) -> str:
    """A bare `..` would be resolved by whoever follows the link."""
    return quote(text, safe="") if text.strip(".") else text.replace(".", "%2E")
