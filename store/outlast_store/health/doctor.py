"""What `outlast doctor` reads besides the versions' stats."""

from datetime import datetime, timedelta

import msgspec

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
            and coalesce(backend_xmin, backend_xid) is not null)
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


class DoctorReport(msgspec.Struct, frozen=True):
    now: datetime
    settings_off: list[str]
    lapsed_workers: list[LapsedWorker]
    due_schedules: list[DueSchedule]
    longest_transaction: timedelta


async def read_doctor_report(database: Database) -> DoctorReport:
    ((now, settings, workers, schedules, transaction),) = await database.fetch(_READ)
    return DoctorReport(
        now,
        settings,
        [LapsedWorker(*one) for one in workers],
        [DueSchedule(*one) for one in schedules],
        transaction,
    )
