"""Makes a client's call on a caller's connection, and blocks or not as that connection does."""

import sys
from collections.abc import Callable, Coroutine, Sequence
from typing import Any, Protocol, TypeAlias, TypeVar, cast

from outlast._client.backend import Backend, StartOutcome
from outlast._client.base import BaseClient
from outlast._client.errors import BatchRefusedError
from outlast._client.handle import RunHandle
from outlast._client.sync import SyncRunHandle, _finish
from outlast._model.refusals import RefusedError
from outlast._model.requests import Signal, SignalReceipt, Start
from outlast_store.joining.blocking import BlockingBackend, SentSignal, StartedRun, StartedRuns
from outlast_store.joining.connections import django_connection, for_this_thread, is_blocking
from outlast_store.joining.transaction import Joiner, Work
from outlast_store.postgres.database import Connection

T = TypeVar("T")
Call: TypeAlias = Callable[[BaseClient], Coroutine[Any, Any, Any]]
"""Gives a handle, a list of handles, or whether a signal was new."""


class JoinableBackend(Backend, Protocol):
    async def start(
        self, request: Start, wait: float = 0, connection: Connection | None = None
    ) -> StartOutcome: ...

    async def start_many(
        self, requests: Sequence[Start], connection: Connection | None = None
    ) -> list[StartOutcome | RefusedError]: ...

    async def signal(
        self, id: str, signal: Signal, revision: int | None, connection: Connection | None = None
    ) -> SignalReceipt: ...


class _OnConnection:
    """The backend of a single call: its writes, made on the caller's connection."""

    def __init__(self, backend: JoinableBackend, joiner: Joiner, connection: object) -> None:
        self._backend = backend
        self._joiner = joiner
        self._connection = connection

    async def start(self, request: Start) -> StartOutcome:
        return await self._do(lambda on: self._backend.start(request, 0, on))

    async def start_many(self, requests: Sequence[Start]) -> list[StartOutcome | RefusedError]:
        return await self._do(lambda on: self._backend.start_many(requests, on))

    async def signal(self, id: str, signal: Signal, revision: int | None) -> SignalReceipt:
        return await self._do(lambda on: self._backend.signal(id, signal, revision, on))

    async def _do(self, work: Work[T]) -> T:
        if is_blocking(self._connection):
            return self._joiner.call_blocking(self._connection, work)
        return await self._joiner.call(self._connection, work)


class JoinedCalls:
    def __init__(self, backend: JoinableBackend, joiner: Joiner) -> None:
        self._backend = backend
        self._blocking_backend = cast(Backend, BlockingBackend(backend))
        self._joiner = joiner

    def call(self, connection: Any, call: Call) -> Any:
        """A coroutine, or for a blocking connection a result that is `Finished`."""
        if connection is None:
            return call(BaseClient(self._backend))
        if not is_blocking(connection):
            return self._awaiting(self._on(connection, call))
        if (usable := for_this_thread(connection)) is None:
            return self._awaiting(self._in_djangos_thread(connection.alias, call))
        try:
            return self._finished(_finish(self._on(usable, call)))
        except BatchRefusedError as error:
            raise BatchRefusedError([self._blocking(one) for one in error.outcomes]) from None

    def _on(self, connection: object, call: Call) -> Coroutine[Any, Any, Any]:
        return call(BaseClient(cast(Backend, _OnConnection(self._backend, self._joiner, connection))))

    async def _in_djangos_thread(self, alias: str, call: Call) -> Any:
        in_thread = sys.modules["asgiref.sync"].sync_to_async
        return await in_thread(lambda: _finish(self._on(django_connection(alias), call)))()

    async def _awaiting(self, call: Coroutine[Any, Any, Any]) -> Any:
        try:
            return _moved(await call, self._backend)
        except BatchRefusedError as error:
            raise BatchRefusedError(_moved(error.outcomes, self._backend)) from None

    def _blocking(self, outcome: object) -> Any:
        moved = _moved(outcome, self._blocking_backend)
        return SyncRunHandle(moved) if isinstance(moved, RunHandle) else moved

    def _finished(self, result: object) -> object:
        finished: Any
        if isinstance(result, RunHandle):
            finished = StartedRun(_moved(result, self._blocking_backend))
        elif isinstance(result, list):
            finished = StartedRuns(map(self._blocking, result))
        else:
            finished = SentSignal(bool(result))
        finished.when_awaited = _moved(result, self._backend)
        return finished


def _moved(result: object, backend: Backend) -> Any:
    """Handles outlive the caller's transaction, so they are given the client's own connections."""
    if isinstance(result, RunHandle):
        return RunHandle(backend, result._workflow, result.id, result.created)
    return [_moved(one, backend) for one in result] if isinstance(result, list) else result
