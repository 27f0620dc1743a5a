"""A staged roll: a version's runs are divided between canary workers, on a new source, and the others."""

from datetime import datetime

from outlast_store.postgres.database import Database
from outlast_store.postgres.notifications import Notifications
from outlast_store.versions.stats import Outcomes

_SET = """
    insert into outlast.shares select key, $3, $4 from outlast.versions where workflow = $1 and hash = $2
    on conflict (version) do update set marker = $3, weight = $4
    returning version
"""
# Runs that only ended in the period count too: where runs wait for days, they are the ones that do the work.
_OUTCOMES = """
    with chosen as (select key from outlast.versions where workflow = $1 and hash = $2), recent as (
        select key from (
            select key, created_at from outlast.runs where version = (select key from chosen)
            order by -key limit 5000) started
        where created_at >= $3
        union
        select run from (
            select run from outlast.endings where ended_at >= $3 order by ended_at desc limit 5000) ended
        where (select version from outlast.runs where key = ended.run) = (select key from chosen)
    )
    select outlast.bucket(r.key) < $4, count(*), count(*) filter (where e.status = 'completed'),
        count(*) filter (where e.status = 'failed'), count(*) filter (where o.status = 'blocked'),
        count(*) filter (where coalesce(o.failed_attempts, e.failed_attempts) > 0)
    from recent r
    left join lateral (select * from outlast.open_runs o where o.key = r.key limit 1) o on true
    left join lateral (select * from outlast.endings e where e.run = r.key limit 1) e on true
    group by 1
"""
_NO_RUNS = Outcomes(0, 0, 0, 0, 0)


class Shares:
    def __init__(self, database: Database, notifications: Notifications) -> None:
        self._database = database
        self._notifications = notifications

    async def set(self, workflow: str, hash: str, marker: str, weight: int | None) -> None:
        """Workers whose host name contains `marker` claim `weight` percent of the runs, and no others.

        None ends the staged roll: they claim nothing.
        """
        rows = await self._database.fetch(_SET, workflow, hash, marker, weight)
        self._notifications.send("work", (row[0] for row in rows))

    async def outcomes(
        self, workflow: str, hash: str, weight: int, since: datetime
    ) -> tuple[Outcomes, Outcomes]:
        """Of the runs that started or ended since `since`: the canary workers' at `weight`, and the rest."""
        rows = await self._database.fetch(_OUTCOMES, workflow, hash, since, weight)
        by_side = {row[0]: Outcomes(*row[1:]) for row in rows}
        return by_side.get(True, _NO_RUNS), by_side.get(False, _NO_RUNS)
