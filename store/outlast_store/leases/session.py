"""One worker's identity in the database, and the leases that it holds."""

import asyncio
import contextlib
import itertools
import os
import socket
import time
from collections.abc import Callable, Sequence
from datetime import timedelta
from typing import Any, Self

import msgspec

from outlast._model import events as e
from outlast._model.limits import MAILBOX_BYTES, MAILBOX_SIGNALS
from outlast._model.refusals import InvalidInputError, UnavailableError
from outlast_store import validation
from outlast_store.leases.commit_rows import CommitRow, Errand, to_rows
from outlast_store.leases.leased_runs import LeasedRuns
from outlast_store.leases.types import Claim, Claimed, Commit, Committed, Detail, Renewal
from outlast_store.postgres.batching import Batcher
from outlast_store.postgres.database import Database, Row
from outlast_store.postgres.notifications import Notifications

_JOIN = "select outlast.join_worker($1, $2, $3, $4)"
_CLAIM = "select claims, now, next_due from outlast.claim_runs($1, $2, $3, $4)"
_COMMIT = "select outcomes, has_mail, versions, leased, now from outlast.commit_steps($1, $2, $3, $4, $5)"
# Most of a lone step's time in `commit_steps` goes into setting up for what it does not need. This takes
# the commonest kind under the same fence. Where it finds no row, that function gives the verdict.
_COMMIT_PLAIN = """
    with advanced as (
        update outlast.open_runs set
            turn = $4, length = length + $7, standing = 'running', detail = null, revision = revision + 1,
            crashes = 0, execution_ms = execution_ms + $9
        where key = (
            select key from outlast.open_runs
            where key = $2 and worker + 0 = $1 and lease = $3 and turn < $4
                and generation = $5 and length = $6
            for update skip locked)
        returning key, mail
    ), written as (
        insert into outlast.journal (run, generation, position, count, events)
        select key, $5, $6, $7, $8 from advanced
    )
    select mail, outlast.to_ms(outlast.clock()) from advanced
"""
_RENEW = "select runs, leases, mail, freed, now from outlast.renew_worker($1, $2, $3, $4, $5, $6, $7)"
_LEAVE = "select outlast.remove_worker($1, crashed => false)"
# A run that does not exist yet may be a child by reference that the same commit starts.
_SIGNAL_SCHEMAS = """
    select (
        select body from outlast.schemas s
        where s.name = a.name
            and s.version = coalesce((select version from outlast.runs where id = a.id), a.version))
    from unnest($1::text[], $2::text[], $3::integer[]) with ordinality a (id, name, version, n) order by n
"""
_details = msgspec.json.Decoder(Detail)


class Session(LeasedRuns):
    """Get one from `Workers.join`. Only `commit` tries again; the rest raise `UnavailableError`."""

    def __init__(
        self,
        database: Database,
        notifications: Notifications,
        key: int,
        versions: Sequence[int],
        lease: timedelta,
    ) -> None:
        super().__init__(database, key)
        self.on_commit: Callable[[float, int], None] | None = None
        """Told the seconds and the size of each group commit."""
        self._notifications = notifications
        self._versions = list(versions)
        self._lease = lease
        self._turns = itertools.count(1)
        self._held: dict[int, Claim] = {}
        self._claiming: set[int] = set()
        self._releasing: set[int] = set()
        self._commits = Batcher(self._commit_batch, persistent=True)
        self._signal_schemas = Batcher(self._read_signal_schemas, persistent=True)

    @classmethod
    async def join(
        cls, database: Database, notifications: Notifications, versions: Sequence[int], lease: float
    ) -> Self:
        length = timedelta(seconds=lease)
        key = await database.value(_JOIN, versions, socket.gethostname(), os.getpid(), length)
        return cls(database, notifications, key, versions, length)

    async def claim(self, limit: int) -> Claimed:
        """Leases up to `limit` due runs: the highest priority first, then the longest due."""
        token = next(self._turns)
        self._claiming.add(token)
        try:
            (row,) = await self._database.fetch(_CLAIM, self.key, token, self._versions, limit)
        finally:
            self._claiming.remove(token)
        claims = [_claim(token, *fields) for fields in row["claims"]]
        self._held.update((claim.run, claim) for claim in claims)
        return Claimed(claims, row["now"], row["next_due"])

    async def commit(self, commit: Commit) -> Committed:
        """Tries until Postgres answers, and never writes twice. After cancelling it, `abandon` the run."""
        claim = commit.claim
        refused = await self._refused_signals(commit) if commit.outbound else {}
        step, errands = to_rows(commit, next(self._turns), refused)
        if step.release:
            self._releasing.add(claim.run)
        try:
            committed = await self._commits.submit((step, errands, claim.id), len(step.events or b""))
        finally:
            self._releasing.discard(claim.run)
        if committed.outcome == "lost" or (step.release and committed.outcome == "committed"):
            self.abandon(claim)
        return committed

    def abandon(self, claim: Claim) -> None:
        """Stops holding a run. If Postgres still has the lease, the next renewal frees it."""
        if self._held.get(claim.run) is claim:
            del self._held[claim.run]

    async def renew(self) -> Renewal:
        """Extends all leases with one write, and frees those of dead workers."""
        before = list(self._held.values())
        settled = min(self._claiming, default=next(self._turns)) - 1
        identity = (self.key, self._versions, socket.gethostname(), os.getpid(), self._lease)
        known = list(self._held)
        # A connection that has gone silent must leave time to renew on another.
        deadline = min(self._database.deadline, max(self._lease.total_seconds() / 3, 5))
        async with self._database.connection(deadline) as connection:
            (row,) = await self._database.fetch(_RENEW, *identity, known, settled, on=connection)
        self._notifications.send("work", row["freed"])
        leases = dict(zip(row["runs"], row["leases"], strict=True))
        lost = [
            claim
            for claim in before
            if leases.get(claim.run) != claim.lease
            and self._held.get(claim.run) is claim
            and claim.run not in self._releasing
        ]
        for claim in lost:
            self.abandon(claim)
        mail = {run: number for run, number in zip(row["runs"], row["mail"], strict=True) if number}
        return Renewal(lost, mail, row["now"])

    async def leave(self) -> None:
        """Gives back every lease. If Postgres is away, they lapse by themselves."""
        await self.close()
        with contextlib.suppress(UnavailableError):
            async with self._database.connection(deadline=3) as connection:
                self._notifications.send("work", await self._database.value(_LEAVE, self.key, on=connection))

    async def close(self) -> None:
        await self._commits.close()
        await self._signal_schemas.close()
        await super().close()

    async def _commit_batch(self, batch: list[tuple[CommitRow, list[Errand], str]]) -> list[Committed]:
        began, (step, errands, _) = time.perf_counter(), batch[0]
        lone = len(batch) == 1 and not errands and step.is_plain
        committed = (lone and await self._commit_plain(step)) or await self._commit_steps(batch)
        if self.on_commit is not None:
            self.on_commit(time.perf_counter() - began, len(batch))
        return committed

    async def _commit_plain(self, step: CommitRow) -> list[Committed]:
        rows = await self._database.fetch(_COMMIT_PLAIN, self.key, *step[:7], step.busy_ms)
        return [Committed("committed", mail > step.inbox_seen, now) for mail, now in rows]

    async def _commit_steps(self, batch: list[tuple[CommitRow, list[Errand], str]]) -> list[Committed]:
        steps = [step for step, _, _ in batch]
        errands = [errand for _, errands, _ in batch for errand in errands]
        # A huge commit that met a fixed deadline would be tried again for ever.
        size = sum(len(step.events or b"") for step in steps)
        deadline = self._database.deadline * (1 + len(errands) / 1_000 + size / 10_000_000)
        async with self._database.connection(deadline) as connection:
            (row,) = await self._database.fetch(
                _COMMIT, self.key, steps, errands, MAILBOX_SIGNALS, MAILBOX_BYTES, on=connection
            )
        outcomes, has_messages, versions, leased, now = row
        self._notifications.send("work", versions or ())
        self._notifications.send("mail", leased or ())
        self._notifications.send(
            "ended", (id for step, _, id in batch if step.ending not in (None, "continued"))
        )
        return [Committed(outcome, mail, now) for outcome, mail in zip(outcomes, has_messages, strict=True)]

    async def _refused_signals(self, commit: Commit) -> dict[int, e.Failure]:
        signals = [event for event in commit.outbound if isinstance(event, e.SignalSent)]
        children = {x.run_id for x in commit.outbound if isinstance(x, e.ChildStarted) and x.by_reference}
        rows = await asyncio.gather(
            *(
                self._signal_schemas.submit(
                    (x.run_id, x.name, commit.claim.version if x.run_id in children else None)
                )
                for x in signals
            )
        )
        refused = {}
        for signal, (body,) in zip(signals, rows, strict=True):
            if body and not (schema := validation.schema(body)).accepts(
                value := msgspec.json.decode(signal.payload)
            ):
                refused[signal.id] = e.Failure(
                    InvalidInputError.__name__, str(schema.refusal(value, "payload"))
                )
        return refused

    async def _read_signal_schemas(self, asked: list[tuple[str, str, int | None]]) -> list[Row]:
        return await self._database.fetch(_SIGNAL_SCHEMAS, *zip(*asked, strict=True))


def _claim(lease: int, *fields: Any) -> Claim:
    run, id, workflow, version, entry, generation, input, first_id, depth, length = fields[:10]
    deadline, crashes, has_messages, mail, checkpoint, detail, due, created, trace = fields[10:]
    return Claim(
        run,
        lease,
        id,
        workflow,
        version,
        entry,
        generation,
        e.NULL if input is None else e.Json(input),
        first_id,
        depth,
        length,
        deadline,
        crashes,
        has_messages,
        0 if has_messages else mail,
        checkpoint,
        None if detail is None else _details.decode(detail),
        due,
        created,
        trace,
    )
