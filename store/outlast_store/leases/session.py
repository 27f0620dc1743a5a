"""One worker's identity in the database, and the leases that it holds."""

import asyncio
import contextlib
import functools
import itertools
import os
import socket
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from datetime import timedelta
from typing import Any, Literal, Self, TypeAlias

import asyncpg
import msgspec

from outlast._model import events as e
from outlast._model.events import NO_METADATA, Json
from outlast._model.limits import MAILBOX_BYTES, MAILBOX_SIGNALS
from outlast._model.records import RunWarning
from outlast._model.refusals import InvalidInputError, UnavailableError
from outlast._model.rules import LATEST_RULES
from outlast_store import validation
from outlast_store.leases.commit_rows import CommitAction, CommitRow, to_rows
from outlast_store.leases.leased_runs import LeasedRuns
from outlast_store.leases.primary import Primary, Server
from outlast_store.leases.types import Claim, Claimed, Commit, CommitRefusedError, Committed, Detail, Renewal
from outlast_store.postgres.batching import Batcher
from outlast_store.postgres.contention import run_is_locked
from outlast_store.postgres.database import ContentionError, Database, Row
from outlast_store.postgres.notifications import Notifications
from outlast_store.postgres.packing import unpack
from outlast_store.postgres.tickets import answer_subject, ticket_text

_ACTION_BYTES = 10_000
"""An action takes Postgres about as long as this many bytes of events."""
_WARNING_TRIES = 20
_WARNING_PAUSE_SECONDS = 0.1
_JOIN = "select outlast.register_worker($1, $2, $3, $4, $5)"
# As at a join, the blocked runs of the added versions become due. The worker that blocked one may be younger
# than this one, so `min_worker` is lowered.
_SERVE = """
    with before as (select versions from outlast.workers where key = $1 and versions <> $2), changed as (
        select unnest($2::integer[]) as version from before except select unnest(versions) from before
    ), listed as (
        update outlast.workers set versions = $2 where key = $1 and versions <> $2
    ), offered as (
        update outlast.open_runs set due = outlast.clock(), min_worker = least(min_worker, $1)
        where key = any(array(
            select key from outlast.open_runs
            where version = any(array(select version from changed)) and status = 'blocked' and due is null
                and rules <= $3
            for update skip locked))
    )
    select workflow from outlast.versions, before where (key = any($2)) <> (key = any(before.versions))
"""
_CLAIM = "select * from outlast.claim_runs($1, $2, $3, $4) where pg_postmaster_start_time() = $5"
_COMMIT = """
    select * from outlast.try_commit_steps($1, $2, $3, $4, $5, $6) where pg_postmaster_start_time() = $7
"""
# The fast path for a single commit that only appends events, which in `try_commit_steps` would spend most
# of its time on setup that it does not need. The fence is the same. If this statement matches no row, the
# commit goes to `try_commit_steps`, which decides its outcome.
# `worker + 0` keeps the planner off the index open_runs_by_worker, which would read all of the worker's
# leased runs where the primary key reads one.
_COMMIT_PLAIN = """
    with advanced as (
        update outlast.open_runs set
            turn = $4, length = length + $7, standing = 'running', detail = null, revision = revision + 1,
            execution_ms = execution_ms + $9
        where key = (
            select key from outlast.open_runs
            where key = $2 and worker + 0 = $1 and lease = $3 and turn < $4
                and generation = $5 and length = $6 and pg_postmaster_start_time() = $10
            for update skip locked)
        returning key, mail
    ), written as (
        insert into outlast.journal (run, generation, position, count, events)
        select key, $5, $6, $7, $8 from advanced
    )
    select mail, outlast.to_ms(outlast.clock()) from advanced
"""
_STAY = "select outcome, previous from outlast.stay($1, $2, $3, $4)"
_RENEW = """
    select * from outlast.renew_leases($1, $2, $3, $4, $5, $6, $7, $8, $9, $10)
    where pg_postmaster_start_time() = $11
"""
_SURRENDER = "select outlast.surrender_leases($1, $2, $3)"
_LEAVE = "select outlast.remove_worker($1, crashed => false)"
# A signal's target may not exist yet, if the same commit starts it as a child by reference. Then $3 has
# the version that the child will get.
_SIGNAL_SCHEMAS = """
    select (
        select body from outlast.schemas s
        where s.name = a.name
            and s.version = coalesce((select version from outlast.runs where id = a.id), a.version))
    from unnest($1::text[], $2::text[], $3::integer[]) with ordinality a (id, name, version, n) order by n
"""
_details = msgspec.json.Decoder(Detail)

_FAULTS_OF_THE_DATA = (
    asyncpg.DataError,
    asyncpg.IntegrityConstraintViolationError,
    asyncpg.ProgramLimitExceededError,
    asyncpg.PLPGSQLError,
)

_Pending: TypeAlias = tuple[CommitRow, list[CommitAction], Claim]


class Session(LeasedRuns):
    """Made by `Workers.join`. In an outage `commit` retries, and other calls raise `UnavailableError`."""

    def __init__(
        self,
        database: Database,
        notifications: Notifications,
        key: int,
        versions: Sequence[int],
        lease: timedelta,
    ) -> None:
        self._call_numbers = itertools.count(1)
        """Numbers claims and commits in one sequence, by which Postgres recognises a repeated commit."""
        super().__init__(database, key, Primary(key, versions, self._call_numbers.__next__))
        self.on_commit: Callable[[float, int], None] | None = None
        """Called with the duration in seconds and the number of commits of each group commit."""
        self.on_delay: Callable[[Claim, RunWarning], None] | None = None
        """Called once for a commit that has been put off for seconds."""
        self._notifications = notifications
        self._versions = list(versions)
        self._lease = lease
        self._leased: dict[int, Claim] = {}
        self._claiming: set[int] = set()
        self._releasing: set[int] = set()
        self._lost: set[int] = set()
        """The runs that commits have found lost since the last renewal."""
        self._shared = threading.Lock()
        """`extend` may run in another thread, and must find every claim in `_claiming` or in `_leased`."""
        self._commits: Batcher[_Pending, Committed] = Batcher(
            self._commit_batch,
            queueing_call=functools.partial(self._commit_batch, wait=True),
            persistent=True,
            on_delay=self._show_delay,
        )
        self._signal_schemas = Batcher(self._read_signal_schemas, persistent=True)

    @classmethod
    async def join(
        cls, database: Database, notifications: Notifications, versions: Sequence[int], lease: float
    ) -> Self:
        length = timedelta(seconds=lease)
        key = await database.value(_JOIN, versions, _host(), os.getpid(), length, LATEST_RULES.number)
        session = cls(database, notifications, key, versions, length)
        await session._primary.meet(database)
        return session

    async def serve(self, versions: Sequence[int]) -> None:
        """Replaces the versions that this worker is known to serve. It is safe to repeat."""
        if not set(versions) <= set(self._versions):
            await self._primary.add_versions(self._database, versions)
        self._versions = sorted(versions)
        rows = await self._database.fetch(_SERVE, self.key, self._versions, LATEST_RULES.number)
        if rows:
            self._notifications.send("versions", (row[0] for row in rows))

    async def claim(self, limit: int, versions: list[int] | None = None) -> Claimed:
        """Leases up to `limit` due runs: the highest priority first, then the longest due."""
        claims: list[Claim] = []
        with self._shared:
            self._claiming.add(token := next(self._call_numbers))
        try:
            arguments = (self.key, token, versions or self._versions, limit)
            (row,) = await self._primary.fetch(self._database, _CLAIM, lambda _: arguments)
            if token >= self._primary.server.first_lease:  # Otherwise the next renewal frees the runs.
                claims = [_claim(token, *fields) for fields in row["claims"]]
        finally:
            with self._shared:
                self._claiming.remove(token)
                self._leased.update((claim.run, claim) for claim in claims)
        return Claimed(claims, row["now"], row["next_due"])

    async def commit(self, commit: Commit) -> Committed:
        """Retries until Postgres answers, and never writes twice. If you cancel this, `abandon` the run.

        Raises `CommitRefusedError` if Postgres will never take what the commit holds.
        """
        claim = commit.claim
        refused = await self._refused_signals(commit) if commit.outbound else {}
        commit_row, actions = to_rows(commit, next(self._call_numbers), refused)
        size = len(commit_row.events or b"") + _ACTION_BYTES * len(actions)
        if release := commit_row.release:
            self._releasing.add(claim.run)
        try:
            committed = await self._commits.submit((commit_row, actions, claim), size)
        finally:
            if release:
                self._releasing.discard(claim.run)
        if committed.outcome == "lost":
            self._lost.add(claim.run)
            self.abandon(claim)
        elif release and committed.outcome == "committed":
            self.abandon(claim)
        return committed

    async def stay(
        self, claim: Claim, reason: str
    ) -> Literal["returned", "retired", "no_previous_version", "lost"]:
        """Gives a run whose journal is empty back to the version that it continued from, and releases it."""
        self._releasing.add(claim.run)
        try:
            (row,) = await self._database.fetch(_STAY, self.key, claim.run, claim.lease, reason.encode())
        finally:
            self._releasing.discard(claim.run)
        if row["outcome"] in ("returned", "lost"):
            self.abandon(claim)
            self._notifications.send("work", filter(None, [row["previous"]]))
        return row["outcome"]  # type: ignore[no-any-return]

    def abandon(self, claim: Claim) -> None:
        """Forgets a leased run. If Postgres still records the lease, the next renewal frees it."""
        if self._leased.get(claim.run) is claim:
            with self._shared:
                del self._leased[claim.run]

    async def renew(self) -> Renewal:
        """Extends all leases with one write, and frees those of dead workers."""
        return (await self.extend(self._database))()

    async def extend(self, database: Database, at_fault: bool = False) -> Callable[[], Renewal]:
        """`renew` for any thread, with a database of its own. Call the result in the session's thread.

        If this worker was taken for dead, its runs are cleared of that death, unless it is `at_fault`.
        """
        with self._shared:
            before, lost = list(self._leased.values()), list(self._lost)
            # Every claim up to this number has returned or failed. So if Postgres holds a lease from one of
            # them that is not in `before`, the claim's reply was lost.
            settled = min(self._claiming, default=next(self._call_numbers)) - 1
        identity = (self.key, self._versions, _host(), os.getpid(), self._lease)
        # If this connection hangs, give up early enough to renew on another before the lease expires.
        deadline = min(database.deadline, max(self._lease.total_seconds() / 3, 5))

        def arguments(server: Server) -> tuple[object, ...]:
            known = [claim.run for claim in before if claim.lease >= server.first_lease]
            return (*identity, LATEST_RULES.number, known, settled, lost, at_fault)

        (row,) = await self._primary.fetch(database, _RENEW, arguments, deadline)
        self._primary.renewed_at = row["now"]
        self._lost.difference_update(lost)
        return functools.partial(self._renewed, before, row)

    async def surrender(self, database: Database, culprit: Claim | None, cause: str) -> None:
        """Frees every lease, from any thread. It counts as a death for `culprit`, or without one for all."""
        await database.fetch(_SURRENDER, self.key, culprit and culprit.run, cause)

    def _renewed(self, before: list[Claim], row: Row) -> Renewal:
        self._notifications.send("work", row["freed"])
        leases = dict(zip(row["runs"], row["leases"], strict=True))
        lost = [
            claim
            for claim in before
            if leases.get(claim.run) != self._primary.server.lease(claim.lease)
            and self._leased.get(claim.run) is claim
            and claim.run not in self._releasing
        ]
        for claim in lost:
            self.abandon(claim)
        last_message = {run: number for run, number in zip(row["runs"], row["mail"], strict=True) if number}
        return Renewal(lost, last_message, row["now"])

    async def leave(self) -> None:
        """Frees every lease. If Postgres is unavailable, the leases expire by themselves."""
        await self.close()
        with contextlib.suppress(UnavailableError):
            async with self._database.connection(deadline=3) as connection:
                self._notifications.send("work", await self._database.value(_LEAVE, self.key, on=connection))

    async def close(self) -> None:
        await self._commits.close()
        await self._signal_schemas.close()
        await super().close()

    async def _commit_batch(
        self, batch: list[_Pending], wait: bool = False
    ) -> Sequence[Committed | ContentionError]:
        began, (commit_row, actions, _) = time.perf_counter(), batch[0]
        fast_path = len(batch) == 1 and not actions and commit_row.is_plain
        try:
            plain = fast_path and await self._commit_plain(commit_row)
            committed = plain or await self._commit_group(batch, wait)
        except _FAULTS_OF_THE_DATA as error:
            raise CommitRefusedError(str(error).partition("\n")[0]) from None
        except asyncpg.PostgresError as error:  # Such as a missing grant. The commit succeeds after a repair.
            raise self._database.unavailable(error) from None
        if self.on_commit is not None:
            self.on_commit(time.perf_counter() - began, len(batch))
        return committed

    async def _commit_plain(self, commit_row: CommitRow) -> list[Committed]:
        server = self._primary.server
        if commit_row.lease < server.first_lease:
            return []
        rows = await self._database.fetch(
            _COMMIT_PLAIN, self.key, *commit_row[:7], commit_row.busy_ms, server.started
        )
        return [Committed("committed", last > commit_row.inbox_seen, now) for last, now in rows]

    async def _commit_group(self, batch: list[_Pending], wait: bool) -> list[Committed | ContentionError]:
        actions = [action for _, actions, _ in batch for action in actions]

        def arguments(server: Server) -> tuple[object, ...]:
            rows = [x if x.lease >= server.first_lease else x._replace(lease=-1) for x, _, _ in batch]
            return self.key, rows, actions, MAILBOX_SIGNALS, MAILBOX_BYTES, wait

        size = sum([len(row.events or b"") for row, _, _ in batch]) + _ACTION_BYTES * len(actions)
        deadline = self._database.deadline_for(size)
        (row,) = await self._primary.fetch(self._database, _COMMIT, arguments, deadline)
        outcomes, has_messages, versions, leased, now = row
        self._notifications.send("work", versions or ())
        self._notifications.send("mail", leased or ())
        if actions:
            self._notifications.send("answered", _answered(batch))
        ended: list[str] = []
        results: list[Committed | ContentionError] = []
        for (commit_row, _, claim), outcome, unseen in zip(batch, outcomes, has_messages, strict=True):
            results.append(run_is_locked() if outcome == "busy" else Committed(outcome, unseen, now))
            if commit_row.ending and commit_row.ending != "continued" and outcome != "busy":
                ended.append(claim.id)
        self._notifications.send("ended", ended)
        return results

    async def _show_delay(self, pending: _Pending, error: UnavailableError) -> None:
        commit_row, actions, claim = pending
        if commit_row.ending not in (None, "continued") and commit_row.detail is None:
            actions.append(CommitAction(claim.run, "last_detail"))  # Or the ended run would keep the warning.
        cause = str(error).removesuffix("; try again")
        warning = RunWarning("commit_delayed", f"its next step cannot be committed yet: {cause}")
        if self.on_delay is not None:
            self.on_delay(claim, warning)
        with contextlib.suppress(UnavailableError):
            # Each try at the commit locks the run's row for a moment.
            for _ in range(_WARNING_TRIES):
                if await self.show_warning(self._database, claim, warning, before_turn=commit_row.turn):
                    break
                await asyncio.sleep(_WARNING_PAUSE_SECONDS)

    async def _refused_signals(self, commit: Commit) -> dict[int, e.Failure]:
        signals = [event for event in commit.outbound if isinstance(event, e.SignalSent | e.RequestSent)]
        children = {x.run_id for x in commit.outbound if isinstance(x, e.ChildStarted) and x.by_reference}
        children |= {
            x.run_id for x in signals if type(x) is e.RequestSent and x.start and x.start.by_reference
        }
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

    async def _read_signal_schemas(self, requests: list[tuple[str, str, int | None]]) -> list[Row]:
        return await self._database.fetch(_SIGNAL_SCHEMAS, *zip(*requests, strict=True))


def _answered(batch: list[_Pending]) -> Iterator[str]:
    for _, actions, claim in batch:
        yield from (answer_subject(claim.id, ticket_text(x.number)) for x in actions if x.kind == "answer")


def _host() -> str:
    """A pod's name. Local mode, whose workers share one machine, gives each a name of its own."""
    return os.environ.get("OUTLAST_WORKER_HOST") or socket.gethostname()


def _claim(lease: int, *fields: Any) -> Claim:
    run, id, workflow, version, entry, generation, input, first_id, depth, length = fields[:10]
    deadline, crashes, has_messages, last_message, checkpoint, detail, due, created, trace = fields[10:]
    input, _, metadata = (input or b"null").partition(b"\0\1")  # See claim_runs.sql.
    input = unpack(input)
    return Claim(
        run,
        lease,
        id,
        workflow,
        version,
        entry,
        generation,
        input.json,
        first_id,
        depth,
        length,
        deadline,
        crashes,
        has_messages,
        0 if has_messages else last_message,
        checkpoint,
        None if detail is None else _details.decode(detail),
        due,
        created,
        trace,
        input_hints=input.hints,
        metadata=Json(metadata) if metadata else NO_METADATA,
    )
