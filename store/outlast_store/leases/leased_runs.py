"""A worker's reads for its leased runs, and its writes other than commits. Calls are batched."""

import math
from collections.abc import Iterable
from typing import Any

import msgspec

from outlast._model import events as e
from outlast._model.records import RunWarning
from outlast._values.hints import Payload
from outlast_store.leases.journals import Journals
from outlast_store.leases.primary import Primary
from outlast_store.leases.types import (
    Claim,
    Crashes,
    Detail,
    History,
    Inbox,
    InputMessage,
    Message,
    SignalMessage,
    StoredSnapshot,
)
from outlast_store.postgres.batching import Batcher
from outlast_store.postgres.contention import run_is_locked
from outlast_store.postgres.database import ContentionError, Database, Row
from outlast_store.postgres.packing import pack, unpack
from outlast_store.postgres.tickets import ticket_text

_READ_INBOX = """
    select o.worker = $1 and o.lease = a.lease as leased, o.mail, o.paused, o.checkpoint,
        outlast.to_ms(outlast.clock()) as now,
        array(
            select (number, kind, name, effect, outlast.packed(payload, hints), outlast.to_ms(received_at))
            from outlast.inbox i where i.run = a.run and i.number > a.after order by number) as messages
    from unnest($2::bigint[], $3::bigint[], $4::bigint[]) with ordinality a (run, lease, after, n)
    left join lateral (select * from outlast.open_runs o where o.key = a.run limit 1) o on true
    where pg_postmaster_start_time() = $5
    order by n
"""
# The row lock keeps another worker from getting the lease between the check and the write. A run
# that another transaction has locked comes back as busy.
_HEARTBEATS = """
    with leased as materialized (
        select key as run, worker, lease from outlast.open_runs
        where key = any($2) and pg_postmaster_start_time() = $6 for update skip locked
    ), written as (
        insert into outlast.progress (run, effect, value, hints)
        select run, effect, outlast.json_of(value), outlast.hints_of(value)
        from unnest($2::bigint[], $3::bigint[], $4::bigint[], $5::bytea[]) a (run, lease, effect, value)
        join leased using (run, lease) where worker = $1
        on conflict (run, effect) do update set value = excluded.value, hints = excluded.hints
    )
    select run, lease, false as busy from leased where worker = $1
    union all
    select key, lease, true from outlast.open_runs
    where key = any(array(select unnest($2) except select run from leased)) and worker + 0 = $1
        and pg_postmaster_start_time() = $6
"""
_SAVE_SNAPSHOT = """
    insert into outlast.snapshots (run, generation, format, events, body)
    select run, generation, $4, $5, $6 from (
        select key as run, generation, worker, lease, length
        from outlast.open_runs where key = $2 for update nowait) o
    where worker = $1 and lease = $3 and length >= $5
    on conflict (run) do update set
        generation = excluded.generation, format = excluded.format,
        events = excluded.events, body = excluded.body
    returning true
"""
_RECALL = """
    select (
        select outlast.packed(value, hints) from outlast.keyed_results r
        where r.activity = a.activity and r.key = a.key)
    from unnest($1::text[], $2::text[]) with ordinality a (activity, key, n) order by n
"""
_PRIORITIES = """
    select (select priority from outlast.open_runs o where o.key = a.run)
    from unnest($1::bigint[]) with ordinality a (run, n) order by n
"""
_CRASHES = """
    select coalesce(extract(epoch from crashed_after)::float8, 0), coalesce(suspects, 1), crash_cause
    from unnest($1::bigint[]) with ordinality a (run, n)
    left join lateral (select * from outlast.open_runs o where o.key = a.run limit 1) o on true
    order by n
"""
_CLEAR_CRASHES = """
    update outlast.open_runs set crashes = 0, crashed_workers = null, crash_cause = null
    where key = (select key from outlast.open_runs where key = $1 and crashes <= $2 for update nowait)
"""
_READ_DETAIL = "select detail, turn from outlast.open_runs where key = $1"
_REPLACE_DETAIL = """
    update outlast.open_runs set detail = $5, revision = revision + 1
    where key = (
        select key from outlast.open_runs
        where key = $2 and worker + 0 = $1 and lease = $3 and turn = $4 for update skip locked)
    returning true
"""
_failures = msgspec.json.Decoder(e.Failure)


class LeasedRuns:
    """The methods of a `Session` that neither take nor give up a lease."""

    def __init__(self, database: Database, key: int, primary: Primary) -> None:
        self.key = key
        self._primary = primary
        self._database = database
        self._journals = Journals(database)
        self._inboxes = Batcher(self._read_inboxes)
        self._heartbeats: Batcher[tuple[int, int, int, bytes], bool] = Batcher(self._write_heartbeats)
        self._crashes = Batcher(self._read_crashes)
        self._recalls = Batcher(self._recall_batch)
        self._priorities = Batcher(self._read_priorities)

    async def load(self, claim: Claim, with_snapshot: bool = False) -> History:
        """The claimed generation's journal as it is now. Raises `JournalError` if that is damaged."""
        return await self._journals.load(claim, with_snapshot)

    async def read_inbox(self, claim: Claim, after: int = 0) -> Inbox | None:
        """The messages numbered above `after`, or None if the lease is lost. Reading removes none."""
        row = await self._inboxes.submit((claim.run, claim.lease, after))
        if not row["leased"]:
            return None
        messages = [to_message(*fields) for fields in row["messages"]]
        return Inbox(messages, row["mail"], row["paused"], row["checkpoint"], row["now"])

    async def heartbeat(self, claim: Claim, effect: int, progress: e.Json, hints: str = "") -> bool:
        """Stores an attempt's progress for the next attempt. Returns False if the lease is lost."""
        packed = pack(progress, hints)
        return await self._heartbeats.submit((claim.run, claim.lease, effect, packed), len(packed))

    async def save_snapshot(self, claim: Claim, snapshot: StoredSnapshot) -> bool:
        """Returns False if the lease is lost, or the snapshot covers events that are not committed.

        Raises `ContentionError` if another transaction has locked the run.
        """
        fields = (snapshot.format, snapshot.events, snapshot.body)
        return bool(await self._database.value(_SAVE_SNAPSHOT, self.key, claim.run, claim.lease, *fields))

    async def show_warning(
        self, database: Database, claim: Claim, warning: RunWarning, before_turn: float = math.inf
    ) -> bool:
        """From any thread, for a run that cannot commit just now. Its next commit replaces the warning.

        False if the warning is still wanted and was not written, as while the run's row is locked.
        """
        row = await database.row(_READ_DETAIL, claim.run)
        if row is None or row["turn"] >= before_turn:
            return True
        detail = msgspec.json.decode(row["detail"] or b"{}", type=Detail)
        others = (shown for shown in detail.warnings if shown.kind != warning.kind)
        encoded = msgspec.json.encode(msgspec.structs.replace(detail, warnings=(*others, warning)))
        fence = (self.key, claim.run, claim.lease, row["turn"])
        return bool(await database.fetch(_REPLACE_DETAIL, *fence, encoded))

    async def crashes(self, claim: Claim) -> Crashes:
        """What is known of the deaths that `Claim.crashes` counts."""
        return Crashes(*await self._crashes.submit(claim.run))

    async def clear_crashes(self, claim: Claim) -> None:
        """Does nothing if there has been a further death. Raises `ContentionError` if the run is locked."""
        await self._database.fetch(_CLEAR_CRASHES, claim.run, claim.crashes)

    async def recall(self, activity: str, key: str) -> Payload | None:
        """The activity's result that any run has committed under the idempotency key, if there is one."""
        value = (await self._recalls.submit((activity, key)))[0]
        return None if value is None else unpack(value)

    async def priority(self, claim: Claim) -> int:
        """The priority that the run was started with, or 0 if it has ended."""
        return (await self._priorities.submit(claim.run))[0] or 0

    async def close(self) -> None:
        batchers = (self._inboxes, self._heartbeats, self._recalls, self._priorities, self._crashes)
        for part in (self._journals, *batchers):
            await part.close()

    async def _read_inboxes(self, requests: list[tuple[int, int, int]]) -> list[Row]:
        return await self._fetch_by_lease(_READ_INBOX, requests)

    async def _write_heartbeats(
        self, beats: list[tuple[int, int, int, bytes]]
    ) -> list[bool | ContentionError]:
        latest = {beat[:3]: beat for beat in beats}.values()
        rows = await self._fetch_by_lease(_HEARTBEATS, latest)
        outcomes: dict[tuple[int, int], bool | ContentionError] = {
            (run, lease): run_is_locked() if busy else True for run, lease, busy in rows
        }
        server = self._primary.server
        return [outcomes.get((run, server.lease(lease)), False) for run, lease, _, _ in beats]

    async def _fetch_by_lease(self, query: str, requests: Iterable[tuple[Any, ...]]) -> list[Row]:
        """Each request begins with a run and its lease. The query gets the worker, and then each column."""
        runs, leases, *rest = zip(*requests, strict=True)
        return await self._primary.fetch(
            self._database, query, lambda server: (self.key, runs, list(map(server.lease, leases)), *rest)
        )

    async def _read_crashes(self, runs: list[int]) -> list[Row]:
        return await self._database.fetch(_CRASHES, runs)

    async def _read_priorities(self, runs: list[int]) -> list[Row]:
        return await self._database.fetch(_PRIORITIES, runs)

    async def _recall_batch(self, requests: list[tuple[str, str]]) -> list[Row]:
        return await self._database.fetch(_RECALL, *zip(*requests, strict=True))


def to_message(number: int, kind: str, name: str, effect: int, payload: bytes, at: int) -> Message:
    match kind:
        case "signal":
            value = unpack(payload)
            return SignalMessage(number, at, name, value.json, value.hints, ticket_text(effect))
        case "cancel":
            return InputMessage(number, e.CancelRequested(at, payload.decode()))
        case "resume":
            return InputMessage(number, e.RunResumed(at))
        case "failed":
            return InputMessage(number, e.EffectFailed(at, effect, _failures.decode(payload)))
        case _:
            value = unpack(payload)
            return InputMessage(number, e.EffectCompleted(at, effect, value.json, value.hints))
