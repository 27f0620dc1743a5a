"""Reopening a failed run as a new generation, whose journal is the old one up to the failure."""

import msgspec

from outlast._engine.reopen import NotRetryableError, reopen
from outlast._model import events as e
from outlast._model.refusals import ConflictError
from outlast_store.postgres.packing import pack
from outlast_store.runs.read import read_journal
from outlast_store.runs.transaction import RunTransaction

_UNBLOCK = """
    update outlast.open_runs set
        standing = 'running', due = outlast.clock(), crashes = 0, min_worker = 0, revision = revision + 1
    where key = $1
"""
_TAKE_ENDING = """
    select outlast.to_ms(outlast.clock()) from outlast.endings where run = $1 and revision = $2 for update
"""
_HOLD_OWN_VERSION = """
    select version from outlast.open_versions
    where version = (select version from outlast.runs where key = $1) for key share
"""
_HOLD_CURRENT_VERSION = """
    select outlast.routed(outlast.hold_route(v.workflow), r.id)
    from outlast.runs r join outlast.versions v on v.key = r.version where r.key = $1
"""
_HAS_ENTRY = """
    select true from outlast.entries
    where version = $2 and name = (select coalesce(entry, '') from outlast.runs where key = $1)
"""
_REOPEN = """
    with ending as (
        delete from outlast.endings where run = $1 returning *
    ), pinned as (
        update outlast.runs set version = $2, moved_from = coalesce(nullif(version, $2), moved_from)
        where key = $1 returning *
    ), written as (
        insert into outlast.journal (run, generation, position, count, events)
        select run, generation + 1, 0, $3, $4 from ending
    ), closed as (
        insert into outlast.closed_generations (run, generation) select run, generation from ending
    ), asked_again as (
        update outlast.reviews set status = 'pending'
        where run = $1 and effect = any($5) and status in ('withdrawn', 'expired')
    )
    insert into outlast.open_runs (
        key, version, generation, length, revision, mail, due, priority, gate, last_started_at, execution_ms,
        failed_attempts)
    select run, version, generation + 1, $3, revision + 1, mail, outlast.clock(), priority,
        case when max_concurrent_runs is null then '' else workflow end, last_started_at, execution_ms,
        failed_attempts
    from ending, pinned
"""
_TAKE_MESSAGES = """
    with taken as (delete from outlast.inbox where run = $1 returning *)
    select run, kind, name, effect, outlast.packed(payload, hints)
    from taken where kind <> 'cancel' order by number
"""
_ENDED_CHILDREN = """
    select parent, case status when 'completed' then 'completed' else 'failed' end,
        null, parent_effect, outlast.packed(outcome, hints)
    from outlast.runs r cross join lateral (select * from outlast.endings e where e.run = r.key limit 1) e
    where parent = $1 and parent_effect = any($2) order by ended_at
"""


async def retry(transaction: RunTransaction) -> None:
    run, key = transaction.run, transaction.key
    if run.status == "blocked":
        await transaction.fetch(_UNBLOCK, key)
        return
    if run.status != "failed":
        raise ConflictError(f"run {run.id!r} is {run.status}; only a failed or blocked run can be retried")
    # A child that ended during this transaction would see no open parent, and its outcome would be lost.
    # Locking the children makes each end either before the retry or after it.
    await transaction.fetch(
        "select outlast.lock_runs(array(select key from outlast.runs where parent = $1))", key
    )
    if (now := await transaction.value(_TAKE_ENDING, key, run.revision)) is None:
        raise ConflictError(f"run {run.id!r} has just been retried or pruned")
    journal = await read_journal(transaction.database, key, run.generation, transaction.connection)
    try:
        prefix, results = reopen(journal, now)
    except NotRetryableError as error:
        raise ConflictError(f"run {run.id!r} cannot be retried: {error}") from None

    waiting = _open_requests(prefix)
    await transaction.fetch(
        _REOPEN,
        key,
        await _version_to_retry_on(transaction),
        len(prefix),
        e.dump_events(prefix),
        list(waiting),
    )
    messages: list[tuple[object, ...]] = [
        (key, "completed", None, x.id, pack(x.value, x.hints)) for x in results
    ]
    messages += [
        (key, "failed", None, event.id, msgspec.json.encode(event.failure))
        for event in journal
        if isinstance(event, e.EffectFailed)
        and isinstance(waiting.get(event.id), e.ChildStarted | e.SignalSent)
    ]
    messages += map(tuple, await transaction.fetch(_TAKE_MESSAGES, key))
    messages += map(tuple, await transaction.fetch(_ENDED_CHILDREN, key, list(waiting)))
    await transaction.fetch("select outlast.deliver($1)", messages)


async def _version_to_retry_on(transaction: RunTransaction) -> int:
    version: int | None = await transaction.value(_HOLD_OWN_VERSION, transaction.key)
    if version is None:
        version = await transaction.value(_HOLD_CURRENT_VERSION, transaction.key)
        if version is None or not await transaction.value(_HAS_ENTRY, transaction.key, version):
            raise ConflictError(
                f"run {transaction.run.id!r} cannot be retried: its version is retired, "
                f"and no current version holds workflow {transaction.run.workflow!r}; deploy one"
            )
    return version


def _open_requests(events: list[e.Event]) -> dict[int, e.Request]:
    requests: dict[int, e.Request] = {}
    for event in events:
        if isinstance(event, e.Request):
            requests[event.id] = event
        elif isinstance(event, e.Answer | e.EffectCancelled):
            requests.pop(event.id, None)
    return requests
