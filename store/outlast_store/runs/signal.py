"""Sending signals to runs."""

from typing import NamedTuple

from outlast._model.events import NULL, Json
from outlast._model.limits import MAILBOX_BYTES, MAILBOX_SIGNALS
from outlast._model.refusals import ConflictError, MailboxFullError, RefusedError, RunEndedError
from outlast_store import validation
from outlast_store.postgres.batching import Batcher
from outlast_store.postgres.database import Connection, Database, Row
from outlast_store.postgres.notifications import Notifications, Topic
from outlast_store.runs.read import run_not_found, stale_revision

_SEND = "select outcome, run, version, leased, schema from outlast.send_signals($1, $2, $3)"
_UNCHECKED = 0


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
    def __init__(self, database: Database, notifications: Notifications) -> None:
        self._database = database
        self._notifications = notifications
        self._batcher = Batcher(self._send_batch)
        self._schemas: dict[str, validation.Schema] = {}
        """The JSON Schema last seen for each signal name. Postgres returns a run's own if it differs."""

    async def send(
        self,
        run_id: str,
        name: str,
        payload: Json = NULL,
        *,
        key: str | None = None,
        actor: str | None = None,
        revision: int | None = None,
        connection: Connection | None = None,
    ) -> bool:
        """False if the run has already had a signal of that name with this `key`, read or not.

        With a `connection`, the signal is part of its transaction, and the run cannot go on until that ends.
        """
        if not validation.is_name(run_id):
            raise run_not_found(run_id)
        value = validation.parsed(payload, "payload")
        schema = self._schemas.get(validation.name(name, "name"))
        signal = _Signal(
            run_id,
            name,
            bytes(payload),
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
        if row["outcome"] not in ("accepted", "duplicate"):
            raise _refusal(row["outcome"], signal)
        return bool(row["outcome"] == "accepted")

    async def close(self) -> None:
        await self._batcher.close()

    async def _insert(self, signal: _Signal, connection: Connection | None) -> Row:
        if connection is None:
            return await self._batcher.submit(signal, len(signal.payload))
        (row,) = await self._database.fetch(_SEND, [signal], MAILBOX_SIGNALS, MAILBOX_BYTES, on=connection)
        if row["outcome"] == "accepted":
            await self._notifications.send_at_commit(*_notification(row), connection)
        return row

    async def _send_batch(self, signals: list[_Signal]) -> list[Row]:
        rows = await self._database.fetch(_SEND, signals, MAILBOX_SIGNALS, MAILBOX_BYTES)
        for topic, subject in {_notification(row) for row in rows if row["outcome"] == "accepted"}:
            self._notifications.send(topic, [subject])
        return rows


def _notification(row: Row) -> tuple[Topic, int]:
    return ("mail", row["run"]) if row["leased"] else ("work", row["version"])


def _refusal(outcome: str, signal: _Signal) -> RefusedError:
    match outcome:
        case "run_not_found":
            return run_not_found(signal.run_id)
        case "run_ended":
            return RunEndedError(f"run {signal.run_id!r} has ended, and takes no more signals")
        case "stale_revision":
            return stale_revision(signal.run_id)
        case "key_reused":
            return ConflictError(f"key {signal.key!r} was used for another payload; choose a new key", "key")
        case _:
            return MailboxFullError(
                f"run {signal.run_id!r} has reached its limit of {MAILBOX_SIGNALS:,} unread signals "
                f"or {MAILBOX_BYTES:,} bytes; send again once it has read some"
            )
