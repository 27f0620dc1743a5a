"""Following a run as server-sent events."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import suppress
from typing import Annotated

import msgspec
from fastapi import Query
from fastapi.sse import KEEPALIVE_COMMENT, format_sse_event
from starlette.responses import Response, StreamingResponse
from starlette.types import Receive, Send
from starlette.types import Scope as AsgiScope

from outlast._model.events import Event
from outlast._model.limits import PAGE_ITEMS
from outlast._model.records import Page, Run
from outlast._model.refusals import InvalidInputError, NotFoundError, RefusedError, RunNotFoundError
from outlast_api.access.callers import Scope
from outlast_api.http.request import GatewayRequest
from outlast_api.http.routing import Operation, Routes
from outlast_api.routes.parameters import RunId
from outlast_store import validation

routes = Routes()

KEEPALIVE_SECONDS = 15.0
"""Also how often the caller's token is checked again."""

_POLL_SECONDS = 1.0
_MEDIA_TYPE = "text/event-stream"
# `Connection: close` ends the reply to a HEAD, and the last header keeps nginx from holding messages back.
_HEADERS = {"Cache-Control": "no-store", "Connection": "close", "X-Accel-Buffering": "no"}
_LAST_EVENT_ID = {
    "name": "Last-Event-ID",
    "in": "header",
    "description": "The `id` of the last message received. It overrides `cursor`.",
    "schema": {"type": "string", "pattern": r"^[0-9]{1,18}\.[0-9]{1,18}$"},
}


@routes.get(
    "/runs/{id:text}/stream",
    Operation(
        Scope.READ,
        {200: _MEDIA_TYPE},
        parameters=[_LAST_EVENT_ID],
        refusals=[RunNotFoundError, NotFoundError],
    ),
)
async def stream_run(
    request: GatewayRequest,
    id: RunId,
    cursor: Annotated[
        str | None,
        Query(
            description="`GENERATION.POSITION` of the first event. Default: the latest generation's start."
        ),
    ] = None,
) -> Response:
    """A run's journal and its changes, as server-sent events.

    A `journal` message holds one event, and its `id` is the cursor of the next. A `run` message holds the
    run: first of all, and after each change. `end` holds the ended run, and is the last. If the stream
    closes without it, reconnect with `Last-Event-ID`.
    """
    request.reserve_slot()
    run = await request.store.runs.get(id)
    last = request.headers.get("last-event-id")
    try:
        generation, position = validation.cursor(last or cursor, parts=2) or (run.generation, 0)
    except InvalidInputError:
        field = "Last-Event-ID" if last else "cursor"
        raise InvalidInputError(f"{field} must be the `id` of a message, such as 0.12", field) from None
    follower = _Follower(request, run, generation, position)
    return _Stream(request, follower.messages(await follower.next_page()))


class _Follower:
    def __init__(self, request: GatewayRequest, run: Run, generation: int, position: int) -> None:
        self._request = request
        self._run = run
        self._generation = generation
        self._position = position

    async def next_page(self) -> Page[Event]:
        cursor = f"{self._generation}.{self._position}"
        return await self._request.store.runs.events(self._run.id, limit=PAGE_ITEMS, cursor=cursor)

    async def messages(self, page: Page[Event]) -> AsyncIterator[bytes]:
        """Yields an empty chunk while idle, so that the response can stop without cancelling a query."""
        store = self._request.store
        yield _message("run", self._run)
        while True:
            # The run was read before the journal, so an ended run's journal is complete.
            yield self._journal_messages(page)
            if page.next is None and self._generation < self._run.generation:
                self._generation, self._position = self._generation + 1, 0
            elif page.next is None:
                if self._run.ended:
                    yield _message("end", self._run)
                    return
                while not await store.watches.changes(self._run, _POLL_SECONDS):
                    yield b""
                self._run = await store.runs.get(self._run.id)
                yield _message("run", self._run)
            page = await self.next_page()

    def _journal_messages(self, page: Page[Event]) -> bytes:
        first, self._position = self._position + 1, self._position + len(page.items)
        return b"".join(
            _message("journal", event, f"{self._generation}.{following}")
            for following, event in enumerate(page.items, first)
        )


def _message(kind: str, record: msgspec.Struct, id: str | None = None) -> bytes:
    return format_sse_event(event=kind, data_str=msgspec.json.encode(record).decode(), id=id)


class _Stream(StreamingResponse):
    """Ends when the caller leaves or loses its token, the gateway stops, or the store refuses."""

    def __init__(self, request: GatewayRequest, chunks: AsyncIterator[bytes]) -> None:
        super().__init__(self._until_closed(chunks), headers=_HEADERS, media_type=_MEDIA_TYPE)
        self._request = request

    async def __call__(self, scope: AsgiScope, receive: Receive, send: Send) -> None:
        began = time.perf_counter()
        self._disconnect = asyncio.create_task(self.listen_for_disconnect(receive))
        try:
            await self.stream_response(send)
        finally:
            self._disconnect.cancel()
            self._request.waited_seconds = time.perf_counter() - began

    async def _until_closed(self, chunks: AsyncIterator[bytes]) -> AsyncIterator[bytes]:
        checked = time.monotonic()
        # The status line is already sent, so just end the stream. The caller gets the error when it
        # reconnects.
        with suppress(RefusedError):
            async for chunk in chunks:
                if self._disconnect.done() or self._request.gateway.long_polls.stopping:
                    return
                if time.monotonic() - checked >= KEEPALIVE_SECONDS:
                    await self._request.authorize(Scope.READ)
                    checked = time.monotonic()
                    yield KEEPALIVE_COMMENT
                if chunk:
                    yield chunk
