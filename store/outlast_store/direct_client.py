"""A client that talks to Postgres itself, with no gateway between."""

import asyncio
import math
from collections.abc import Collection, Coroutine, Iterable, Sequence
from typing import Any, Literal, Unpack, overload

from outlast._client.backend import ReviewFilter, StartOutcome, checked_run
from outlast._client.base import BaseClient
from outlast._client.handle import RunHandle
from outlast._client.pools import Pools
from outlast._client.starts import In, Out, Startable, StartOptions
from outlast._definitions.call_shapes import WithInput, WithoutInput
from outlast._definitions.channel import Channel
from outlast._definitions.inputs import NO_INPUT
from outlast._model.checkpoint import Checkpoint
from outlast._model.events import Event
from outlast._model.records import Action, KeptSignal, Page, Review, Run, WorkflowView
from outlast._model.refusals import ConflictError, InvalidInputError, RefusedError, UnavailableError
from outlast._model.requests import (
    Export,
    Import,
    PendingRequest,
    RequestResult,
    RetryRequest,
    RunRequest,
    Signal,
    SignalReceipt,
    Start,
)
from outlast._model.run_filter import FailureFilter, RunFilter
from outlast._model.summaries import FailureGroup
from outlast._snapshot.document import Snapshot
from outlast._snapshot.errors import SnapshotError
from outlast_store.joining.blocking import SentSignal, StartedRun, StartedRuns, awaited
from outlast_store.joining.calls import JoinedCalls
from outlast_store.joining.connections import AsyncConnection, BlockingConnection
from outlast_store.joining.transaction import Joiner
from outlast_store.postgres.database import Connection, Database
from outlast_store.runs.import_export import Admit
from outlast_store.store import Store


class DirectClient(BaseClient):
    """An `outlast.Client` over Postgres. Use it as `async with`, or `close()` it.

    `actor` is recorded as who started and steered runs. A call that takes a `connection` joins that
    connection's transaction: it takes effect when the caller commits, and not at all on a rollback.
    With a blocking connection, such as Django's, the call blocks too and needs no `await`.
    With a `signing_key`, exports are signed and imports must be.
    """

    def __init__(
        self,
        database_url: str,
        *,
        schema: str = "outlast",
        actor: str | None = None,
        signing_key: str | None = None,
    ) -> None:
        Database(database_url, schema)  # Refuses a bad URL or schema at once. It opens no connection.
        stores = Pools("DirectClient", lambda: Store(database_url, schema), _closed)
        backend = StoreBackend(stores, actor, signing_key or None)
        self._joined = JoinedCalls(backend, Joiner(lambda: stores.current().database))
        super().__init__(backend)

    @overload
    def start(
        self,
        workflow: WithInput[In, Out] | str,
        input: In,
        id: str | None = None,
        *,
        connection: AsyncConnection | None = None,
        **options: Unpack[StartOptions],
    ) -> Coroutine[Any, Any, RunHandle[Out]]: ...

    @overload
    def start(
        self,
        workflow: WithoutInput[Out] | str,
        input: None = ...,
        id: str | None = None,
        *,
        connection: AsyncConnection | None = None,
        **options: Unpack[StartOptions],
    ) -> Coroutine[Any, Any, RunHandle[Out]]: ...

    @overload
    def start(
        self,
        workflow: WithInput[In, Out] | str,
        input: In,
        id: str | None = None,
        *,
        connection: BlockingConnection,
        **options: Unpack[StartOptions],
    ) -> StartedRun[Out]: ...

    @overload
    def start(
        self,
        workflow: WithoutInput[Out] | str,
        input: None = ...,
        id: str | None = None,
        *,
        connection: BlockingConnection,
        **options: Unpack[StartOptions],
    ) -> StartedRun[Out]: ...

    @awaited
    def start(
        self,
        workflow: Any,
        input: object = NO_INPUT,
        id: str | None = None,
        *,
        connection: object = None,
        **options: Unpack[StartOptions],
    ) -> Any:
        """As `Client.start`. With a `connection`, commit before waiting for the result."""
        if connection is None:
            return super().start(workflow, input, id, **options)
        return self._joined.call(connection, lambda client: client.start(workflow, input, id, **options))

    @overload
    def start_many(
        self,
        workflow: Startable[In, Out],
        inputs: Iterable[In],
        ids: Iterable[str] | None = None,
        *,
        connection: AsyncConnection | None = None,
        **options: Unpack[StartOptions],
    ) -> Coroutine[Any, Any, list[RunHandle[Out]]]: ...

    @overload
    def start_many(
        self,
        workflow: Startable[In, Out],
        inputs: Iterable[In],
        ids: Iterable[str] | None = None,
        *,
        connection: BlockingConnection,
        **options: Unpack[StartOptions],
    ) -> StartedRuns[Out]: ...

    @awaited
    def start_many(
        self,
        workflow: Startable[In, Out],
        inputs: Iterable[In],
        ids: Iterable[str] | None = None,
        **options: Any,
    ) -> Any:
        """As `Client.start_many`, with the choice of a `connection`."""
        connection = options.pop("connection", None)
        return self._joined.call(
            connection, lambda client: client.start_many(workflow, inputs, ids, **options)
        )

    @overload
    def signal_with_start(
        self,
        workflow: Startable[In, Out],
        input: In | None = NO_INPUT,
        *,
        id: str,
        signal: Channel[Any, Any] | str,
        payload: object = None,
        key: str | None = None,
        connection: AsyncConnection | None = None,
        **options: Unpack[StartOptions],
    ) -> Coroutine[Any, Any, RunHandle[Out]]: ...

    @overload
    def signal_with_start(
        self,
        workflow: Startable[In, Out],
        input: In | None = NO_INPUT,
        *,
        id: str,
        signal: Channel[Any, Any] | str,
        payload: object = None,
        key: str | None = None,
        connection: BlockingConnection,
        **options: Unpack[StartOptions],
    ) -> StartedRun[Out]: ...

    @awaited
    def signal_with_start(
        self,
        workflow: Startable[In, Out],
        input: In | None = NO_INPUT,
        *,
        id: str,
        signal: Channel[Any, Any] | str,
        payload: object = None,
        key: str | None = None,
        **options: Any,
    ) -> Any:
        """As `Client.signal_with_start`, with the choice of a `connection`."""
        connection = options.pop("connection", None)
        return self._joined.call(
            connection,
            lambda client: client.signal_with_start(
                workflow, input, id=id, signal=signal, payload=payload, key=key, **options
            ),
        )

    @overload
    def signal(
        self,
        id: str,
        name: Channel[Any, Any] | str,
        payload: object = None,
        *,
        key: str | None = None,
        connection: AsyncConnection | None = None,
    ) -> Coroutine[Any, Any, bool]: ...

    @overload
    def signal(
        self,
        id: str,
        name: Channel[Any, Any] | str,
        payload: object = None,
        *,
        key: str | None = None,
        connection: BlockingConnection,
    ) -> SentSignal: ...

    @awaited
    def signal(
        self,
        id: str,
        name: Channel[Any, Any] | str,
        payload: object = None,
        *,
        key: str | None = None,
        connection: object = None,
    ) -> Any:
        """As `handle(id).signal(...)`, with the choice of a `connection`."""
        return self._joined.call(connection, lambda client: client.handle(id).signal(name, payload, key=key))


class StoreBackend:
    """The store's calls, each recorded as made by one actor. `within` limits what it starts or imports."""

    __slots__ = ("_actor", "_signing_key", "_stores", "_within")

    def __init__(
        self,
        stores: Store | Pools[Store],
        actor: str | None,
        signing_key: str | None = None,
        within: Collection[str] | None = None,
    ) -> None:
        self._stores = stores
        self._within = within
        self._actor = actor
        self._signing_key = signing_key

    @property
    def _store(self) -> Store:
        return self._stores if isinstance(self._stores, Store) else self._stores.current()

    async def start(
        self, request: Start, wait: float = 0, connection: Connection | None = None
    ) -> StartOutcome:
        store, signal = self._store, request.signal
        if signal is None:
            started = await store.starts.start(
                request, actor=self._actor, connection=connection, within=self._within
            )
        else:
            started = await store.starts.start_and_signal(
                request,
                signal.name,
                signal.payload,
                hints=signal.hints,
                key=signal.key,
                actor=self._actor,
                connection=connection,
                within=self._within,
            )
        run = checked_run(request.id, started.run)
        if wait == math.inf and started.created:
            run = checked_run(run.id, await store.runs.wait(run.id, just_started=True))
        return run, started.created

    async def start_many(
        self, requests: Sequence[Start], connection: Connection | None = None
    ) -> list[StartOutcome | RefusedError]:
        outcomes = await self._store.starts.start_many(
            requests, actor=self._actor, connection=connection, within=self._within
        )
        return [
            one if isinstance(one, RefusedError) else (checked_run(request.id, one.run), one.created)
            for request, one in zip(requests, outcomes, strict=True)
        ]

    async def run(self, id: str, wait: float = 0) -> Run:
        if not wait:
            return await self._store.runs.get(id)
        return await self._store.runs.wait(id, None if wait == math.inf else wait)

    async def runs(self, where: RunFilter, limit: int, cursor: str | None) -> Page[Run]:
        return await self._store.runs.list(**where, limit=limit, cursor=cursor)

    async def failures(self, where: FailureFilter, limit: int, cursor: str | None) -> Page[FailureGroup]:
        return await self._store.failures.list(**where, limit=limit, cursor=cursor)

    async def erase(self, id: str, revision: int | None, dry_run: bool) -> Run:
        return await self._store.erasure.erase(
            id, actor=self._actor, revision=revision, within=self._within, dry_run=dry_run
        )

    async def events(self, id: str, generation: int | None, limit: int, cursor: str | None) -> Page[Event]:
        return await self._store.runs.events(id, generation=generation, limit=limit, cursor=cursor)

    async def actions(self, id: str) -> list[Action]:
        return list(await self._store.runs.actions(id))

    async def signal(
        self,
        id: str,
        signal: Signal,
        revision: int | None,
        connection: Connection | None = None,
    ) -> SignalReceipt:
        return await self._store.signals.offer(id, signal, self._actor, revision, connection)

    async def request(
        self, id: str, name: str, request: RunRequest, key: str, wait: float
    ) -> RequestResult | PendingRequest:
        requests = self._store.requests
        sent = await requests.send(id, name, request, key, actor=self._actor, within=self._within)
        return await requests.answer(
            id, name, sent.ticket, None if wait == math.inf else wait, is_new=sent.is_new
        )

    async def answer(self, id: str, name: str, ticket: str, wait: float) -> RequestResult | PendingRequest:
        return await self._store.requests.answer(id, name, ticket, None if wait == math.inf else wait)

    async def unread_signals(self, id: str, limit: int, cursor: str | None) -> Page[KeptSignal]:
        return await self._store.runs.unread_signals(id, limit=limit, cursor=cursor)

    async def snapshot(self, id: str) -> Snapshot:
        return await self._store.import_export.snapshot(id)

    async def export(self, id: str, admit: Admit | None = None) -> Export:
        snapshot = await self._store.import_export.export(id, admit)
        try:
            token = await asyncio.to_thread(snapshot.serialize, self._signing_key)
        except SnapshotError as error:
            raise ConflictError(f"run {id!r} cannot be exported: {error}") from None
        return Export(token, self._signing_key is not None, snapshot.revision)

    async def import_run(self, request: Import) -> StartOutcome:
        try:
            started = await self._store.import_export.import_run(
                await asyncio.to_thread(Snapshot.deserialize, request.token, self._signing_key),
                workflow=request.workflow,
                allow_other_hash=request.allow_other_hash,
                actor=self._actor,
                within=self._within,
            )
        except SnapshotError as error:
            raise InvalidInputError(str(error), "token") from None
        return started.run, started.created

    async def stop(
        self, id: str, how: Literal["cancel", "terminate"], reason: str, revision: int | None
    ) -> Run:
        stop = self._store.steering.cancel if how == "cancel" else self._store.steering.terminate
        return await stop(id, reason=reason, actor=self._actor, revision=revision)

    async def step(
        self, id: str, how: Literal["pause", "resume"], checkpoint: Checkpoint | None, revision: int | None
    ) -> Run:
        step = self._store.steering.pause if how == "pause" else self._store.steering.resume
        return await step(id, checkpoint=checkpoint, actor=self._actor, revision=revision)

    async def retry(self, id: str, request: RetryRequest, revision: int | None) -> Run:
        return await self._store.steering.retry(id, request, actor=self._actor, revision=revision)

    async def reviews(self, where: ReviewFilter, limit: int, cursor: str | None) -> Page[Review]:
        return await self._store.reviews.list(**where, limit=limit, cursor=cursor)

    async def decide(self, id: str, review: int, approved: bool, reason: str, revision: int | None) -> Review:
        return await self._store.reviews.decide(
            id, review, approved, actor=self._actor, reason=reason, revision=revision
        )

    async def workflows(self) -> list[WorkflowView]:
        return await self._store.stats.workflows()

    async def workflow(self, name: str) -> WorkflowView:
        return await self._store.stats.workflow(name)

    async def close(self) -> None:
        await self._stores.close()


def _closed() -> UnavailableError:
    return UnavailableError("the connection to Postgres has been closed")
