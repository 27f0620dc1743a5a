"""A worker's reads for its leased runs, and its writes other than commits. Calls are batched."""

import msgspec

from outlast._model import events as e
from outlast._model.errors import JournalError
from outlast_store.leases.types import (
    Claim,
    History,
    Inbox,
    InputMessage,
    Message,
    SignalMessage,
    StoredSnapshot,
)
from outlast_store.postgres.batching import Batcher
from outlast_store.postgres.database import Database, Row

_LOAD = """
    select s.format, s.events as covered, s.body, j.first, j.chunks,
        (select length from outlast.open_runs where key = a.run and generation = a.generation) as length,
        array(select (effect, value) from outlast.progress p where p.run = a.run) as progress
    from unnest($1::bigint[], $2::integer[], $3::boolean[])
        with ordinality a (run, generation, with_snapshot, n)
    left join lateral (
        select * from outlast.snapshots s
        where with_snapshot and s.run = a.run and s.generation = a.generation limit 1) s on true
    cross join lateral (
        select min(position) as first, array_agg(events order by position) as chunks from outlast.journal j
        where j.run = a.run and j.generation = a.generation and j.position >= (
            select max(position) from outlast.journal
            where run = a.run and generation = a.generation and position <= coalesce(s.events, 0))) j
    order by n
"""
_READ_INBOX = """
    select o.worker = $1 and o.lease = a.lease as leased, o.mail, o.paused, o.checkpoint,
        outlast.to_ms(outlast.clock()) as now,
        array(
            select (number, kind, name, effect, payload, outlast.to_ms(received_at)) from outlast.inbox i
            where i.run = a.run and i.number > a.after order by number) as messages
    from unnest($2::bigint[], $3::bigint[], $4::bigint[]) with ordinality a (run, lease, after, n)
    left join lateral (select * from outlast.open_runs o where o.key = a.run limit 1) o on true
    order by n
"""
# The row lock keeps another worker from getting the lease between the check and the write.
_HEARTBEATS = """
    with leased as materialized (
        select key as run, worker, lease from outlast.open_runs where key = any($2) order by key for update
    ), written as (
        insert into outlast.progress (run, effect, value)
        select run, effect, value
        from unnest($2::bigint[], $3::bigint[], $4::bigint[], $5::bytea[]) a (run, lease, effect, value)
        join leased using (run, lease) where worker = $1
        on conflict (run, effect) do update set value = excluded.value
    )
    select run, lease from leased where worker = $1
"""
_SAVE_SNAPSHOT = """
    insert into outlast.snapshots (run, generation, format, events, body)
    select run, generation, $4, $5, $6 from (
        select key as run, generation, worker, lease, length
        from outlast.open_runs where key = $2 for update) o
    where worker = $1 and lease = $3 and length >= $5
    on conflict (run) do update set
        generation = excluded.generation, format = excluded.format,
        events = excluded.events, body = excluded.body
    returning true
"""
_RECALL = """
    select (select value from outlast.keyed_results r where r.activity = a.activity and r.key = a.key)
    from unnest($1::text[], $2::text[]) with ordinality a (activity, key, n) order by n
"""
_PRIORITIES = """
    select (select priority from outlast.open_runs o where o.key = a.run)
    from unnest($1::bigint[]) with ordinality a (run, n) order by n
"""
_failures = msgspec.json.Decoder(e.Failure)


class LeasedRuns:
    """The methods of a `Session` that neither take nor give up a lease."""

    def __init__(self, database: Database, key: int) -> None:
        self.key = key
        self._database = database
        self._loads = Batcher(self._load_batch, most=50)
        self._inboxes = Batcher(self._read_inboxes)
        self._heartbeats = Batcher(self._write_heartbeats)
        self._recalls = Batcher(self._recall_batch)
        self._priorities = Batcher(self._read_priorities)

    async def load(self, claim: Claim, with_snapshot: bool = False) -> History:
        """The claimed generation's journal as it is now. Raises `JournalError` if that is damaged."""
        row = await self._loads.submit((claim.run, claim.generation, with_snapshot))
        snapshot = None if row["body"] is None else StoredSnapshot(row["format"], row["covered"], row["body"])
        covered = row["covered"] or 0
        try:
            events = [event for chunk in row["chunks"] or () for event in e.load_events(chunk)]
        except (msgspec.DecodeError, UnicodeError) as error:
            raise JournalError(f"the journal is damaged, or from a later release: {error}") from None
        del events[: covered - (row["first"] or 0)]
        if row["length"] not in (None, covered + len(events)):
            raise JournalError(f"the journal has {covered + len(events)} of its {row['length']} events")
        return History(snapshot, events, {effect: e.Json(value) for effect, value in row["progress"]})

    async def read_inbox(self, claim: Claim, after: int = 0) -> Inbox | None:
        """The messages numbered above `after`, or None if the lease is lost. Reading removes none."""
        row = await self._inboxes.submit((claim.run, claim.lease, after))
        if not row["leased"]:
            return None
        messages = [to_message(*fields) for fields in row["messages"]]
        return Inbox(messages, row["mail"], row["paused"], row["checkpoint"], row["now"])

    async def heartbeat(self, claim: Claim, effect: int, progress: e.Json) -> bool:
        """Stores an attempt's progress for the next attempt. Returns False if the lease is lost."""
        return await self._heartbeats.submit((claim.run, claim.lease, effect, bytes(progress)), len(progress))

    async def save_snapshot(self, claim: Claim, snapshot: StoredSnapshot) -> bool:
        """Returns False if the lease is lost, or the snapshot covers events that are not committed."""
        fields = (snapshot.format, snapshot.events, snapshot.body)
        return bool(await self._database.value(_SAVE_SNAPSHOT, self.key, claim.run, claim.lease, *fields))

    async def recall(self, activity: str, key: str) -> e.Json | None:
        """The activity's result that any run has committed under the idempotency key, if there is one."""
        value = (await self._recalls.submit((activity, key)))[0]
        return None if value is None else e.Json(value)

    async def priority(self, claim: Claim) -> int:
        """The priority that the run was started with, or 0 if it has ended."""
        return (await self._priorities.submit(claim.run))[0] or 0

    async def close(self) -> None:
        for batcher in (self._loads, self._inboxes, self._heartbeats, self._recalls, self._priorities):
            await batcher.close()

    async def _load_batch(self, requests: list[tuple[int, int, bool]]) -> list[Row]:
        return await self._database.fetch(_LOAD, *zip(*requests, strict=True))

    async def _read_inboxes(self, requests: list[tuple[int, int, int]]) -> list[Row]:
        return await self._database.fetch(_READ_INBOX, self.key, *zip(*requests, strict=True))

    async def _write_heartbeats(self, beats: list[tuple[int, int, int, bytes]]) -> list[bool]:
        latest = {beat[:3]: beat for beat in beats}.values()
        rows = await self._database.fetch(_HEARTBEATS, self.key, *zip(*latest, strict=True))
        leased = {tuple(row) for row in rows}
        return [beat[:2] in leased for beat in beats]

    async def _read_priorities(self, runs: list[int]) -> list[Row]:
        return await self._database.fetch(_PRIORITIES, runs)

    async def _recall_batch(self, requests: list[tuple[str, str]]) -> list[Row]:
        return await self._database.fetch(_RECALL, *zip(*requests, strict=True))


def to_message(number: int, kind: str, name: str, effect: int, payload: bytes, at: int) -> Message:
    match kind:
        case "signal":
            return SignalMessage(number, at, name, e.Json(payload))
        case "cancel":
            return InputMessage(number, e.CancelRequested(at, payload.decode()))
        case "failed":
            return InputMessage(number, e.EffectFailed(at, effect, _failures.decode(payload)))
        case _:
            return InputMessage(number, e.EffectCompleted(at, effect, e.Json(payload)))
