"""What a retry reads and writes for one run. The caller decides; see `retry.py`."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from outlast._engine.reopen import Reopening
from outlast._model import events as e
from outlast._model.refusals import ConflictError
from outlast._model.status import OPEN_STATUSES, Status
from outlast._values.hints import Payload
from outlast_store.runs.read import read_journal
from outlast_store.runs.transaction import RunTransaction

CARRYING_RULES = 2
"""Workers that know these rules can replay what a retry carries over, in a journal under any rules."""

_MEMBERS = """
    select r.key, r.id, r.parent, r.parent_effect, r.version, v.workflow as owner,
        coalesce(r.entry, '') as entry, coalesce(o.standing, e.status) as status,
        coalesce(o.generation, e.generation) as generation,
        o.worker is not null as is_leased, coalesce(o.cancel_requested, false) as cancel_requested,
        e.erased_at is not null as is_erased, e.erased_child
    from outlast.runs r
    join outlast.versions v on v.key = r.version
    left join lateral (select * from outlast.open_runs o where o.key = r.key limit 1) o on true
    left join lateral (select * from outlast.endings e where e.run = r.key limit 1) e on true
"""
_LOCK_ENDING = """
    select true from outlast.endings
    where run = $1 and generation = $2 and erased_at is null and erased_child is null for update
"""
_PIN = """
    update outlast.runs set
        version = $2, moved_from = coalesce(nullif(version, $2), moved_from), stay_reason = null
    where key = $1
"""
_REOPEN = """
    with ending as (delete from outlast.endings where run = $1 returning *)
    insert into outlast.open_runs (
        key, version, generation, length, revision, mail, priority, gate, last_started_at, execution_ms,
        failed_attempts)
    select run, version, generation, length, revision, mail, priority,
        case when max_concurrent_runs is null then '' else workflow end, last_started_at, execution_ms,
        failed_attempts
    from ending join outlast.runs r on r.key = ending.run
"""
_NEXT_GENERATION = """
    with opened as (
        update outlast.open_runs set generation = generation + 1, length = 0, rules = 1, detail = null,
            signals = 0, signal_bytes = 0, cancel_requested = false
        where key = $1
        returning generation - 1 as closed
    ), numbered as (
        update outlast.runs set first_id = greatest(first_id, $2) where key = $1
    ), awaited as (
        update outlast.requests set waiting = true where run = $1 and outcome is null
    ), withdrawn as (
        update outlast.reviews set status = 'withdrawn' where run = $1 and status || '' = 'pending'
    )
    insert into outlast.closed_generations (run, generation) select $1, closed from opened
"""
_APPEND = """
    with grown as (
        update outlast.open_runs set length = length + $2, rules = greatest(rules, $4) where key = $1
        returning generation, length - $2 as position
    )
    insert into outlast.journal (run, generation, position, count, events)
    select $1, generation, position, $2, $3 from grown
"""
_WAKE = """
    update outlast.open_runs set
        standing = case standing when 'blocked' then 'running' else standing end, version = $2,
        due = outlast.clock(), crashes = 0, min_worker = 0, revision = revision + 1
    where key = $1
"""
_REOPEN_REVIEWS = """
    update outlast.reviews set status = 'pending', expires_at = outlast.from_ms(due)
    from unnest($2::bigint[], $3::bigint[]) as asked (effect, due)
    where run = $1 and reviews.effect = asked.effect and status in ('withdrawn', 'expired')
"""
_REPLACE_INPUT = """
    update outlast.runs set
        input = case when continued_input is null then $2 else input end,
        input_hints = case when continued_input is null then $3 else input_hints end,
        continued_input = case when continued_input is not null then $2 end,
        continued_hints = case when continued_input is not null then $3 end
    where key = $1
"""
# The failures of children and of sent signals are left out: the retry finds them anew, or tries those again.
_TAKE_MESSAGES = """
    with taken as (delete from outlast.inbox where run = $1 returning *)
    select run, kind, name, effect, outlast.packed(payload, hints)
    from taken where kind not in ('cancel', 'failed') order by number
"""
_ENDED_CHILDREN = """
    select parent, case status when 'completed' then 'completed' else 'failed' end,
        null, parent_effect, outlast.packed(outcome, hints)
    from outlast.runs r cross join lateral (select * from outlast.endings e where e.run = r.key limit 1) e
    where parent = $1 and parent_effect = any($2) order by ended_at
"""
_END_BACKOFF = """
    select outlast.deliver(array[outlast.new_message(run => $1, kind => 'resume', payload => 'null')])
"""
_REQUIRE_RULES = "update outlast.open_runs set rules = greatest(rules, $2) where key = $1"


@dataclass(frozen=True)
class Member:
    """A run of the family that a retry concerns."""

    key: int
    id: str
    parent: int | None
    parent_effect: int | None
    version: int
    owner: str
    """The workflow that its version is deployed as."""
    entry: str
    status: Status
    generation: int
    is_leased: bool
    cancel_requested: bool
    is_erased: bool
    erased_child: str | None
    """The id of a child that was erased from its journal."""

    @property
    def has_ended(self) -> bool:
        return self.status not in OPEN_STATUSES


class RetryRows:
    def __init__(self, transaction: RunTransaction) -> None:
        self._transaction = transaction

    async def member(self, key: int) -> Member | None:
        rows = await self._transaction.fetch(f"{_MEMBERS} where r.key = $1", key)
        return Member(**rows[0]) if rows else None

    async def lock_children(self, run: Member) -> dict[int | None, Member]:
        """By effect. A child that ended during the retry would see no open parent, and lose its outcome."""
        await self._transaction.fetch(
            "select outlast.lock_runs(array(select key from outlast.runs where parent = $1))", run.key
        )
        rows = await self._transaction.fetch(f"{_MEMBERS} where r.parent = $1", run.key)
        return {row["parent_effect"]: Member(**row) for row in rows}

    async def lock_ending(self, run: Member) -> bool:
        """False if the run has been retried, erased or pruned since it was read."""
        return bool(await self._transaction.value(_LOCK_ENDING, run.key, run.generation))

    async def journal(self, run: Member) -> list[e.Event]:
        """Raises `ConflictError` if any of it was erased, since a retry needs it whole."""
        if run.is_erased or run.erased_child:
            what = "its data" if run.is_erased else f"its child {run.erased_child!r}"
            raise ConflictError(f"run {run.id!r} cannot be retried, since {what} was erased")
        transaction = self._transaction
        return await read_journal(transaction.database, run.key, run.generation, transaction.connection)

    async def open_generation(self, run: Member, version: int, reopening: Reopening, rules: int) -> None:
        """Its inbox is filled by `refill_inbox`, which must follow."""
        fetch = self._transaction.fetch
        await fetch(_PIN, run.key, version)  # Before the run is counted as open on its version.
        if run.has_ended:
            await fetch(_REOPEN, run.key)
        await fetch(_NEXT_GENERATION, run.key, reopening.next_id)
        await self.append(run, reopening.journal, rules)
        await self._reopen_reviews(run, reopening.reviews)
        await self._make_due(run, version)

    async def refill_inbox(
        self, run: Member, children: Collection[int], first: Sequence[tuple[object, ...]] = ()
    ) -> None:
        """Delivers what the inbox held again, and then the outcomes of those `children` that have ended."""
        fetch = self._transaction.fetch
        messages = [*first, *map(tuple, await fetch(_TAKE_MESSAGES, run.key))]
        messages += map(tuple, await fetch(_ENDED_CHILDREN, run.key, list(children)))
        await fetch("select outlast.deliver($1)", messages)

    async def append(self, run: Member, events: Sequence[e.Event], rules: int) -> None:
        if events:
            await self._transaction.fetch(_APPEND, run.key, len(events), e.dump_events(events), rules)

    async def replace_input(self, run: Member, input: Payload) -> None:
        await self._transaction.fetch(
            _REPLACE_INPUT, run.key, bytes(input.json), input.hints.encode() or None
        )

    async def wake(self, run: Member, version: int) -> None:
        await self._transaction.fetch(_PIN, run.key, version)
        await self._make_due(run, version)

    async def _make_due(self, run: Member, version: int) -> None:
        await self._transaction.fetch(_WAKE, run.key, version)
        self._transaction.touched.append(run.key)

    async def end_backoff(self, run: Member) -> None:
        await self._transaction.fetch(_REQUIRE_RULES, run.key, CARRYING_RULES)
        await self._transaction.fetch(_END_BACKOFF, run.key)

    async def _reopen_reviews(self, run: Member, dues: Mapping[int, int | None]) -> None:
        if dues:
            await self._transaction.fetch(_REOPEN_REVIEWS, run.key, list(dues), list(dues.values()))
