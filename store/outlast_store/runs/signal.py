"""Sending signals to runs."""

import asyncio
import time
from functools import partial
from typing import NamedTuple

from outlast._model.events import NULL, Json
from outlast._model.limits import MAILBOX_BYTES, MAILBOX_SIGNALS
from outlast._model.messages import key_reused
from outlast._model.refusals import MailboxFullError, RefusedError, RunEndedError
from outlast._model.requests import Signal, SignalReceipt
from outlast._model.unread import is_unknown, warning_of
from outlast._values.hints import of_other_classes
from outlast_store import validation
from outlast_store.postgres.batching import Batcher
from outlast_store.postgres.contention import run_is_locked
from outlast_store.postgres.database import Connection, ContentionError, Database, Row
from outlast_store.postgres.notifications import Notifications, Topic
from outlast_store.postgres.packing import pack
from outlast_store.runs.read import run_not_found, stale_revision

_SEND = "select outcome, run, version, leased, schema, patterns from outlast.offer_signals($1, $2, $3, $4)"
_TRY_SEND = "select * from outlast.try_offer_signals($1, $2, $3, $4, $5)"
_HINTS_OF_KEY = "select hints from outlast.signal_keys where run = $1 and name = $2 and key = $3"
_UNCHECKED = 0
_ENDING_SECONDS = 2
"""How long a signal waits for a run that may be about to end."""


class _Signal(NamedTuple):
    """The SQL type `signal`."""

    run_id: str
    name: str
    payload: bytes
    checked: int
    key: str | None
    fingerprint: int | None
    actor: str | None
    revision: int | None


class Signals:
    """`statements` put signals in inboxes: in a caller's transaction, and in a batch."""

    def __init__(
        self,
        database: Database,
        notifications: Notifications,
        statements: tuple[str, str] = (_SEND, _TRY_SEND),
    ) -> None:
        self._send, self._try_send = statements
        self._database = database
        self._notifications = notifications
        self._batcher: Batcher[tuple[_Signal, bool], Row] = Batcher(
            self._send_batch, queueing_call=partial(self._send_batch, wait=True)
        )
        self._schemas: dict[str, validation.Schema] = {}
        """The JSON Schema last seen for each signal name. Postgres returns a run's own if it differs."""

    async def send(
        self,
        run_id: str,
        name: str,
        payload: Json = NULL,
        *,
        hints: str = "",
        key: str | None = None,
        actor: str | None = None,
        revision: int | None = None,
        connection: Connection | None = None,
    ) -> bool:
        """As `offer`. False for a duplicate."""
        return not (
            await self.offer(run_id, Signal(name, payload, key, hints), actor, revision, connection)
        ).duplicate

    async def offer(
        self,
        run_id: str,
        request: Signal,
        actor: str | None = None,
        revision: int | None = None,
        connection: Connection | None = None,
    ) -> SignalReceipt:
        """A duplicate if the run has already had a signal of that name with this key, read or not.

        With a `connection`, the signal is part of its transaction, and the run cannot go on until that ends.
        """
        row = await self.put(run_id, request, actor, revision, connection)
        if row["outcome"] not in ("accepted", "duplicate"):
            raise refusal(row["outcome"], run_id, request.key)
        name, patterns = request.name, row["patterns"]
        if row["outcome"] == "duplicate" and request.hints:
            first = await self._database.value(_HINTS_OF_KEY, row["run"], name, request.key, on=connection)
            if of_other_classes((first or b"").decode(), request.hints):
                raise key_reused(request.key, by_class=True)
        warning = warning_of(name, "unknown_name", patterns).message if is_unknown(name, patterns) else None
        return SignalReceipt(row["outcome"] == "duplicate", warning)

    async def put(
        self,
        run_id: str,
        request: Signal,
        actor: str | None,
        revision: int | None,
        connection: Connection | None,
    ) -> Row:
        """Checks the payload, and gives the row with the `outcome`."""
        name, payload, key = request.name, request.payload, request.key
        if not validation.is_name(run_id):
            raise run_not_found(run_id)
        value = validation.parsed(payload, "payload")
        schema = self._schemas.get(validation.name(name, "name"))
        signal = _Signal(
            run_id,
            name,
            pack(payload, validation.hints(request.hints)),
            schema.digest if schema and schema.accepts(value) else _UNCHECKED,
            None if key is None else validation.name(key, "key"),
            None if key is None else validation.digest(validation.canonical(value)),
            validation.actor(actor),
            revision if revision is None or 0 <= revision < 2**63 else 0,
        )
        while (row := await self._insert(signal, connection))["outcome"] == "unchecked":
            schema = self._schemas[name] = validation.schema(row["schema"])
            if not schema.accepts(value):
                raise schema.refusal(value, "payload")
            signal = signal._replace(checked=schema.digest)
        return row

    async def close(self) -> None:
        await self._batcher.close()

    async def _insert(self, signal: _Signal, connection: Connection | None) -> Row:
        if connection is None:
            return await self._insert_patiently(signal)
        # This one cannot wait for an ending: its transaction keeps the lock that the ending needs.
        (row,) = await self._database.fetch(
            self._send, [signal], [False], MAILBOX_SIGNALS, MAILBOX_BYTES, on=connection
        )
        if row["outcome"] == "accepted":
            await self._notifications.send_at_commit(*_notification(row), connection)
        return row

    async def _insert_patiently(self, signal: _Signal) -> Row:
        deadline, pause = time.monotonic() + _ENDING_SECONDS, 0.005
        while True:
            row = await self._batcher.submit((signal, time.monotonic() < deadline), len(signal.payload))
            if row["outcome"] != "ending":
                return row
            await asyncio.sleep(pause)
            pause = min(2 * pause, 0.1)

    async def _send_batch(
        self, offers: list[tuple[_Signal, bool]], wait: bool = False
    ) -> list[Row | ContentionError]:
        rows = await self._database.fetch(
            self._try_send, *zip(*offers, strict=True), MAILBOX_SIGNALS, MAILBOX_BYTES, wait
        )
        for topic, subject in {_notification(row) for row in rows if row["outcome"] == "accepted"}:
            self._notifications.send(topic, [subject])
        return [run_is_locked() if row["outcome"] == "busy" else row for row in rows]


def _notification(row: Row) -> tuple[Topic, int]:
    return ("mail", row["run"]) if row["leased"] else ("work", row["version"])


def refusal(outcome: str, run_id: str, key: str | None) -> RefusedError:
    match outcome:
        case "run_not_found":
            return run_not_found(run_id)
        case "run_ended":
            return RunEndedError(f"run {run_id!r} has ended, and takes no more signals")
        case "stale_revision":
            return stale_revision(run_id)
        case "key_reused":
            return key_reused(key)
        case _:
            return MailboxFullError(
                f"run {run_id!r} has reached its limit of {MAILBOX_SIGNALS:,} unread signals "
                f"or {MAILBOX_BYTES:,} bytes; send again once it has read some"
            )
