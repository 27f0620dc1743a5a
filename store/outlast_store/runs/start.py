"""Starting runs."""

import asyncio
import uuid
from collections.abc import AsyncIterator, Collection, Sequence
from contextlib import asynccontextmanager, nullcontext
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

import msgspec

from outlast._model import events as e
from outlast._model.events import NO_METADATA
from outlast._model.limits import DURATION_SECONDS, PRIORITY
from outlast._model.records import Run, StartRequest
from outlast._model.refusals import (
    ConflictError,
    InvalidInputError,
    RefusedError,
    UnknownWorkflowError,
    VersionRetiredError,
)
from outlast._telemetry.tracing import current_traceparent
from outlast._values.hints import of_other_classes
from outlast_store import validation
from outlast_store.leases.commit_rows import last_state, review_actions
from outlast_store.postgres.batching import Batcher
from outlast_store.postgres.database import Connection, Database, Row
from outlast_store.postgres.notifications import Notifications
from outlast_store.postgres.packing import pack
from outlast_store.runs.read import Runs
from outlast_store.runs.signal import Signals
from outlast_store.runs.transaction import locking
from outlast_store.versions.registry import Versions

_INPUT_HINTS = "select input_hints from outlast.runs where id = $1"
_START = "select * from outlast.start_runs($1)"
_TRY_START = "select * from outlast.try_start_runs($1)"
_IMPORT = """
    with written as (
        insert into outlast.journal (run, generation, position, count, events) values ($1, $2, 0, $3, $4)
    ), published as (
        update outlast.runs set state = outlast.json_of($5), state_hints = outlast.hints_of($5) where key = $1
    )
    update outlast.open_runs set generation = $2, length = $3 where key = $1
"""


class Started(msgspec.Struct, frozen=True):
    """`created` is false where the run was already there."""

    run: Run
    created: bool


class _Start(NamedTuple):
    """The SQL type `start`."""

    id: str
    workflow: str
    version: int | None
    entry: None
    input: bytes
    checked: int | None
    metadata: bytes | None
    tags: list[int] | None
    priority: int
    delay: timedelta | None
    start_at: datetime | None
    timeout: timedelta | None
    checkpoint: str
    actor: str | None
    parent: None = None
    parent_effect: None = None
    detached: bool = False
    depth: int = 0
    trace: str | None = None


class Starts:
    def __init__(
        self,
        database: Database,
        notifications: Notifications,
        runs: Runs,
        signals: Signals,
        versions: Versions,
    ) -> None:
        self._database = database
        self._notifications = notifications
        self._runs = runs
        self._signals = signals
        self._versions = versions
        self._batcher = Batcher(self._start_batch)
        self._schemas: dict[str, validation.Schema] = {}
        """Each workflow's input schema as last seen. Postgres returns a version's own if it differs."""

    async def start(
        self,
        request: StartRequest,
        *,
        actor: str | None = None,
        connection: Connection | None = None,
        within: Collection[str] | None = None,
    ) -> Started:
        """The same id, workflow and input again give the same run; anything else under that id is a conflict.

        With a `connection`, the run exists only if that connection's transaction commits. With `within`, it
        must belong to one of those workflows, whether it is new or found.
        """
        started = await self.start_or_find(request, actor, connection, within)
        if not started.created:
            _check_same(started.run, request, compare_input=True)
            if request.hints:
                await self._check_same_classes(started.run.id, request.hints, connection)
        return started

    async def _check_same_classes(self, id: str, hints: str, connection: Connection | None) -> None:
        stored = await self._database.value(_INPUT_HINTS, id, on=connection) or b""
        if of_other_classes(stored.decode(), hints):
            raise ConflictError(f"run {id!r} exists with an input of another class; choose another id", "id")

    async def start_many(
        self,
        requests: Sequence[StartRequest],
        *,
        actor: str | None = None,
        connection: Connection | None = None,
        within: Collection[str] | None = None,
    ) -> list[Started | RefusedError]:
        """Each start succeeds or is refused independently of the others."""

        async def start(request: StartRequest) -> Started | RefusedError:
            try:
                return await self.start(request, actor=actor, connection=connection, within=within)
            except RefusedError as refusal:
                return refusal

        if connection is not None:  # It takes one statement at a time.
            return [await start(request) for request in requests]
        return await asyncio.gather(*map(start, requests))

    async def start_and_signal(
        self,
        request: StartRequest,
        name: str,
        payload: e.Json = e.NULL,
        *,
        hints: str = "",
        key: str | None = None,
        actor: str | None = None,
        connection: Connection | None = None,
        within: Collection[str] | None = None,
    ) -> Started:
        """Signals the run with that id, first starting it if there is none. Both happen, or neither."""
        run_id = None if request.id is None else validation.name(request.id, "id")
        async with self._own_or_joined(run_id, connection) as joined:
            started = await self.start_or_find(request, actor, joined, within)
            _check_same(started.run, request, compare_input=False)
            await self._signals.send(
                started.run.id, name, payload, hints=hints, key=key, actor=actor, connection=joined
            )
            return Started(await self._runs.get(started.run.id, connection=joined), started.created)

    async def import_journal(
        self,
        request: StartRequest,
        events: Sequence[e.Event],
        *,
        actor: str | None = None,
        connection: Connection | None = None,
        within: Collection[str] | None = None,
    ) -> Started:
        """Starts a run that goes on from `events`. Doing it again changes nothing."""
        if not events or not isinstance(first := events[0], e.RunStarted) or isinstance(events[-1], e.Ending):
            raise InvalidInputError("only the journal of a run that has begun and not ended can be imported")
        async with nullcontext(connection) if connection else self._database.transaction() as connection:
            started = await self.start(request, actor=actor, connection=connection, within=within)
            if not started.created:
                return started
            key = await self._database.value("select outlast.run_key($1)", started.run.id, on=connection)
            state = last_state(events)
            stored = e.dump_events(events)
            await self._database.fetch(
                _IMPORT, key, first.generation, len(events), stored, state, on=connection
            )
            await self._database.fetch(
                "select outlast.run_errands($1, 0, 0)", review_actions(key, events), on=connection
            )
            return Started(await self._runs.get(started.run.id, connection=connection), True)

    async def close(self) -> None:
        await self._batcher.close()

    @asynccontextmanager
    async def _own_or_joined(
        self, run_id: str | None, connection: Connection | None
    ) -> AsyncIterator[Connection]:
        """A transaction of its own that has locked the run, or a savepoint in the caller's."""
        if connection is None:
            async with locking(self._database, run_id) as (own, _):
                yield own
        else:
            async with connection.transaction():
                yield connection

    async def start_or_find(
        self,
        request: StartRequest,
        actor: str | None,
        connection: Connection | None,
        within: Collection[str] | None,
    ) -> Started:
        validation.workflow_within(request.workflow, within)
        value = validation.parsed(request.input, "input")
        schema = self._schemas.get(request.workflow)
        start = _checked(request, actor, schema.digest if schema and schema.accepts(value) else None)
        if request.version is not None:
            version = await self._versions.key(request.workflow, request.version, connection=connection)
            start = start._replace(version=version)
        while True:
            row = await self._insert(start, connection)
            if row["outcome"] == "created":
                return Started(_new_run(start, request, row), True)
            if row["outcome"] == "unchecked":
                schema = self._schemas[request.workflow] = validation.schema(row["schema"])
                if schema.accepts(value):
                    start = start._replace(checked=schema.digest)
                    continue
            # A repeated start finds its run even if it could not be started today.
            if run := await self._runs.find(start.id, connection=connection):
                if within is not None and await self._runs.owner(run.id, connection=connection) not in within:
                    raise ConflictError(f"the run id {run.id!r} is taken; choose another id", "id")
                return Started(run, False)
            if row["outcome"] != "exists":  # With `exists`, the run was just pruned: start it again.
                raise _refusal(row, request, schema, value)

    async def _insert(self, start: _Start, connection: Connection | None) -> Row:
        if connection is None:
            return await self._batcher.submit(start, len(start.input))
        (row,) = await self._database.fetch(_START, [start], on=connection)
        if row["outcome"] == "created":
            await self._notifications.send_at_commit("work", row["version"], connection)
        return row

    async def _start_batch(self, starts: list[_Start]) -> list[Row]:
        rows = await self._database.fetch(_TRY_START, starts)
        self._notifications.send("work", (row["version"] for row in rows if row["outcome"] == "created"))
        return rows


def _checked(request: StartRequest, actor: str | None, schema: int | None) -> _Start:
    if not -PRIORITY <= request.priority <= PRIORITY:
        raise InvalidInputError(f"priority must be from {-PRIORITY} to {PRIORITY}", "priority")
    if request.checkpoint != "none":
        validation.checkpoint(request.checkpoint)
    if (timeout := validation.interval(request.timeout, "timeout")) == timedelta(0):
        raise InvalidInputError("timeout must be longer than zero; leave it out for none", "timeout")
    tags = None if request.metadata == NO_METADATA else validation.tags(request.metadata) or None
    return _Start(
        str(uuid.uuid4()) if request.id is None else validation.name(request.id, "id"),
        validation.name(request.workflow, "workflow"),
        None,
        None,
        pack(request.input, validation.hints(request.hints)),
        schema,
        bytes(request.metadata) if tags else None,
        tags,
        request.priority,
        validation.interval(request.delay, "delay"),
        _start_at(request),
        timeout,
        request.checkpoint,
        validation.actor(actor),
        trace=current_traceparent(),
    )


def _start_at(request: StartRequest) -> datetime | None:
    if (moment := request.start_at) is None:
        return None
    if request.delay is not None:
        raise InvalidInputError("give either delay or start_at, not both", "start_at")
    if moment.utcoffset() is None:
        raise InvalidInputError("start_at needs a time zone, as in 2030-01-31T09:00:00Z", "start_at")
    if abs((moment - datetime.now(UTC)).total_seconds()) > DURATION_SECONDS:
        raise InvalidInputError("start_at is more than 100 years away", "start_at")
    return moment


def _new_run(start: _Start, request: StartRequest, row: Row) -> Run:
    return Run(
        id=start.id,
        workflow=start.workflow,
        version=row["hash"],
        status="pending",
        input=request.input,
        metadata=request.metadata if start.tags else NO_METADATA,
        revision=1,
        priority=start.priority,
        checkpoint=request.checkpoint,
        created_at=row["now"],
        started_by=start.actor,
        wake_at=row["due"],
        no_worker=row["no_worker"],
    )


def _refusal(row: Row, request: StartRequest, schema: validation.Schema | None, value: Any) -> RefusedError:
    if row["outcome"] == "unchecked" and schema is not None:
        return schema.refusal(value, "input")
    if row["outcome"] == "version_retired":
        return VersionRetiredError(
            f"version {row['hash'][:10]} of {request.workflow!r} is retired; "
            "leave out `version` to use the current one",
            "version",
        )
    return UnknownWorkflowError(
        f"no version of workflow {request.workflow!r} takes new runs; "
        "deploy it, or run its worker with --promote",
        "workflow",
    )


def _check_same(run: Run, request: StartRequest, *, compare_input: bool) -> None:
    if run.erased_at:
        raise ConflictError(f"run {run.id!r} has ended and was erased; choose another id", "id")
    if run.workflow != request.workflow:
        raise ConflictError(f"run {run.id!r} exists, of workflow {run.workflow!r}; choose another id", "id")
    if compare_input and run.input != request.input:
        given, stored = (validation.canonical(msgspec.json.decode(x)) for x in (request.input, run.input))
        if given != stored:
            raise ConflictError(f"run {run.id!r} exists with another input; choose another id", "id")
