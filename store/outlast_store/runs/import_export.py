"""A run as a snapshot, and a snapshot as a run."""

import asyncio
import hashlib
from collections.abc import Sequence

import msgspec
from msgspec.structs import replace

from outlast._model import events as e
from outlast._model.records import Run, StartRequest
from outlast._model.refusals import ConflictError, InvalidInputError, RunEndedError, UnknownVersionError
from outlast._snapshot.document import Snapshot, UnreadSignal
from outlast_store.leases.commit_rows import review_errands
from outlast_store.leases.leased_runs import to_message
from outlast_store.leases.types import InputMessage, SignalMessage
from outlast_store.postgres.database import Connection, Database
from outlast_store.runs.read import Runs, read_journal
from outlast_store.runs.start import Started, Starts

_BESIDE_THE_JOURNAL = """
    select key, coalesce(continued_input, input) as input, first_id, depth, array(
        select (number, kind, name, effect, payload, outlast.to_ms(received_at)) from outlast.inbox
        where run = r.key order by number) as letters
    from outlast.runs r where id = $1
"""
_EXISTING = "select id from outlast.runs where id = any($1)"
_WAS_IMPORTED = "select true from outlast.actions where run = $1 and action = 'import' and detail = $2"
# Mail keeps the time at which it first came, since that decides whether it beat a timeout.
_SETTLE = """
    with recorded as (
        insert into outlast.actions (run, action, actor, detail) values ($1, 'import', $2, $3)
    ), dated as (
        update outlast.inbox i set received_at = outlast.from_ms(mail.at)
        from unnest($4::bigint[]) with ordinality mail (at, number)
        where i.run = $1 and i.number = mail.number
    )
    update outlast.open_runs set
        deadline = $5, execution_ms = $6, cancel_requested = cancel_requested or $7
    where key = $1
"""

_Mail = UnreadSignal | e.EffectCompleted | e.EffectFailed | e.CancelRequested


class ImportExport:
    def __init__(self, database: Database, runs: Runs, starts: Starts) -> None:
        self._database = database
        self._runs = runs
        self._starts = starts

    async def snapshot(self, run_id: str) -> Snapshot:
        """The run's record, journal and unread mail, as of one moment."""
        async with self._database.transaction("read") as connection:
            run = await self._runs.get(run_id, connection=connection)
            (row,) = await self._database.fetch(_BESIDE_THE_JOURNAL, run_id, on=connection)
            journal = await read_journal(self._database, row["key"], run.generation, connection)
            mail = [] if run.ended else [to_message(*letter) for letter in row["letters"]]
            answers = tuple(letter.event for letter in mail if isinstance(letter, InputMessage))
            outstanding = [] if run.ended else _unanswered([*journal, *answers])
            children = [request.run_id for request in outstanding if isinstance(request, e.ChildStarted)]
            born = {child["id"] for child in await self._database.fetch(_EXISTING, children, on=connection)}
        if not journal or not isinstance(journal[0], e.RunStarted):
            opening = (
                e.to_milliseconds(run.created_at),
                run.id,
                run.workflow,
                run.version,
                e.Json(row["input"]),
            )
            unseeded = e.RunStarted(
                *opening, "", e.SCHEDULER_RULES, run.generation, row["first_id"], row["depth"]
            )
            journal.insert(0, unseeded)
        return replace(
            _with_header(await asyncio.to_thread(Snapshot.of, journal), run),
            signals=tuple(
                UnreadSignal(s.name, s.payload, s.at) for s in mail if isinstance(s, SignalMessage)
            ),
            answers=answers,
            # A signal that is sent is answered in the same commit, so one with no answer was held back.
            held=tuple(r for r in outstanding if isinstance(r, e.SignalSent) or r.run_id not in born),
        )

    async def export(self, run_id: str) -> Snapshot:
        """A snapshot from which the run can go on elsewhere. The run itself is left as it is."""
        snapshot = await self.snapshot(run_id)
        if snapshot.finished:
            raise RunEndedError(f"run {run_id!r} has ended as {snapshot.status}, so nothing is left to go on")
        if not snapshot.begun:
            raise ConflictError(f"run {run_id!r} has not begun; wait for that, or start it anew elsewhere")
        held = {request.id for request in snapshot.held if isinstance(request, e.Request)}
        for request in _unanswered([*snapshot.tail, *snapshot.answers]):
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
    ) -> Started:
        """Makes the run, under the snapshot's id. The same snapshot again gives that run.

        With `allow_other_hash` the run goes where new runs do, and is blocked if it drifts there.
        """
        _check_importable(snapshot)
        events = await asyncio.to_thread(snapshot.events)
        origin = f"snapshot {hashlib.sha256(msgspec.json.encode(snapshot)).hexdigest()[:16]}"
        request = StartRequest(
            workflow or snapshot.workflow,
            snapshot.started.input,
            snapshot.run_id,
            snapshot.metadata,
            None if allow_other_hash else snapshot.hash,
        )
        try:
            async with self._database.transaction() as connection:
                started = await self._starts.import_journal(
                    request, events, actor=actor, connection=connection
                )
                key = await self._database.value("select outlast.run_key($1)", request.id, on=connection)
                if started.created:
                    await self._settle(key, snapshot, events, actor, origin, connection)
                    return Started(await self._runs.get(snapshot.run_id, connection=connection), True)
                if not await self._database.value(_WAS_IMPORTED, key, origin, on=connection):
                    raise ConflictError(f"run {request.id!r} exists here, and did not come from this token")
                return started
        except UnknownVersionError as error:
            raise UnknownVersionError(
                f"{error}; deploy the code that the snapshot was taken under, or allow another hash"
            ) from None

    async def _settle(
        self,
        key: int,
        snapshot: Snapshot,
        events: Sequence[e.Event],
        actor: str | None,
        origin: str,
        connection: Connection,
    ) -> None:
        """Gives a new run what its journal does not hold."""
        mail: list[_Mail] = sorted([*snapshot.signals, *snapshot.answers], key=_arrival)
        reviews = {event.id for event in snapshot.tail if isinstance(event, e.ReviewRequested)}
        decided = [
            e.EffectCancelled(answer.id)
            for answer in snapshot.answers
            if isinstance(answer, e.EffectCompleted) and answer.id in reviews
        ]
        letters = [(key, *_letter(one, reviews)) for one in mail]
        await self._database.fetch("select outlast.deliver($1)", letters, on=connection)
        errands = review_errands(key, decided)
        await self._database.fetch("select outlast.run_errands($1, 0, 0)", errands, on=connection)
        await self._database.fetch(
            _SETTLE,
            *(key, actor, origin, list(map(_arrival, mail))),
            *(snapshot.deadline, round(snapshot.execution_seconds * 1000)),
            any(isinstance(event, e.CancelRequested) for event in events),
            on=connection,
        )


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


def _unanswered(events: Sequence[e.Event]) -> list[e.ChildStarted | e.SignalSent]:
    """The open requests that only another run can answer."""
    requests: dict[int, e.ChildStarted | e.SignalSent] = {}
    for event in events:
        if isinstance(event, e.ChildStarted | e.SignalSent):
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
        cause = "has open children, or is paused before it reaches another run; take a snapshot after that"
    else:
        return
    raise InvalidInputError(f"the snapshot's run {snapshot.run_id!r} {cause}", "token")


def _arrival(mail: _Mail) -> int:
    return mail.received_at if isinstance(mail, UnreadSignal) else mail.at


def _letter(mail: _Mail, reviews: set[int]) -> tuple[str, str | None, int | None, bytes]:
    """The SQL type `letter`, less its run."""
    match mail:
        case UnreadSignal():
            return "signal", mail.name, None, bytes(mail.payload)
        case e.EffectCompleted():
            return "decision" if mail.id in reviews else "completed", None, mail.id, bytes(mail.value)
        case e.EffectFailed():
            return "failed", None, mail.id, msgspec.json.encode(mail.failure)
        case e.CancelRequested():
            return "cancel", None, None, mail.reason.encode()
