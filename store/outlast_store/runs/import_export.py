"""Exports a run as a snapshot, and imports a snapshot as a run."""

import asyncio
import hashlib
from collections.abc import Callable, Collection, Sequence

import msgspec
from msgspec.structs import replace

from outlast._model import events as e
from outlast._model.records import Run, StartRequest
from outlast._model.refusals import ConflictError, InvalidInputError, RunEndedError, UnknownVersionError
from outlast._model.rules import LATEST_RULES
from outlast._snapshot.document import SetAsideSignal, Snapshot, UnreadSignal
from outlast._snapshot.requests import requests_in
from outlast_store import validation
from outlast_store.leases.commit_rows import CommitAction, answer_action, review_actions
from outlast_store.leases.leased_runs import to_message
from outlast_store.leases.types import InputMessage, SignalMessage
from outlast_store.postgres.database import Connection, Database
from outlast_store.postgres.packing import pack
from outlast_store.postgres.tickets import ticket_number
from outlast_store.runs.read import Runs, read_journal
from outlast_store.runs.start import Started, Starts
from outlast_store.versions.contents import Contents

_INPUT_AND_INBOX = """
    select key, coalesce(continued_input, input) as input, first_id, depth, array(
        select (number, kind, name, effect, outlast.packed(payload, hints), outlast.to_ms(received_at))
        from outlast.inbox where run = r.key and not $2 order by number) as messages
    from outlast.runs r where id = $1
"""
# `octet_length` takes a large value's size from its header, and does not read the value.
_STORED_BYTES = """
    select (select coalesce(sum(octet_length(events)), 0) from outlast.journal
            where run = r.key and generation = $2)
        + (select coalesce(sum(octet_length(payload)), 0) from outlast.inbox where run = r.key and not $3)
    from outlast.runs r where id = $1
"""
_EXISTING = "select id from outlast.runs where id = any($1)"
_WAS_IMPORTED = "select true from outlast.actions where run = $1 and action = 'import' and detail = $2"
# An imported message keeps its original time of arrival, which decides whether it came before a timeout.
_RESTORE = """
    with recorded as (
        insert into outlast.actions (run, action, actor, detail) values ($1, 'import', $2, $3)
    ), dated as (
        update outlast.inbox i set received_at = outlast.from_ms(message.at)
        from unnest($4::bigint[]) with ordinality message (at, number)
        where i.run = $1 and i.number = message.number
    )
    update outlast.open_runs set
        deadline = $5, execution_ms = $6, cancel_requested = cancel_requested or $7
    where key = $1
"""
# An ending looks for open requests only if `signals` is above zero.
_RESTORE_REQUESTS = """
    with counted as (update outlast.open_runs set signals = greatest(signals, 1) where key = $1)
    insert into outlast.requests (run, ticket, name) select $1, * from unnest($2::bigint[], $3::text[])
"""

_Sent = e.ChildStarted | e.SignalSent | e.RequestSent
_Message = UnreadSignal | e.EffectCompleted | e.EffectFailed | e.CancelRequested

Admit = Callable[[Run, int], None]
"""Is given a run and the bytes of its journal and inbox, before they are read. It may raise a refusal."""


class ImportExport:
    def __init__(self, database: Database, runs: Runs, starts: Starts, contents: Contents) -> None:
        self._database = database
        self._runs = runs
        self._starts = starts
        self._contents = contents

    async def snapshot(self, run_id: str, admit: Admit | None = None) -> Snapshot:
        """The run's record, journal and unread messages, as of one moment."""
        async with self._database.transaction("read") as connection:
            run = await self._runs.get(run_id, connection=connection)
            if run.erased_at:
                raise ConflictError(f"run {run_id!r} has no snapshot, since its data was erased")
            if admit is not None:
                size = await self._database.value(
                    _STORED_BYTES, run_id, run.generation, run.ended, on=connection
                )
                admit(run, size)
            (row,) = await self._database.fetch(_INPUT_AND_INBOX, run_id, run.ended, on=connection)
            journal = await read_journal(self._database, row["key"], run.generation, connection)
            messages = [to_message(*fields) for fields in row["messages"]]
            inputs = [message.event for message in messages if isinstance(message, InputMessage)]
            answers = tuple(event for event in inputs if not isinstance(event, e.RunResumed))
            outstanding = [] if run.ended else _unanswered([*journal, *answers])
            children = [request.run_id for request in outstanding if isinstance(request, e.ChildStarted)]
            existing = {
                child["id"] for child in await self._database.fetch(_EXISTING, children, on=connection)
            }
        if not journal or not isinstance(journal[0], e.RunStarted):
            opening = (
                e.to_milliseconds(run.created_at),
                run.id,
                run.workflow,
                run.version,
                e.Json(row["input"]),
            )
            unseeded = e.RunStarted(
                *opening, "", LATEST_RULES.number, run.generation, row["first_id"], row["depth"]
            )
            journal.insert(0, unseeded)
        return replace(
            _with_header(await asyncio.to_thread(Snapshot.of, journal), run),
            signals=tuple(
                UnreadSignal(s.name, s.payload, s.at, s.hints, s.ticket)
                for s in messages
                if isinstance(s, SignalMessage)
            ),
            answers=answers,
            # Sending a signal answers its effect in the same commit, so one with no answer is not sent yet.
            held=tuple(
                r
                for r in outstanding
                if isinstance(r, e.SignalSent) or (isinstance(r, e.ChildStarted) and r.run_id not in existing)
            ),
        )

    async def export(self, run_id: str, admit: Admit | None = None) -> Snapshot:
        """A snapshot from which the run can go on elsewhere. The run itself is left as it is."""

        def admit_if_open(run: Run, size: int) -> None:
            if run.ended:
                raise RunEndedError(f"run {run_id!r} has ended as {run.status}, so nothing is left to go on")
            if admit is not None:
                admit(run, size)

        snapshot = await self.snapshot(run_id, admit_if_open)
        if not snapshot.begun:
            raise ConflictError(f"run {run_id!r} has not begun; wait for that, or start it anew elsewhere")
        held = {request.id for request in snapshot.held if isinstance(request, e.Request)}
        for request in _unanswered([*snapshot.tail, *snapshot.answers]):
            if isinstance(request, e.RequestSent):
                raise ConflictError(
                    f"run {run_id!r} waits for run {request.run_id!r} to answer {request.name!r}, "
                    "and the answer would stay behind; export it once that has come"
                )
            if request.id not in held:
                raise ConflictError(
                    f"run {run_id!r} waits for its child {request.run_id!r}, which would stay behind; "
                    "export it once its children have ended"
                )
        return snapshot

    async def import_run(
        self,
        snapshot: Snapshot,
        *,
        workflow: str | None = None,
        allow_other_hash: bool = False,
        actor: str | None = None,
        within: Collection[str] | None = None,
    ) -> Started:
        """Creates the run under the snapshot's id. Importing the same snapshot again returns that run.

        With `allow_other_hash` the run goes where new runs do, and is blocked if it drifts there.
        """
        _check_importable(snapshot)
        events = await asyncio.to_thread(snapshot.events)
        origin = f"snapshot {hashlib.sha256(msgspec.json.encode(snapshot)).hexdigest()[:16]}"
        workflow = validation.name(workflow or snapshot.workflow, "workflow")
        version = None if allow_other_hash else validation.hash_prefix(snapshot.hash)
        request = StartRequest(
            workflow,
            snapshot.started.input,
            snapshot.run_id,
            snapshot.metadata,
            version and await self._contents.successor(workflow, version),
        )
        try:
            async with self._database.transaction() as connection:
                started = await self._starts.import_journal(
                    request, events, actor=actor, connection=connection, within=within
                )
                key = await self._database.value("select outlast.run_key($1)", request.id, on=connection)
                if started.created:
                    await self._restore(key, snapshot, events, actor, origin, connection)
                    return Started(await self._runs.get(snapshot.run_id, connection=connection), True)
                if not await self._database.value(_WAS_IMPORTED, key, origin, on=connection):
                    raise ConflictError(f"run {request.id!r} exists here, and did not come from this token")
                return started
        except UnknownVersionError as error:
            raise UnknownVersionError(
                f"{error}; deploy the code that the snapshot was taken under, or allow another hash"
            ) from None

    async def _restore(
        self,
        key: int,
        snapshot: Snapshot,
        events: Sequence[e.Event],
        actor: str | None,
        origin: str,
        connection: Connection,
    ) -> None:
        """Restores what the journal does not record: the inbox, the deadline and the execution time."""
        requests = requests_in(snapshot)
        messages: list[_Message] = sorted(
            [*snapshot.set_aside, *snapshot.signals, *snapshot.answers], key=_arrival
        )
        reviews = {event.id for event in snapshot.tail if isinstance(event, e.ReviewRequested)}
        decided = [
            e.EffectCancelled(answer.id)
            for answer in snapshot.answers
            if isinstance(answer, e.EffectCompleted) and answer.id in reviews
        ]
        rows = [(key, *_message_fields(message, reviews)) for message in messages]
        await self._database.fetch("select outlast.deliver($1)", rows, on=connection)
        await self._database.fetch(
            _RESTORE,
            *(key, actor, origin, list(map(_arrival, messages))),
            *(snapshot.deadline, round(snapshot.execution_seconds * 1000)),
            any(isinstance(event, e.CancelRequested) for event in events),
            on=connection,
        )
        actions = review_actions(key, decided) + [
            CommitAction(key, "set_aside", number, message.name, None, message.reason.encode())
            for number, message in enumerate(messages, 1)
            if isinstance(message, SetAsideSignal)
        ]
        if requests:
            tickets, names = list(map(ticket_number, requests)), [x.channel for x in requests.values()]
            await self._database.fetch(_RESTORE_REQUESTS, key, tickets, names, on=connection)
            actions += [answer_action(key, ticket, x.answer) for ticket, x in requests.items() if x.answer]
        await self._database.fetch("select outlast.run_errands($1, 0, 0)", actions, on=connection)


def _with_header(snapshot: Snapshot, run: Run) -> Snapshot:
    snapshot = replace(
        snapshot,
        workflow=run.workflow,
        hash=run.version,
        status=run.status,
        revision=run.revision,
        resume_at=None if run.ended else min(filter(None, (snapshot.resume_at, run.deadline)), default=None),
        deadline=run.deadline,
        last_started_at=run.last_started_at,
        execution_seconds=run.execution_ms / 1000,
        metadata=run.metadata,
    )
    return snapshot.paused(run.cursor) if run.status == "paused" else snapshot


def _unanswered(events: Sequence[e.Event]) -> list[_Sent]:
    """The open requests that only another run can answer."""
    requests: dict[int, _Sent] = {}
    for event in events:
        if isinstance(event, _Sent):
            requests[event.id] = event
        elif isinstance(event, e.Answer | e.EffectCancelled):
            requests.pop(event.id, None)
    return list(requests.values())


def _check_importable(snapshot: Snapshot) -> None:
    if snapshot.finished:
        cause = f"has finished as {snapshot.status}"
    elif not snapshot.begun:
        cause = "has not begun; start it anew"
    elif snapshot.children or snapshot.held or _unanswered([*snapshot.tail, *snapshot.answers]):
        cause = (
            "has open children, or is paused before it reaches another run, or waits for one to answer; "
            "take a snapshot after that"
        )
    else:
        return
    raise InvalidInputError(f"the snapshot's run {snapshot.run_id!r} {cause}", "token")


def _arrival(message: _Message) -> int:
    return message.received_at if isinstance(message, UnreadSignal) else message.at


def _message_fields(message: _Message, reviews: set[int]) -> tuple[str, str | None, int | None, bytes]:
    """The fields of the SQL type `letter`, without the first, which is the run."""
    match message:
        case UnreadSignal():
            return "signal", message.name, ticket_number(message.ticket), pack(message.payload, message.hints)
        case e.EffectCompleted():
            return (
                "decision" if message.id in reviews else "completed",
                None,
                message.id,
                pack(message.value, message.hints),
            )
        case e.EffectFailed():
            return "failed", None, message.id, msgspec.json.encode(message.failure)
        case e.CancelRequested():
            return "cancel", None, None, message.reason.encode()
