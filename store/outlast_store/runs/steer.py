"""Cancels, terminates, pauses, resumes, retries and moves runs.

A call records `actor` as who did it. Given a `revision`, it is refused if the run has changed since.
"""

import msgspec

from outlast._model import events as e
from outlast._model.checkpoint import Checkpoint
from outlast._model.records import Run
from outlast._model.refusals import ConflictError, UnknownVersionError, VersionRetiredError
from outlast._model.requests import RetryRequest
from outlast_store import validation
from outlast_store.runs.retry import Retry
from outlast_store.runs.transaction import RunTransactions
from outlast_store.versions.registry import Versions

_PLAIN_RETRY = RetryRequest()

_CANCEL_SOME = """
    with chosen as materialized (
        select array(
            select key from outlast.open_runs where version = $1 and not cancel_requested
            limit 500 for update skip locked) as keys
    ), recorded as (
        insert into outlast.actions (run, action, actor, detail)
        select unnest(outlast.request_cancel(keys, $2)), 'cancel', $3, $2 from chosen
    )
    select keys from chosen
"""
_STOP = """
    with stopped as materialized (
        select key, generation, length from outlast.open_runs where key = any($1)
    ), written as (
        insert into outlast.journal (run, generation, position, count, events)
        select key, generation, length, 1, $2 from stopped
    )
    select array(select id from outlast.runs where key = any($1)) as ids, outlast.end_runs(
        array(select outlast.new_ending(
            run => key, status => 'cancelled', outcome => $3, events => 1, busy_ms => 0, failed_attempts => 0)
        from stopped)) as freed
"""
# `mail` is the number of the run's last message. Raising it makes the worker with the lease read the inbox,
# and so see the pause. If that worker is just releasing the run, it makes the run due instead.
_SET_PAUSED = """
    update outlast.open_runs set
        paused = $2, checkpoint = coalesce($3, checkpoint), revision = revision + 1,
        mail = mail + (worker is not null)::integer
    where key = $1 and (paused, checkpoint) is distinct from ($2, coalesce($3, checkpoint))
    returning true
"""
_MOVE_TARGET = """
    select v.key, exists (select from outlast.open_versions where version = v.key for key share) as open,
        exists (
            select from outlast.entries where version = v.key and name = coalesce(r.entry, '')
        ) as has_workflow
    from outlast.runs r join outlast.versions old on old.key = r.version
    join outlast.versions v on v.workflow = old.workflow and v.hash = $2 and not v.forgotten
    where r.key = $1
"""
_MOVE = """
    with moved as (
        update outlast.open_runs set
            version = $2, revision = revision + 1, crashes = 0, min_worker = 0,
            due = case standing when 'blocked' then outlast.clock() else due end,
            standing = case standing when 'blocked' then 'running' else standing end
        where key = $1 and worker is null
        returning key
    )
    update outlast.runs set moved_from = version, version = $2, stay_reason = null
    where key = (select key from moved)
    returning true
"""


class Steering:
    def __init__(self, transactions: RunTransactions, versions: Versions) -> None:
        self._transactions = transactions
        self._versions = versions

    async def cancel(
        self, run_id: str, *, reason: str = "", actor: str | None = None, revision: int | None = None
    ) -> Run:
        """Asks the workflow to cancel. Asking again, even once it has been cancelled, does nothing."""
        async with self._transactions.to(run_id, actor, revision) as transaction:
            if transaction.run.status != "cancelled":
                transaction.require_open()
            if await transaction.value(
                "select outlast.request_cancel($1, $2)", [transaction.key], validation.reason(reason)
            ):
                await transaction.record("cancel", reason)
        return transaction.run

    async def cancel_all(
        self, workflow: str, hash: str, *, reason: str = "", actor: str | None = None
    ) -> int:
        """Asks the open runs of a version to cancel, and counts them. Locked runs are skipped."""
        database, notifications = self._transactions.database, self._transactions.notifications
        version, total = await self._versions.key(workflow, hash), 0
        while keys := await database.value(
            _CANCEL_SOME, version, validation.reason(reason), validation.actor(actor)
        ):
            notifications.send("work", [version])
            notifications.send("mail", keys)
            total += len(keys)
        return total

    async def terminate(
        self, run_id: str, *, reason: str = "", actor: str | None = None, revision: int | None = None
    ) -> Run:
        """Ends the run and its attached descendants at once, running none of their code."""
        failure = e.Failure("Terminated", validation.reason(reason) or "the run was terminated")
        async with self._transactions.to(
            run_id, actor, revision, "outlast.family(key) || outlast.told_of_ending(outlast.family(key))"
        ) as transaction:
            if transaction.run.status == "cancelled":
                return transaction.run
            transaction.require_open()
            # A child may have started while this waited for a lock, so repeat until no new one appears.
            family: list[int] = []
            while len(family) != len(
                family := await transaction.value("select outlast.family($1)", transaction.key)
            ):
                await transaction.fetch("select outlast.lock_runs($1)", family)
            now = await transaction.value("select outlast.to_ms(outlast.clock())")
            stopped = e.dump_events([e.RunStopped(now, "cancelled", failure)])
            transaction.touched = await transaction.value("select outlast.told_of_ending($1)", family)
            (row,) = await transaction.fetch(_STOP, family, stopped, msgspec.json.encode(failure))
            await transaction.record("terminate", reason)
        self._transactions.notifications.send("ended", row["ids"])
        self._transactions.notifications.send("mail", family)
        self._transactions.notifications.send("work", row["freed"] or ())
        return transaction.run

    async def pause(
        self,
        run_id: str,
        *,
        checkpoint: Checkpoint | None = None,
        actor: str | None = None,
        revision: int | None = None,
    ) -> Run:
        """Pauses the run once its worker releases it. Messages and timers do not wake a paused run.

        `checkpoint` replaces the run's checkpoint policy.
        """
        return await self._set_paused(run_id, True, checkpoint, actor, revision)

    async def resume(
        self,
        run_id: str,
        *,
        checkpoint: Checkpoint | None = None,
        actor: str | None = None,
        revision: int | None = None,
    ) -> Run:
        """Lets the run go on to its next checkpoint. `checkpoint` replaces its checkpoint policy."""
        return await self._set_paused(run_id, False, checkpoint, actor, revision)

    async def retry(
        self,
        run_id: str,
        request: RetryRequest = _PLAIN_RETRY,
        *,
        actor: str | None = None,
        revision: int | None = None,
    ) -> Run:
        """Has a failed or blocked run go on, or ends a backoff. The run that it returns has the `plan`."""
        async with self._transactions.to(run_id, actor, revision, commit=not request.dry_run) as transaction:
            plan = await Retry(transaction, self._versions, request).carry_out()
        return msgspec.structs.replace(transaction.run, plan=plan)

    async def move(
        self,
        run_id: str,
        to: str,
        *,
        generation: int,
        length: int,
        actor: str | None = None,
        revision: int | None = None,
    ) -> bool:
        """Pins the run to the version with hash `to`, against which the caller has replayed its journal.

        False if the run is leased, or its journal is no longer that one.
        """
        async with self._transactions.to(run_id, actor, revision) as transaction:
            transaction.require_open()
            run = transaction.run
            if run.version == to:
                return True
            if not (
                targets := await transaction.fetch(_MOVE_TARGET, transaction.key, validation.hash_prefix(to))
            ):
                raise UnknownVersionError(f"the workflow of run {run_id!r} has no version {to}", "version")
            if not targets[0]["open"]:
                raise VersionRetiredError(f"version {to[:10]} is retired, and takes no runs", "version")
            if not targets[0]["has_workflow"]:
                raise ConflictError(f"version {to[:10]} does not hold workflow {run.workflow!r}", "version")
            if (run.generation, run.events) != (generation, length):
                return False
            if moved := bool(await transaction.value(_MOVE, transaction.key, targets[0]["key"])):
                await transaction.record("move", f"from {run.version} to {to}")
        return moved

    async def _set_paused(
        self,
        run_id: str,
        paused: bool,
        checkpoint: Checkpoint | None,
        actor: str | None,
        revision: int | None,
    ) -> Run:
        async with self._transactions.to(run_id, actor, revision) as transaction:
            transaction.require_open()
            if await transaction.value(
                _SET_PAUSED, transaction.key, paused, checkpoint and validation.checkpoint(checkpoint)
            ):
                await transaction.record("pause" if paused else "resume", checkpoint or "")
        return transaction.run
