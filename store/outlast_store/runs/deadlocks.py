"""Follows a run's waits to the runs that must answer them, to see whether they lead back to it."""

import msgspec

from outlast._model.records import RunWarning, Wait
from outlast._model.waits import deadlock_of
from outlast_store.leases.types import Detail
from outlast_store.postgres.database import Connection, Database

_RUNS_SEARCHED = 100
# A wait whose answer is in the inbox is over, although the run's detail still shows it.
_WAITING = """
    select id, detail, array(select effect from outlast.inbox where run = r.key and kind <> 'signal')
    from outlast.runs r
    cross join lateral (select * from outlast.open_runs o where o.key = r.key limit 1) o
    where id = any($1) and status = 'waiting' and detail is not null
"""


async def find_deadlock(database: Database, run_id: str, connection: Connection | None) -> RunWarning | None:
    waiting: dict[str, list[Wait]] = {}
    searched: set[str] = set()
    level = {run_id}
    while level and len(searched) < _RUNS_SEARCHED:
        searched |= level
        for id, detail, answered in await database.fetch(_WAITING, list(level), on=connection):
            waits = msgspec.json.decode(detail, type=Detail).waiting_on
            waiting[id] = [wait for wait in waits if wait.effect not in answered]
        level = {wait.run for id in level for wait in waiting.get(id, ()) if wait.run} - searched
    return deadlock_of(run_id, waiting)
