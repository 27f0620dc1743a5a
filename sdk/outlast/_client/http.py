"""The gateway's routes, as a client's backend."""

import uuid
from collections.abc import Iterator, Mapping, Sequence
from datetime import date, timedelta
from typing import Any, Literal, TypeVar
from urllib.parse import quote

import httpx
import msgspec
from msgspec.structs import replace

from outlast._client.backend import ReviewFilter, StartOutcome, check_reply, checked_run
from outlast._client.transport import Transport, encode_json
from outlast._model.checkpoint import Checkpoint
from outlast._model.events import Event
from outlast._model.limits import BATCH_STARTS, PAYLOAD_BYTES
from outlast._model.records import Action, KeptSignal, Page, Review, Run, WorkflowView
from outlast._model.refusals import (
    BodyTooLargeError,
    InvalidInputError,
    MethodNotAllowedError,
    NotFoundError,
    RefusedError,
    RunNotFoundError,
)
from outlast._model.requests import (
    BatchReply,
    Export,
    Import,
    PendingRequest,
    Reason,
    RequestResult,
    RetryRequest,
    RunRequest,
    Signal,
    SignalReceipt,
    Start,
    Stepping,
)
from outlast._model.run_filter import FailureFilter, RunFilter
from outlast._model.summaries import FailureGroup
from outlast._snapshot.document import Snapshot

T = TypeVar("T")

_WITH_HINTS = {"hints": "true"}


class HttpBackend:
    def __init__(self, transport: Transport) -> None:
        self._transport = transport

    async def start(self, request: Start, wait: float = 0) -> StartOutcome:
        request = _made_repeatable(request)
        body = encode_json(request)
        try:
            reply = await self._transport.request("POST", "/runs", repeatable=True, body=body, wait=wait)
        except InvalidInputError as refusal:
            if not _knows_no_hints(refusal):
                raise
            return await self.start(_without_hints(request), wait)
        return checked_run(request.id, self._read(reply, Run)), reply.status_code == 201

    async def start_many(self, requests: Sequence[Start]) -> list[StartOutcome | RefusedError]:
        outcomes: list[StartOutcome | RefusedError] = []
        requests = list(map(_made_repeatable, requests))
        for starts in _batches(list(map(encode_json, requests))):
            outcomes += await self._start_batch(requests[len(outcomes) : len(outcomes) + len(starts)], starts)
        return outcomes

    async def _start_batch(
        self, asked: Sequence[Start], starts: Sequence[bytes]
    ) -> list[StartOutcome | RefusedError]:
        """A batch that is too large for a proxy or the gateway is sent again in halves."""
        body = b'{"runs":[%b]}' % b",".join(starts)
        try:
            reply = await self._transport.request("POST", "/runs/batch", repeatable=True, body=body)
            return _outcomes_of(asked, self._read(reply, BatchReply))
        except RefusedError as refusal:
            if _knows_no_hints(refusal):
                return await self.start_many(list(map(_without_hints, asked)))
            if not isinstance(refusal, BodyTooLargeError) or len(starts) == 1:
                # Earlier batches took effect, so the caller must learn which runs they made.
                return [refusal] * len(starts)
        half = len(starts) // 2
        first = await self._start_batch(asked[:half], starts[:half])
        return first + await self._start_batch(asked[half:], starts[half:])

    async def run(self, id: str, wait: float = 0) -> Run:
        reply = await self._transport.request("GET", _path("runs", id), repeatable=True, wait=wait)
        return self._read(reply, Run)

    async def runs(self, where: RunFilter, limit: int, cursor: str | None) -> Page[Run]:
        entries = {f"metadata.{key}": text for key, text in (where.get("metadata") or {}).items()}
        query = _filter_query({**where, "metadata": None, **entries})
        return await self._get("/runs", Page[Run], {**query, "limit": limit, "cursor": cursor})

    async def failures(self, where: FailureFilter, limit: int, cursor: str | None) -> Page[FailureGroup]:
        query = {**_filter_query(where), "limit": limit, "cursor": cursor}
        return await self._get("/failures", Page[FailureGroup], query)

    async def erase(self, id: str, revision: int | None, dry_run: bool) -> Run:
        reply = await self._transport.request(
            "DELETE",
            _path("runs", id),
            query={"dry_run": "true" if dry_run else None},
            repeatable=revision is None,
            headers=_if_match(revision),
        )
        return self._read(reply, Run)

    async def events(self, id: str, generation: int | None, limit: int, cursor: str | None) -> Page[Event]:
        query = {"generation": generation, "limit": limit, "cursor": cursor}
        return await self._get(_path("runs", id, "events"), Page[Event], query)

    async def actions(self, id: str) -> list[Action]:
        return (await self._get(_path("runs", id, "actions"), Page[Action])).items

    async def snapshot(self, id: str) -> Snapshot:
        return await self._get(_path("runs", id, "snapshot"), Snapshot)

    async def export(self, id: str) -> Export:
        return await self._get(_path("runs", id, "export"), Export)

    async def import_run(self, request: Import) -> StartOutcome:
        reply = await self._transport.request(
            "POST", "/runs/import", repeatable=True, body=encode_json(request)
        )
        return self._read(reply, Run), reply.status_code == 201

    async def signal(self, id: str, signal: Signal, revision: int | None) -> SignalReceipt:
        key = _new_id() if signal.key is None else _fit_for_a_header(signal.key)
        reply = None
        if signal.hints:
            try:
                reply = await self._transport.request(
                    "POST",
                    _path("runs", id, "signals"),
                    repeatable=True,
                    headers=_if_match(revision),
                    body=encode_json(replace(signal, key=key)),
                )
            except (NotFoundError, MethodNotAllowedError) as refusal:  # Release 0.1.0 has no such route.
                if isinstance(refusal, RunNotFoundError):
                    raise
        reply = reply or await self._transport.request(
            "POST",
            _path("runs", id, "signals", signal.name),
            repeatable=True,
            headers={"idempotency-key": key.encode(), **_if_match(revision)},
            body=bytes(signal.payload),
        )
        receipt = self._read(reply, SignalReceipt)
        # If this client chose the key, a duplicate can only be an earlier try of this call.
        return SignalReceipt(receipt.duplicate and signal.key is not None, receipt.warning)

    async def request(
        self, id: str, name: str, request: RunRequest, key: str, wait: float
    ) -> RequestResult | PendingRequest:
        try:
            reply = await self._transport.request(
                "POST",
                _path("runs", id, "requests", name),
                repeatable=True,
                query=_WITH_HINTS,
                headers={"idempotency-key": _fit_for_a_header(key).encode()},
                body=encode_json(request),
                wait=wait,
            )
        except NotFoundError as refusal:
            if type(refusal) is not NotFoundError:
                raise
            raise NotFoundError(
                f"{self._transport.address} takes no requests; upgrade it ({refusal})"
            ) from None
        return self._answer_in(reply)

    async def answer(self, id: str, name: str, ticket: str, wait: float) -> RequestResult | PendingRequest:
        path = _path("runs", id, "requests", name, ticket)
        return self._answer_in(
            await self._transport.request("GET", path, repeatable=True, query=_WITH_HINTS, wait=wait)
        )

    def _answer_in(self, reply: httpx.Response) -> RequestResult | PendingRequest:
        return (
            self._read(reply, PendingRequest)
            if reply.status_code == 202
            else self._read(reply, RequestResult)
        )

    async def unread_signals(self, id: str, limit: int, cursor: str | None) -> Page[KeptSignal]:
        return await self._get(
            _path("runs", id, "signals"), Page[KeptSignal], {"limit": limit, "cursor": cursor}
        )

    async def stop(
        self, id: str, how: Literal["cancel", "terminate"], reason: str, revision: int | None
    ) -> Run:
        return await self._change(
            _path("runs", id, how), Run, Reason(reason), revision, repeatable=revision is None
        )

    async def step(
        self, id: str, how: Literal["pause", "resume"], checkpoint: Checkpoint | None, revision: int | None
    ) -> Run:
        return await self._change(_path("runs", id, how), Run, Stepping(checkpoint), revision)

    async def retry(self, id: str, request: RetryRequest, revision: int | None) -> Run:
        return await self._change(_path("runs", id, "retry"), Run, request, revision, request.dry_run)

    async def reviews(self, where: ReviewFilter, limit: int, cursor: str | None) -> Page[Review]:
        return await self._get("/reviews", Page[Review], {**where, "limit": limit, "cursor": cursor})

    async def decide(self, id: str, review: int, approved: bool, reason: str, revision: int | None) -> Review:
        path = _path("runs", id, "reviews", str(review), "approve" if approved else "deny")
        return await self._change(path, Review, Reason(reason), revision)

    async def workflows(self) -> list[WorkflowView]:
        return (await self._get("/workflows", Page[WorkflowView])).items

    async def workflow(self, name: str) -> WorkflowView:
        return await self._get(_path("workflows", name), WorkflowView)

    async def close(self) -> None:
        await self._transport.close()

    async def _get(self, path: str, record: type[T], query: Mapping[str, Any] | None = None) -> T:
        return self._read(await self._transport.request("GET", path, repeatable=True, query=query), record)

    async def _change(
        self,
        path: str,
        record: type[T],
        body: msgspec.Struct | None,
        revision: int | None,
        repeatable: bool = False,
    ) -> T:
        reply = await self._transport.request(
            "POST",
            path,
            repeatable=repeatable,
            headers=_if_match(revision),
            body=None if body is None else encode_json(body),
        )
        return self._read(reply, record)

    def _read(self, reply: httpx.Response, record: type[T]) -> T:
        try:
            return msgspec.json.decode(reply.content, type=record)
        except (msgspec.DecodeError, UnicodeError) as error:
            raise RefusedError(
                f"cannot read the reply of {self._transport.address} ({error}); "
                "check that it is an Outlast gateway, and that this client is not older"
            ) from None


def _filter_query(where: Mapping[str, object]) -> dict[str, object]:
    query = dict(where)
    for name, value in where.items():
        if isinstance(value, date):
            query[name] = value.isoformat()
        elif isinstance(value, timedelta):
            query[name] = f"{value.total_seconds():f}"
        elif isinstance(value, list | tuple) and not value:  # It would vanish, and so match every run.
            raise InvalidInputError(f"{name} takes at least one value", name)
    return query


def _new_id() -> str:
    return str(uuid.uuid4())


def _fit_for_a_header(key: str) -> str:
    if not key or key != key.strip() or not key.isprintable():
        raise InvalidInputError(f"key {key!r} must be printable, with no space at either end", "key")
    return key


def _made_repeatable(request: Start) -> Start:
    """Chooses the id and key up front, so that repeating the request makes no second run or signal."""
    if request.id is None:
        request = replace(request, id=_new_id())
    if request.signal is not None and request.signal.key is None:
        request = replace(request, signal=replace(request.signal, key=_new_id()))
    return request


def _outcomes_of(asked: Sequence[Start], reply: BatchReply) -> list[StartOutcome | RefusedError]:
    outcomes: list[StartOutcome | RefusedError] = []
    for request, item in zip(asked, reply.items, strict=False):
        if item.run is not None:
            outcomes.append((checked_run(request.id, item.run), item.status == 201))
        elif item.problem is not None:
            outcomes.append(item.problem.refusal())
    check_reply(f"{len(asked)} starts", f"{len(outcomes)} starts")
    return outcomes


def _knows_no_hints(refusal: RefusedError) -> bool:
    """Whether the gateway is of release 0.1.0. It is then sent the JSON alone."""
    return "unknown field `hints`" in str(refusal)


def _without_hints(request: Start) -> Start:
    return replace(request, hints="", signal=request.signal and replace(request.signal, hints=""))


def _batches(starts: Sequence[bytes]) -> Iterator[list[bytes]]:
    """Each batch is at most half the gateway's default body limit, to leave room for the JSON around it."""
    batch: list[bytes] = []
    size = 0
    for start in starts:
        if batch and (len(batch) == BATCH_STARTS or size + len(start) > PAYLOAD_BYTES // 2):
            yield batch
            batch, size = [], 0
        batch.append(start)
        size += len(start)
    if batch:
        yield batch


def _path(*segments: str) -> str:
    """Escapes each segment, dots included: httpx would resolve a bare `..` before sending the path."""
    if not all(segment and isinstance(segment, str) for segment in segments):
        raise InvalidInputError("an id or a name must be text, and not empty")
    quoted = (quote(segment, safe="", errors="surrogatepass") for segment in segments)
    return "".join("/" + (part if part.strip(".") else part.replace(".", "%2E")) for part in quoted)


def _if_match(revision: int | None) -> dict[str, bytes]:
    return {} if revision is None else {"if-match": b'"%d"' % revision}
