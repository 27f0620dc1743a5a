"""Erases what is stored of an ended run and its descendants. Their rows stay, to keep their ids taken."""

from collections.abc import Collection
from typing import TypeAlias

import msgspec

from outlast._model.events import Failure, Json
from outlast._model.records import Run
from outlast._model.refusals import ConflictError, ForbiddenError
from outlast_store.runs.transaction import RunTransaction, RunTransactions

StoredEvent: TypeAlias = dict[str, Json]
"""Events are edited as JSON, which keeps the fields that a later release has added."""

_ERASED = msgspec.json.encode(Failure("Erased", "the run's data was erased"))
_CHILD_ERASED = msgspec.json.encode(Failure("ChildError", "a child failed, and its data was erased"))
_USERS_FIELDS = ("input", "value", "payload", "hints", "start")
_TABLES = (
    "closed_generations",
    "journal",
    "inbox",
    "refused_signals",
    "signal_keys",
    "requests",
    "keyed_results",
    "actions",
    "reviews",
    "snapshots",
    "progress",
    "failures",
)

_RUNS = """
    select key, id, (select workflow from outlast.versions v where v.key = r.version) as deployed_as
    from outlast.runs r where {column} = any($1)
"""
_LOCK_ENDINGS = "select run from outlast.endings where run = any($1) order by run for update"
_BLANK = """
    with blanked as (
        update outlast.runs set
            input = 'null', metadata = null, tags = null, continued_input = null, state = null,
            input_hints = null, continued_hints = null, state_hints = null, stay_reason = null
        where key = any($1)
    )
    update outlast.endings set
        outcome = case status when 'completed' then 'null' else $2::bytea end, hints = null, detail = null,
        length = 0, had_signals = false, revision = revision + 1,
        erased_at = coalesce(erased_at, outlast.clock())
    where run = any($1)
"""
_CHUNKS = "select generation, position, events from outlast.journal where run = $1 order by 1, 2"
_REWRITE_CHUNK = "update outlast.journal set events = $4 where (run, generation, position) = ($1, $2, $3)"
_FORGET_IN_PARENT = """
    with messages as (delete from outlast.inbox where run = $1 and effect = any($2) and kind <> 'decision')
    delete from outlast.snapshots where run = $1
"""
_MARK_PARENT = """
    with regrouped as (
        update outlast.failures set (cause, types) = (select digest, types from outlast.cause_of($3))
        where run = $1 and $3::bytea is not null
    )
    update outlast.endings set erased_child = $2, outcome = coalesce($3, outcome), revision = revision + 1
    where run = $1
"""
_PARENT = """
    select r.key, coalesce(o.generation, e.generation) as generation, o.key is not null as is_open
    from outlast.runs r left join outlast.open_runs o on o.key = $1 left join outlast.endings e on e.run = $1
    where r.key = $1
"""
_events = msgspec.json.Decoder(list[StoredEvent])


async def _erase(transaction: RunTransaction, within: Collection[str] | None) -> None:
    """`transaction` must have locked the run's parent, if that is open."""
    run = transaction.run
    if not run.ended:
        raise ConflictError(
            f"run {run.id!r} is {run.status}; only an ended run can be erased, so cancel it first"
        )
    parents = await transaction.value("select outlast.parents(array[$1::bigint])", transaction.key)
    # A locked ending keeps its run from being retried or pruned, and so from gaining children.
    await transaction.fetch(_LOCK_ENDINGS, parents)
    touched = await transaction.fetch(_RUNS.format(column="key"), parents)
    has_parent, family = bool(touched), []
    level = await transaction.fetch(_RUNS.format(column="key"), [transaction.key])
    while level:
        keys = [row["key"] for row in level]
        ended = {key for (key,) in await transaction.fetch(_LOCK_ENDINGS, keys)}
        touched += level
        if within is not None and any(row["deployed_as"] not in within for row in touched):
            raise ForbiddenError(
                f"run {run.id!r} has a parent or child of a workflow that the token is not for"
            )
        if still_open := [row["id"] for row in level if row["key"] not in ended]:
            raise ConflictError(
                f"run {run.id!r} cannot be erased while {still_open[0]!r} is open; end that first"
            )
        family += keys
        level = await transaction.fetch(_RUNS.format(column="parent"), keys)

    if has_parent:
        await _erase_from_parent(transaction, parents[0])
    for table in _TABLES:  # In retention's order: closed generations before their journal rows.
        await transaction.fetch(f"delete from outlast.{table} where run = any($1)", family)
    await transaction.fetch(_BLANK, family, _ERASED)
    await transaction.record("erase")


async def _erase_from_parent(transaction: RunTransaction, key: int) -> None:
    run, (parent,) = transaction.run, await transaction.fetch(_PARENT, key)
    chunks = await transaction.fetch(_CHUNKS, key)
    traces, in_present = _Traces(run.id), False
    for generation, position, stored in chunks:
        if (rewritten := traces.erased_from(stored)) is None:
            continue
        in_present = in_present or generation == parent["generation"]
        if in_present and parent["is_open"]:
            raise ConflictError(
                f"run {run.id!r} cannot be erased while its parent {run.parent!r} is open, "
                "since the parent's journal needs it; end the parent first"
            )
        await transaction.fetch(_REWRITE_CHUNK, key, generation, position, rewritten)
    await transaction.fetch(_FORGET_IN_PARENT, key, list(traces.effects))
    if in_present:
        await transaction.fetch(_MARK_PARENT, key, run.id, _CHILD_ERASED if traces.failed_parent else None)


class _Traces:
    """Finds what a parent's journal holds of one child. It must be given the journal in order."""

    def __init__(self, child: str) -> None:
        self._child = child
        self.effects: set[int] = set()
        """The parent's effects that started, signalled or asked the child."""
        self.failed_parent = False
        """Whether the parent's latest failure is the child's, and so quotes it."""

    def erased_from(self, stored: bytes | Json) -> bytes | None:
        """These events without the child's data, or None if none of them is about the child."""
        events = _events.decode(stored)
        return msgspec.json.encode(events) if sum(map(self._erase, events)) else None

    def _erase(self, event: StoredEvent) -> bool:
        def field(name: str) -> object:
            return msgspec.json.decode(event[name]) if name in event else None

        kind, effect = field("type"), field("id")
        if "events" in event:  # A retry keeps the events that it cut off inside one of its own.
            inner = self.erased_from(event["events"])
            event["events"] = Json(inner or event["events"])
            return inner is not None
        if kind == "run_started":
            self.failed_parent = False
        if kind == "run_failed":
            self.failed_parent = field("effect") in self.effects
            if self.failed_parent:
                event["failure"] = Json(_CHILD_ERASED)
            return self.failed_parent
        if isinstance(effect, int) and field("run_id") == self._child:
            self.effects.add(effect)
        if effect not in self.effects:
            return False
        for name in _USERS_FIELDS:
            event.pop(name, None)
        blanks = {"digest": b'""', "failure": _ERASED}
        event.update({name: Json(blank) for name, blank in blanks.items() if name in event})
        return True


class Erasure:
    def __init__(self, transactions: RunTransactions) -> None:
        self._transactions = transactions

    async def erase(
        self,
        run_id: str,
        *,
        actor: str | None = None,
        revision: int | None = None,
        within: Collection[str] | None = None,
        dry_run: bool = False,
    ) -> Run:
        """All or nothing. `within` holds the workflows that the caller is limited to."""
        with_parent = "array_remove(array[key, parent], null)"
        async with self._transactions.to(
            run_id, actor, revision, with_parent, commit=not dry_run
        ) as transaction:
            await _erase(transaction, within)
        return transaction.run
