"""What `outlast doctor` reads besides the versions' stats."""

from datetime import datetime, timedelta

import msgspec

from outlast._model.rules import LATEST_RULES
from outlast_store.postgres.database import Database

_READ = """
    select outlast.clock(),
        array(
            select name from pg_settings
            where name in ('fsync', 'synchronous_commit', 'autovacuum') and setting = 'off' order by name),
        array(
            select (w.host, w.pid, w.expires_at, leased.runs) from outlast.workers w
            cross join lateral (select count(*) as runs from outlast.open_runs where worker = w.key) leased
            where w.expires_at <= outlast.clock() and leased.runs > 0 order by w.key),
        array(
            select (workflow, name, check_at) from outlast.schedules
            where check_at <= outlast.clock() order by check_at limit 100),
        (select coalesce(statement_timestamp() - min(xact_start), '0') from pg_stat_activity
         where datname = current_database() and backend_type = 'client backend'
            and coalesce(backend_xmin, backend_xid) is not null),
        array(
            select (v.workflow, v.hash, newer.runs) from outlast.versions v
            cross join outlast.known_rules(v.key) known
            cross join lateral (
                select count(*) as runs from outlast.open_runs
                where version = v.key and rules > known and known < $1) newer
            where newer.runs > 0 order by v.key)
"""


class LapsedWorker(msgspec.Struct, frozen=True):
    """A worker that stopped renewing its leases, and still has `runs` runs leased to it."""

    host: str
    pid: int
    since: datetime
    runs: int


class DueSchedule(msgspec.Struct, frozen=True):
    workflow: str
    name: str
    since: datetime


class OutdatedWorkers(msgspec.Struct, frozen=True):
    """A version with `runs` open runs whose journals are newer than all of its live workers."""

    workflow: str
    hash: str
    runs: int


class DoctorReport(msgspec.Struct, frozen=True):
    now: datetime
    settings_off: list[str]
    lapsed_workers: list[LapsedWorker]
    due_schedules: list[DueSchedule]
    longest_transaction: timedelta
    outdated_workers: list[OutdatedWorkers]


async def read_doctor_report(database: Database) -> DoctorReport:
    ((now, settings, workers, schedules, transaction, outdated),) = await database.fetch(
        _READ, LATEST_RULES.number
    )
    return DoctorReport(
        now,
        settings,
        [LapsedWorker(*one) for one in workers],
        [DueSchedule(*one) for one in schedules],
        transaction,
        [OutdatedWorkers(*one) for one in outdated],
    )
