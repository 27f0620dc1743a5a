"""Clients' requests to runs: sending one, and waiting for its answer."""

from collections.abc import Callable, Collection, Mapping, Sequence

import msgspec

from outlast._model import messages
from outlast._model.events import Failure, Json
from outlast._model.refusals import (
    ConflictError,
    InvalidInputError,
    NotFoundError,
    RefusedError,
    RunEndedError,
)
from outlast._model.requests import PendingRequest, RequestResult, RunRequest, Signal, Start
from outlast._values.hints import of_other_classes
from outlast_store import validation
from outlast_store.postgres.database import Database, Row
from outlast_store.postgres.notifications import Notifications
from outlast_store.postgres.tickets import answer_subject, ticket_number
from outlast_store.runs import signal
from outlast_store.runs.read import Runs, run_not_found
from outlast_store.runs.start import Starts
from outlast_store.runs.waiters import Waiters

_SEND = "select * from outlast.try_offer_requests($1, $2, $3, $4, true)"
_TRY_SEND = "select * from outlast.try_offer_requests($1, $2, $3, $4, $5)"
_PAYLOAD_HINTS = "select payload_hints from outlast.requests where run = $1 and ticket = $2"
_READ = """
    select n, name, outcome, answer, hints,
        outcome is null and not exists (select from outlast.open_runs o where o.key = q.run) as ended
    from unnest($1::text[], $2::bigint[]) with ordinality asked (id, ticket, n)
    cross join lateral (
        select * from outlast.requests q
        where q.run = (select key from outlast.runs r where r.id = asked.id) and q.ticket = asked.ticket
        limit 1) q
"""


class Sent(msgspec.Struct, frozen=True):
    ticket: str
    is_new: bool
    """False if the run has had a request with this key."""


class Requests:
    def __init__(
        self,
        database: Database,
        notifications: Notifications,
        runs: Runs,
        starts: Starts,
        signals: signal.Signals,
    ) -> None:
        self._database = database
        self._notifications = notifications
        self._runs = runs
        self._starts = starts
        self._signals = signals
        self._inboxes = signal.Signals(database, notifications, (_SEND, _TRY_SEND))
        self._waiters = Waiters(self._read_settled, notifications, "answered")
        self._waited_for: dict[str, list[str]] = {}
        """By run, the subjects that are waited for."""
        self._unsubscribe: Callable[[], None] | None = None

    async def send(
        self,
        run_id: str,
        name: str,
        request: RunRequest,
        key: str,
        *,
        actor: str | None = None,
        within: Collection[str] | None = None,
    ) -> Sent:
        """Puts the request in the run's inbox. With `within`, the run must be of one of those workflows."""
        ticket = messages.ticket_of(validation.name(name, "name"), validation.name(key, "key"))
        carrier, start = Signal(name, request.payload, ticket, request.hints), request.start
        if start is not None and start.id not in (None, run_id):
            raise InvalidInputError(
                f"start.id must be the run's id, {run_id!r:.300}, or be left out", "start.id"
            )
        while True:
            if within is None or await self._runs.owner(run_id) in within:
                row = await self._inboxes.put(run_id, carrier, actor, None, None)
                if row["outcome"] == "duplicate" and request.hints:
                    first = await self._database.value(_PAYLOAD_HINTS, row["run"], ticket_number(ticket))
                    if of_other_classes((first or b"").decode(), request.hints):
                        raise messages.key_reused(key, by_class=True)
                if row["outcome"] in ("accepted", "duplicate"):
                    return Sent(ticket, row["outcome"] == "accepted")
                if row["outcome"] != "run_not_found":
                    raise _refusal(row, run_id, name, key)
            if start is None:
                raise run_not_found(run_id)
            if await self._start_with(msgspec.structs.replace(start, id=run_id), carrier, actor, within):
                return Sent(ticket, True)

    async def answer(
        self, run_id: str, name: str, ticket: str, timeout: float | None = 0, *, is_new: bool = False
    ) -> RequestResult | PendingRequest:
        """Waits up to `timeout` seconds. Raises the refusal if there is no reply, and never will be."""
        subject, row = answer_subject(run_id, ticket), None
        if validation.is_name(run_id) and messages.is_ticket(ticket):
            if timeout != 0:
                row = await self._wait(run_id, subject, timeout, is_new)
            elif is_new:
                return PendingRequest(ticket)
            row = row or (await self._read([subject])).get(subject)
        if row is None or row["name"] != name:
            raise NotFoundError(
                f"run {run_id!r:.300} has no such request; it was never sent, or has been removed"
            )
        if row["ended"]:
            raise messages.refusal_of(messages.ended_unanswered(run_id))
        if row["outcome"] == "failed":
            raise messages.refusal_of(msgspec.json.decode(row["answer"], type=Failure))
        if row["outcome"] is None:
            return PendingRequest(ticket)
        return RequestResult(Json(row["answer"]), (row["hints"] or b"").decode())

    async def close(self) -> None:
        await self._inboxes.close()
        await self._waiters.close()

    async def _start_with(
        self, start: Start, carrier: Signal, actor: str | None, within: Collection[str] | None
    ) -> bool:
        """Starts the run with the request in its inbox, or does neither. False if the run exists by now."""
        async with self._database.transaction() as connection:
            started = await self._starts.start_or_find(start, actor, connection, within)
            if started.created:
                run_id = started.run.id
                if start.signal is not None:
                    await self._signals.offer(run_id, start.signal, actor, None, connection)
                row = await self._inboxes.put(run_id, carrier, actor, None, connection)
                if row["outcome"] != "accepted":
                    raise _refusal(row, run_id, carrier.name, None)
            return started.created

    async def _wait(self, run_id: str, subject: str, timeout: float | None, is_new: bool) -> Row | None:
        self._unsubscribe = self._unsubscribe or self._notifications.subscribe("ended", self._on_endings)
        subjects = self._waited_for.setdefault(run_id, [])
        subjects.append(subject)
        try:
            return await self._waiters.wait(subject, timeout, is_new)
        finally:
            subjects.remove(subject)
            if not subjects:
                del self._waited_for[run_id]

    def _on_endings(self, run_ids: set[str] | None) -> None:
        if self._waited_for:
            self._waiters.queue_reads(run_ids and {x for id in run_ids for x in self._waited_for.get(id, ())})

    async def _read(self, subjects: Sequence[str]) -> dict[str, Row]:
        tickets, run_ids = zip(*(subject.split(" ", 1) for subject in subjects), strict=True)
        rows = await self._database.fetch(_READ, run_ids, list(map(ticket_number, tickets)))
        return {subjects[row["n"] - 1]: row for row in rows}

    async def _read_settled(self, subjects: Sequence[str]) -> Mapping[str, Row | None]:
        rows = await self._read(subjects)
        return {subject: row if row["outcome"] or row["ended"] else None for subject, row in rows.items()}


def _refusal(row: Row, run_id: str, name: str, key: str | None) -> RefusedError:
    match row["outcome"]:
        case "no_such_channel":
            return messages.refusal_of(
                messages.with_known_channels(messages.no_such_channel(run_id, name), row["patterns"])
            )
        case "too_old":
            return ConflictError(
                f"run {run_id!r} takes no requests: the workers of its version, {row['patterns'][0][:10]}, "
                "are of release 0.1.0; send it a signal, or move it to a version with an inbox loop"
            )
        case "run_ended":
            return RunEndedError(f"run {run_id!r} has ended, and takes no more requests")
        case outcome:
            return signal.refusal(outcome, run_id, key)
