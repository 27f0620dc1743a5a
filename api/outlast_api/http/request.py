"""The request object that handlers receive: its caller, body, headers and reserved capacity."""

import re
import time
from collections.abc import Awaitable, Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import TypeVar

from starlette import types
from starlette.requests import Request

from outlast._model.duration import to_seconds
from outlast._model.events import NULL, Json
from outlast._model.limits import WAIT_SECONDS
from outlast._model.records import Run
from outlast._model.refusals import ForbiddenError, InvalidInputError
from outlast_api.access.callers import Scope
from outlast_api.access.workflow_limits import enforce
from outlast_api.capacity import Capacity
from outlast_api.gateway import Gateway
from outlast_api.http.bodies import parse_body, read_body, receive_body
from outlast_store import Store
from outlast_store.direct_client import StoreBackend

T = TypeVar("T")

_REVISION = re.compile(r'(?:W/)?("?)([0-9]{1,18})\1')


class GatewayRequest(Request):
    def __init__(self, gateway: Gateway, scope: types.Scope, receive: types.Receive) -> None:
        super().__init__(scope, receive)
        self.gateway = gateway
        self.actor: str | None = None
        self.workflows: frozenset[str] | None = None
        """The workflows that the caller is limited to, if any."""
        self.waited_seconds = 0.0
        self._reserved: dict[Capacity, int] = {}

    @property
    def store(self) -> Store:
        return self.gateway.store

    @property
    def backend(self) -> StoreBackend:
        """The store, acting in the caller's name."""
        return StoreBackend(self.gateway.store, self.actor, None, self.workflows)

    async def authorize(self, needed: Scope, for_reviewers: bool = False) -> None:
        caller = await self.gateway.access.identify(self.headers)
        if caller.scope < needed and not (for_reviewers and caller.scope is Scope.REVIEW):
            raise ForbiddenError(f"{caller.name} has the {caller.scope} scope, and this call needs {needed}")
        self.actor, self.workflows = caller.name, caller.workflows
        if caller.workflows is not None:
            await enforce(self.scope["route"].guard, caller.workflows, self.path_params, self.store)

    async def record(self, record: type[T]) -> T:
        """The body, parsed as the type `record`. An empty body stands for `{}`."""
        return parse_body(await self._json_body() or b"{}", record)

    async def large_record(self, record: type[T], limit: int) -> T:
        """Like `record`, with its own size limit. It counts against `snapshot_bytes`, not `body_bytes`."""
        self.reserve(self.gateway.large_bodies, 1)
        reserve = partial(self.reserve, self.gateway.snapshot_bytes)
        return parse_body(await read_body(self.headers, self.receive, limit, reserve) or b"{}", record)

    async def payload(self) -> Json:
        """The body as any JSON, untouched. An empty body stands for `null`."""
        body = await self._json_body()
        return parse_body(body, Json) if body else NULL

    async def discard_body(self) -> None:
        await receive_body(self.headers, self.receive, self.gateway.settings.max_body_bytes, lambda *_: None)

    def reserve_wait(self) -> float:
        """The seconds of the `wait` parameter. Unless that is zero, this also reserves a long-poll slot."""
        try:
            seconds = min(to_seconds(self.query_params.get("wait") or 0, "wait"), WAIT_SECONDS)
        except ValueError as error:
            raise InvalidInputError(str(error), "wait") from None
        if seconds:
            self.reserve_slot()
        return seconds

    def reserve_slot(self) -> None:
        """Reserves a long-poll slot until the reply has been sent."""
        self.reserve(self.gateway.long_polls.slots, 1)

    async def until_ended(self, id: str, seconds: float, just_started: bool = False) -> Run:
        return await self.long_poll(partial(self.store.runs.wait, id, just_started=just_started), seconds)

    async def long_poll(self, read: Callable[[float], Awaitable[T]], seconds: float) -> T:
        began = time.perf_counter()
        try:
            return await self.gateway.long_polls.poll(read, seconds, self.receive)
        finally:
            self.waited_seconds = time.perf_counter() - began

    def traced(self) -> AbstractContextManager[None]:
        """Runs that start in the block join this request's trace."""
        if self.gateway.tracer is None:
            return nullcontext()
        from outlast_api.telemetry.spans import request_span

        return request_span(self.gateway.tracer, self.scope["route"].path_format, self.headers)

    def revision(self) -> int | None:
        """The revision that `If-Match` names."""
        asked = self.headers.get("if-match", "*")
        if asked == "*":
            return None
        if tag := _REVISION.fullmatch(asked):
            return int(tag[2])
        raise InvalidInputError(
            f'If-Match must be one ETag of the run, such as "7", not {asked!r}', "If-Match"
        )

    def idempotency_key(self) -> str | None:
        key = self.headers.get("idempotency-key")
        try:
            # Starlette reads headers as Latin-1, and a key must equal the same key sent in a body.
            return key.encode("latin-1").decode() if key else None
        except UnicodeError:
            return key

    def reserve(self, capacity: Capacity, amount: int) -> None:
        """Acquires `amount` of `capacity`. The middleware releases it once the reply has been sent."""
        capacity.acquire(amount)
        self._reserved[capacity] = self._reserved.get(capacity, 0) + amount

    def release(self) -> None:
        for capacity, amount in self._reserved.items():
            capacity.release(amount)

    async def _json_body(self) -> bytes:
        reserve = partial(self.reserve, self.gateway.body_bytes)
        return await read_body(self.headers, self.receive, self.gateway.settings.max_body_bytes, reserve)
