"""Reading runs and their journals."""

from collections.abc import Collection, Mapping, Sequence
from typing import Unpack

import msgspec

from outlast._model.events import NO_METADATA, NULL, Ending, Event, Failure, Json, load_events
from outlast._model.limits import PAGE_BYTES, PAGE_ITEMS
from outlast._model.records import Action, KeptSignal, Page, Run, RunWarning, SignalCount
from outlast._model.refusals import InvalidInputError, NotFoundError, RunNotFoundError, StaleRevisionError
from outlast._model.run_filter import RunFilter
from outlast._model.status import OPEN_STATUSES
from outlast._model.waits import asks_a_run
from outlast_store import validation
from outlast_store.leases.types import Detail
from outlast_store.postgres.database import Connection, Database, Row
from outlast_store.postgres.notifications import Notifications
from outlast_store.runs.conditions import CheckedFilter
from outlast_store.runs.deadlocks import find_deadlock
from outlast_store.runs.search.by_end import latest_ended
from outlast_store.runs.search.newest import NO_CURSOR, newest_keys
from outlast_store.runs.unread_signals import counts_and_warnings, read_page
from outlast_store.runs.waiters import Waiters

# How many slots of a waiting run's limit its ancestors hold. `limit 1` forces a lookup by key.
_ANCESTORS_SLOTS = """
    with recursive line (run, gate) as (
        select key, workflow
        union all
        select (select r.parent from outlast.runs r where r.key = line.run), gate
        from line where run is not null)
    select count(*) from line
    cross join lateral (select o.slot from outlast.open_runs o where o.key = line.run limit 1) held
    where held.slot = line.gate collate "C"
"""
RECORD = f"""
    id, workflow, version, status, input, outcome, metadata, state, parent, generation, length, revision,
    priority, checkpoint, created_at, started_by, last_started_at, execution_ms, wake_at, deadline, ended_at,
    detail, cancel_requested, no_worker, moved_from, key, last_detail, stay_reason, unread_signals, run_limit,
    result_hints, state_hints, erased_at, erased_child,
    case when run_limit is not null then ({_ANCESTORS_SLOTS}) end as ancestors_slots
"""
"""The columns of `run_records` that `to_run` reads."""

_GET = f"select {RECORD} from outlast.run_records where id = $1"
_OWNER = """
    select (select workflow from outlast.versions v where v.key = r.version) from outlast.runs r where id = $1
"""
_ENDED = f"""
    select asked, {RECORD}
    from unnest($1::text[]) asked
    cross join lateral (
        select r.key as run, (select true from outlast.endings e where e.run = r.key) as ended
        from outlast.runs r where r.id = asked limit 1) known
    left join lateral (select * from outlast.run_records where ended and key = run limit 1) records on true
"""
_PAGE = f"""
    select {RECORD} from (
        select r.*, place, sum(size) over (order by place) - size as before
        from unnest($1::bigint[]) with ordinality page (wanted, place)
        cross join lateral (
            select *, octet_length(input) + coalesce(octet_length(outcome), 0)
                + coalesce(octet_length(state), 0) as size
            from outlast.run_records where key = wanted limit 1) r
    ) sized where before < $2 order by place
"""
_CHUNKS = """
    select position, events from (
        select position, events,
            sum(octet_length(events)) over (order by position) - octet_length(events) as before
        from outlast.journal
        where run = $1 and generation = $2 and position < $4::bigint and position >= (
            select max(position) from outlast.journal
            where run = $1 and generation = $2 and position <= $3::bigint)
    ) sized where before < $5::bigint order by position
"""
_ACTIONS = f"""
    select created_at, action, actor, detail from outlast.actions where run = $1
    order by key desc limit {PAGE_ITEMS}
"""
_NO_DETAIL = Detail()
_ALL = 2**62
_details = msgspec.json.Decoder(Detail)
_failures = msgspec.json.Decoder(Failure)


class Runs:
    def __init__(self, database: Database, notifications: Notifications) -> None:
        self._database = database
        self._end_waiters = Waiters(self._read_ended, notifications, "ended")

    async def find(self, run_id: str, *, connection: Connection | None = None) -> Run | None:
        row = await self._database.row(_GET, run_id, on=connection) if validation.is_name(run_id) else None
        return None if row is None else to_run(row)

    async def get(self, run_id: str, *, connection: Connection | None = None) -> Run:
        run = to_run(await self._record(run_id, connection))
        if asks_a_run(run.waiting_on) and (
            deadlock := await find_deadlock(self._database, run.id, connection)
        ):
            return msgspec.structs.replace(run, warnings=(*run.warnings, deadlock))
        return run

    async def owner(self, run_id: str, *, connection: Connection | None = None) -> str | None:
        """The workflow that the run's version is deployed as, or None if there is no such run."""
        row = await self._database.row(_OWNER, run_id, on=connection) if validation.is_name(run_id) else None
        return None if row is None else str(row[0])

    async def wait(self, run_id: str, timeout: float | None = None, *, just_started: bool = False) -> Run:
        """The run once it has ended, or as it stands after `timeout` seconds. An outage only delays this."""
        if validation.is_name(run_id) and (timeout is None or timeout > 0):
            return await self._end_waiters.wait(run_id, timeout, just_started) or await self.get(run_id)
        return await self.get(run_id)

    async def journal(self, run_id: str) -> tuple[Run, Sequence[Event]]:
        """The run and all events of its present generation, as of one moment."""
        async with self._database.transaction("read") as connection:
            row = await self._record(run_id, connection)
            return to_run(row), await read_journal(self._database, row["key"], row["generation"], connection)

    async def events(
        self, run_id: str, *, generation: int | None = None, limit: int = 100, cursor: str | None = None
    ) -> Page[Event]:
        """In order; by default of the present generation. A cursor is `GENERATION.POSITION`."""
        limit = validation.page_size(limit)
        row = await self._record(run_id, None)
        chosen = row["generation"] if generation is None else generation
        chosen, first = validation.cursor(cursor, parts=2) or (chosen, 0)
        if not 0 <= chosen <= row["generation"]:
            raise InvalidInputError(f"run {run_id!r} has generations 0 to {row['generation']}", "generation")
        chunks = await self._database.read(_CHUNKS, row["key"], chosen, first, first + limit, PAGE_BYTES)
        present = chosen == row["generation"]
        if not chunks and not present:
            raise NotFoundError(f"generation {chosen} of run {run_id!r} has been pruned", "generation")
        skipped = first - chunks[0]["position"] if chunks else 0
        events = [event for chunk in chunks for event in load_events(chunk["events"])][skipped:][:limit]
        end = first + len(events)
        more = end < row["length"] if present else events and not isinstance(events[-1], Ending)
        return Page(events, f"{chosen}.{end}" if more else None)

    async def actions(self, run_id: str) -> Sequence[Action]:
        """The run's latest recorded actions, such as signals, cancels and retries, oldest first."""
        rows = await self._database.read(_ACTIONS, (await self._record(run_id, None))["key"])
        return [Action(*row) for row in reversed(rows)]

    async def unread_signals(
        self, run_id: str, *, limit: int = 100, cursor: str | None = None
    ) -> Page[KeptSignal]:
        """Oldest first. Large payloads make a page shorter."""
        limit, (after,) = validation.page_size(limit), validation.cursor(cursor) or [0]
        row = await self._record(run_id, None)
        return await read_page(self._database, row["key"], row["status"] not in OPEN_STATUSES, after, limit)

    async def close(self) -> None:
        await self._end_waiters.close()

    async def _record(self, run_id: str, connection: Connection | None) -> Row:
        if not validation.is_name(run_id) or not (
            row := await self._database.row(_GET, run_id, on=connection)
        ):
            raise run_not_found(run_id)
        return row

    async def _read_ended(self, run_ids: Sequence[str]) -> Mapping[str, Run | None]:
        rows = await self._database.fetch(_ENDED, run_ids)
        return {row["asked"]: to_run(row) if row["id"] else None for row in rows}

    async def list(
        self,
        *,
        within: Collection[str] | None = None,
        limit: int = 50,
        cursor: str | None = None,
        **where: Unpack[RunFilter],
    ) -> Page[Run]:
        """Newest first. Large payloads make a page shorter. A cursor is the position of a page's last run."""
        wanted, limit, database = CheckedFilter(where, within), validation.page_size(limit), self._database
        by_end = wanted.order == "ended"
        before = validation.cursor(cursor, parts=2 if by_end else 1)
        found: set[tuple[int, ...]] = set()
        async with database.transaction("read") as connection:
            alternatives = await wanted.alternatives(database, connection)
            if by_end:
                position = (before[0], before[1]) if before else None
                for conditions in alternatives:
                    found.update(await latest_ended(database, connection, conditions, position, limit + 1))
            else:
                below = before[0] if before else NO_CURSOR
                found.update(zip(await newest_keys(database, connection, alternatives, limit + 1, below)))
            positions = sorted(found, reverse=True)
            page = [position[-1] for position in positions[:limit]]
            rows = await database.fetch(_PAGE, page, PAGE_BYTES, on=connection)
        after = ".".join(map(str, positions[len(rows) - 1])) if len(rows) < len(positions) else None
        return Page([to_run(row) for row in rows], after)


async def read_journal(database: Database, key: int, generation: int, connection: Connection) -> list[Event]:
    chunks = await database.fetch(_CHUNKS, key, generation, 0, _ALL, _ALL, on=connection)
    return [event for chunk in chunks for event in load_events(chunk["events"])]


def to_run(row: Row) -> Run:
    status, outcome = row["status"], row["outcome"]
    detail = _details.decode(row["detail"]) if row["detail"] else _NO_DETAIL
    warnings, unread_signals = _notices(row, detail)
    return Run(
        id=row["id"],
        workflow=row["workflow"],
        version=row["version"],
        status=status,
        input=Json(row["input"]),
        result=Json(outcome) if status == "completed" else NULL,
        error=_failures.decode(outcome) if outcome and status != "completed" else None,
        metadata=Json(row["metadata"]) if row["metadata"] else NO_METADATA,
        state=Json(row["state"]) if row["state"] else NULL,
        result_hints=row["result_hints"].decode() if row["result_hints"] else "",
        state_hints=row["state_hints"].decode() if row["state_hints"] else "",
        parent=row["parent"],
        generation=row["generation"],
        events=row["length"],
        revision=row["revision"],
        priority=row["priority"],
        checkpoint=row["checkpoint"] or "none",
        created_at=row["created_at"],
        started_by=row["started_by"],
        last_started_at=row["last_started_at"],
        execution_ms=row["execution_ms"],
        wake_at=row["wake_at"],
        deadline=row["deadline"],
        ended_at=row["ended_at"],
        erased_at=row["erased_at"],
        erased_child=row["erased_child"],
        waiting_on=detail.waiting_on,
        retry=detail.retry,
        blocked=detail.blocked if status == "blocked" else None,
        cursor=detail.cursor if status == "paused" else None,
        cancel_requested=bool(row["cancel_requested"]),
        no_worker=row["no_worker"],
        moved_from=row["moved_from"],
        warnings=warnings,
        unread_signals=unread_signals,
    )


def _notices(row: Row, detail: Detail) -> tuple[tuple[RunWarning, ...], tuple[SignalCount, ...]]:
    """A run's warnings, both those that its worker found and those that its rows show, and its signals."""
    warnings = _details.decode(row["last_detail"]).warnings if row["last_detail"] else detail.warnings
    if reason := row["stay_reason"]:
        warnings += (RunWarning("stayed_on_version", reason.decode()),)
    if (limit := row["run_limit"]) and row["ancestors_slots"] >= limit:
        message = (
            f"its own ancestors hold every slot of max_concurrent_runs={limit}, so it never starts while "
            "they wait for it; cancel them, and put the limit on a workflow that does not start itself"
        )
        warnings += (RunWarning("run_limit_deadlock", message),)
    elif limit:
        message = f"it starts when another run ends, as max_concurrent_runs={limit} is reached"
        warnings += (RunWarning("run_limit", message),)
    if not (stored := row["unread_signals"]):
        return warnings, ()
    counts, about_signals = counts_and_warnings(stored, ended=row["status"] not in OPEN_STATUSES)
    return warnings + about_signals, counts


def run_not_found(run_id: str) -> RunNotFoundError:
    return RunNotFoundError(f"there is no run {run_id!r:.300}; it was never started, or has been pruned")


def stale_revision(run_id: str) -> StaleRevisionError:
    return StaleRevisionError(f"run {run_id!r} has changed since that revision; read it again")
