"""Records and refusals as HTTP replies."""

import asyncio
from collections.abc import Mapping
from http import HTTPStatus

import msgspec
from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from outlast._model.limits import BODY_SECONDS
from outlast._model.records import Run
from outlast._model.refusals import RefusedError, RetryRefusedError
from outlast._model.requests import Problem

PROBLEM_MEDIA_TYPE = "application/problem+json"

_RETRY = {"Retry-After": "1"}
REFUSAL_HEADERS: Mapping[int, Mapping[str, str]] = {
    401: {"WWW-Authenticate": "Bearer"},
    429: _RETRY,
    503: _RETRY,
}
_DETAIL_LENGTH = 2_000
_CHUNK_BYTES = 256 * 1024

_encode = msgspec.json.Encoder().encode


def reply(record: msgspec.Struct, status: int = 200) -> Response:
    return Response(_encode(record), status, media_type="application/json")


def run_reply(run: Run, status: int = 200) -> Response:
    return tagged_reply(_encode(run), run.revision, status)


def tagged_reply(document: bytes, revision: int, status: int = 200) -> Response:
    return Response(document, status, {"ETag": f'"{revision}"'}, "application/json")


class PacedReply(Response):
    """Sends a large reply no faster than the caller reads it, and hangs up on one that stops reading.

    Sent whole, it would stay in the server's buffer after the request had released its capacity.
    """

    def __init__(self, whole: Response) -> None:
        super().__init__(whole.body, whole.status_code, whole.headers)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        await send({"type": "http.response.start", "status": self.status_code, "headers": self.raw_headers})
        for start in range(0, len(self.body), _CHUNK_BYTES):
            end = start + _CHUNK_BYTES
            chunk = {"body": self.body[start:end], "more_body": end < len(self.body)}
            try:
                async with asyncio.timeout(BODY_SECONDS):
                    await send({"type": "http.response.body", **chunk})
            except TimeoutError:
                return  # The server closes the connection of an unfinished reply.


def problem(refusal: RefusedError) -> Problem:
    return Problem(
        type=f"urn:outlast:problem:{refusal.code}",
        title=HTTPStatus(refusal.status).phrase,
        status=refusal.status,
        detail=_sanitized(refusal.message),
        code=refusal.code,
        field=refusal.field and _sanitized(refusal.field),
        steps=tuple(refusal.steps) if isinstance(refusal, RetryRefusedError) else (),
    )


def problem_reply(refusal: RefusedError) -> Response:
    headers = REFUSAL_HEADERS.get(refusal.status)
    return Response(_encode(problem(refusal)), refusal.status, headers, PROBLEM_MEDIA_TYPE)


def _sanitized(text: str) -> str:
    """Truncates and escapes a message, which may quote caller text of any length, with lone surrogates."""
    return text[:_DETAIL_LENGTH].encode(errors="backslashreplace").decode()
