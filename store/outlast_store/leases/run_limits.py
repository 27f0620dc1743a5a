"""Finds the runs that have begun to wait for a slot of `max_concurrent_runs`. No worker holds them."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

from outlast_store.postgres.database import Database

# Naming every gate and priority lets the index open_runs_queue skip the runs that were found earlier.
# Only a version's oldest live worker gets its runs, so that each is counted once. Workers of release 0.1.0
# (rules 1) never ask.
_NEWLY_WAITING = """
    select outlast.clock() - $5::interval, array(
        select (w.version, r.workflow, r.id, w.count, r.max_concurrent_runs)
        from (
            select version, gate, count(*), min(key) as first from outlast.open_runs
            where version = any($2) and gate = any($3)
                and priority = any(array(select generate_series(-100, 100))) and worker is null and not paused
                and due > coalesce($4::timestamptz, '-infinity') and due <= outlast.clock() - $5::interval
            group by version, gate) w
        cross join lateral (select * from outlast.runs where key = w.first limit 1) r
        where outlast.limit_if_reached(w.gate, r.max_concurrent_runs) is not null and $1 = (
            select min(key) from outlast.workers
            where w.version = any(versions) and rules > 1 and expires_at > outlast.clock()))
"""


class Waiters(NamedTuple):
    version: int
    workflow: str
    first_run: str
    runs: int
    limit: int


class RunLimits:
    def __init__(self, database: Database, worker: int) -> None:
        self._database = database
        self._worker = worker
        self._seen_until: datetime | None = None

    async def newly_waiting(
        self, versions: Sequence[int], workflows: Sequence[str], at_least: timedelta
    ) -> list[Waiters]:
        """The runs whose wait has passed `at_least` since the last call."""
        ((self._seen_until, found),) = await self._database.fetch(
            _NEWLY_WAITING, self._worker, versions, workflows, self._seen_until, at_least
        )
        return [Waiters(*group) for group in found]
