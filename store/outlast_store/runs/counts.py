"""How many runs there are: by status, over time, and under a parent."""

import math
from collections import Counter
from collections.abc import Collection, Sequence
from datetime import UTC, datetime, timedelta
from typing import Unpack, cast

from outlast._model.limits import PAGE_ITEMS
from outlast._model.refusals import InvalidInputError
from outlast._model.run_filter import FailureFilter, RunFilter
from outlast._model.status import OPEN_STATUSES
from outlast._model.summaries import ChildCounts, StatusCounts, Timeline, TimelineStep
from outlast_store import validation
from outlast_store.postgres.database import Connection, Database
from outlast_store.runs.conditions import STATUSES, CheckedFilter
from outlast_store.runs.search.newest import newest_keys
from outlast_store.runs.stored_counts import COUNTS

COUNTED_UP_TO = PAGE_ITEMS
_MINUTE, _HOUR, _DAY = 60, 3_600, 86_400
_STEP_SECONDS = (_MINUTE, 5 * _MINUTE, _HOUR, 6 * _HOUR, _DAY)
_MOST_STEPS = 72
_MOST_PARENTS = 100

_ENDED = f"select subject, sum(runs)::bigint from ({COUNTS}) counts where subject <> 'started' group by 1"
_TIMELINE = f"""
    select date_bin($4, at, 'epoch'), subject, sum(runs)::bigint from ({COUNTS}) counts
    where at >= $5 and at < $6 group by 1, 2
"""
_OPEN = "select status, sum(change)::bigint from outlast.tallies where version = any($1) group by status"
_CHILDREN = """
    select asked, coalesce(
        (select status from outlast.open_runs where key = child.key),
        (select status from outlast.endings where run = child.key)), count(*)
    from unnest($1::text[]) asked
    cross join lateral (select key, version from outlast.runs where id = asked limit 1) known
    cross join lateral (
        select key, version from outlast.runs where parent = known.key order by -key limit $2) child
    where $3::integer[] is null or (known.version = any($3) and child.version = any($3))
    group by 1, 2
"""


class Counts:
    def __init__(self, database: Database) -> None:
        self._database = database

    async def by_status(
        self, *, within: Collection[str] | None = None, **where: Unpack[RunFilter]
    ) -> StatusCounts:
        """Stored counts answer the simple filters. For the others, runs are counted up to a limit."""
        wanted, database = CheckedFilter(where, within), self._database
        statuses, filters = wanted.statuses or STATUSES, wanted.given - {"status", "order"}
        runs: dict[str, int] = dict.fromkeys(statuses, 0)
        async with database.transaction("read") as connection:
            known = await self._stored(wanted, filters, connection)
            runs |= {status: known[status] for status in statuses if status in known}
            more = []
            if unknown := [status for status in statuses if status not in known]:
                alternatives = await wanted.alternatives(database, connection, unknown)
                for status, conditions in zip(unknown, alternatives, strict=True):
                    keys = await newest_keys(database, connection, [conditions], COUNTED_UP_TO + 1)
                    runs[status] = min(len(keys), COUNTED_UP_TO)
                    if len(keys) > COUNTED_UP_TO:
                        more.append(status)
        return StatusCounts({status: count for status, count in runs.items() if count}, more)

    async def _stored(
        self, wanted: CheckedFilter, filters: set[str], connection: Connection
    ) -> dict[str, int]:
        """The counts that take no search: the stored ones if they fit the filters, and any that are zero."""
        database = self._database
        opened = await database.fetch(_OPEN, await wanted.versions(database, connection), on=connection)
        ended = await database.fetch(
            _ENDED, "hour", wanted.workflows or None, wanted.deployed_as, on=connection
        )
        stored = {row[0]: row[1] for row in (*opened, *ended)}
        known: dict[str, int] = {}
        for status in STATUSES:
            fits = filters <= {"deployed_as", "version" if status in OPEN_STATUSES else "workflow"}
            if status != "failed" and filters & {"error", "cause"}:
                known[status] = 0
            elif fits or not stored.get(status):
                known[status] = stored.get(status, 0)
        return known

    async def timeline(
        self, *, within: Collection[str] | None = None, **where: Unpack[FailureFilter]
    ) -> Timeline:
        """The whole steps that cover the period, by default the last day."""
        bounds = {"since": where.get("since") or "1d", "until": where.get("until") or 0}
        wanted = CheckedFilter(cast(RunFilter, {**where, **bounds}), within)
        async with self._database.transaction("read") as connection:
            period, _ = await wanted.periods(self._database, connection)
            since, until = period.since.timestamp(), period.until.timestamp()
            if since >= until:
                raise InvalidInputError("since must be earlier than until", "since")
            least = (until - since) / _MOST_STEPS
            step = next((one for one in _STEP_SECONDS if one >= least), math.ceil(least / _DAY) * _DAY)
            *starts, end = (
                datetime.fromtimestamp(number * step, UTC)
                for number in range(math.floor(since / step), math.ceil(until / step) + 1)
            )
            rows = await self._database.fetch(
                _TIMELINE,
                "minute" if step < _HOUR else "hour",
                wanted.workflows or None,
                wanted.deployed_as,
                timedelta(seconds=step),
                starts[0],
                end,
                on=connection,
            )
        steps: dict[datetime, dict[str, int]] = {at: {} for at in starts}
        for at, subject, runs in rows:
            steps[at][subject] = runs
        return Timeline(step, [TimelineStep(at, **runs) for at, runs in steps.items()])

    async def children(
        self, parents: Sequence[str], *, within: Collection[str] | None = None
    ) -> list[ChildCounts]:
        """The newest children of each of these runs that has any, by status."""
        if len(parents) > _MOST_PARENTS:
            raise InvalidInputError(f"parent takes up to {_MOST_PARENTS} values", "parent")
        asked, database = [one for one in set(parents) if validation.is_name(one)], self._database
        async with database.transaction("read") as connection:
            versions = (
                None if within is None else await CheckedFilter({}, within).versions(database, connection)
            )
            rows = await database.fetch(_CHILDREN, asked, COUNTED_UP_TO, versions, on=connection)
        found: dict[str, Counter[str]] = {}
        for parent, status, count in rows:
            found.setdefault(parent, Counter())[status] = count
        return [
            ChildCounts(dict(runs), list(runs) if runs.total() == COUNTED_UP_TO else [], parent=parent)
            for parent, runs in found.items()
        ]
