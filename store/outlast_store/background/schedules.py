"""Schedules, and the pass that fires them. Any number of replicas may run it."""

import asyncio
import logging
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from itertools import islice, takewhile

import msgspec

from outlast._definitions.schedule import Schedule
from outlast._model.events import Json
from outlast._model.records import StartRequest
from outlast._model.refusals import InvalidInputError, RefusedError, UnavailableError, UnknownWorkflowError
from outlast_store.postgres.database import Connection, Database, Row
from outlast_store.postgres.notifications import Notifications
from outlast_store.runs.start import Starts

logger = logging.getLogger(__name__)
_GRACE = timedelta(minutes=1)
"""A scheduled time counts as missed if the scheduler gets to it more than this late."""
_RECHECK_AFTER = timedelta(seconds=1)
_INSTANTS_PER_PASS = 100

_READ = "select name, spec, next_at from outlast.schedules where workflow = $1 order by name"
_PUT = """
    insert into outlast.schedules (workflow, name, spec, next_at, check_at) values ($1, $2, $3, $4, $4)
    on conflict (workflow, name) do update set spec = $3, next_at = $4, check_at = $4
"""
_DROP_OTHERS = "delete from outlast.schedules where workflow = $1 and name <> all($2)"
_TAKE_DUE = """
    select workflow, name, spec, next_at, check_at, last_run, outlast.clock() as now from outlast.schedules
    where check_at <= outlast.clock() order by check_at limit 1 for update skip locked
"""
_OPEN_RUN = "select key from outlast.open_runs where key = outlast.run_key($1)"
_ADVANCE = """
    update outlast.schedules set next_at = $3, check_at = $4, last_run = $5 where workflow = $1 and name = $2
"""
_UNTIL_NEXT = "select extract(epoch from min(check_at) - outlast.clock())::float8 from outlast.schedules"


class Schedules:
    def __init__(self, database: Database, notifications: Notifications, starts: Starts) -> None:
        self._database = database
        self._notifications = notifications
        self._starts = starts

    async def read(self, workflow: str) -> tuple[Schedule, ...]:
        """In the order of their names."""
        rows = await self._database.fetch(_READ, workflow)
        return tuple(
            sorted((Schedule.model_validate_json(row["spec"]) for row in rows), key=lambda s: s.name)
        )

    async def replace(self, workflow: str, schedules: Sequence[Schedule]) -> None:
        """A schedule that is new, resumed or retimed counts from now; any other keeps its next time."""
        names = [schedule.name for schedule in schedules]
        if twice := next((name for name in names if names.count(name) > 1), None):
            raise InvalidInputError(f"workflow {workflow!r} has two schedules named {twice!r}", "schedules")
        database = self._database
        async with database.transaction() as connection:
            stored = {
                row["name"]: row
                for row in await database.fetch(f"{_READ} for update", workflow, on=connection)
            }
            now = await database.value("select outlast.clock()", on=connection)
            for schedule in sorted(schedules, key=lambda s: s.name):
                old = stored.get(schedule.name)
                if old and _timing(Schedule.model_validate_json(old["spec"])) == _timing(schedule):
                    next_at = old["next_at"]
                else:
                    next_at = None if schedule.suspend else next(schedule.instants(now), None)
                spec = schedule.model_dump_json().encode()
                await database.fetch(_PUT, workflow, schedule.name, spec, next_at, on=connection)
            await database.fetch(
                _DROP_OTHERS,
                workflow,
                names,
                on=connection,
            )

    async def fire(self) -> list[str]:
        """Starts what is due, and returns the ids. A start and its schedule's advance commit together."""
        started: list[str] = []
        while True:
            async with self._database.transaction() as connection:
                if (row := await self._database.row(_TAKE_DUE, on=connection)) is None:
                    return started
                started += await self._fire(row, connection)

    async def run(self) -> None:
        """Fires schedules until it is cancelled."""
        while True:
            pause = None
            try:
                if (pause := await self._database.value(_UNTIL_NEXT)) is not None and pause <= 0:
                    await self.fire()
            except UnavailableError as error:
                logger.debug("schedules wait: %s", error)
            except Exception:
                logger.exception("schedules could not be fired")
                pause = None
            await asyncio.sleep(1 if pause is None else min(max(pause, 0.05), 1))

    async def _fire(self, row: Row, connection: Connection) -> list[str]:
        schedule, now, last_run = Schedule.model_validate_json(row["spec"]), row["now"], row["last_run"]
        started: list[str] = []
        next_at: datetime | None = next(schedule.instants(now), None)
        check_at = next_at
        for count, instant in enumerate(_due(schedule, row["next_at"], row["check_at"], now)):
            if count == _INSTANTS_PER_PASS:
                next_at = check_at = instant
                break
            overlapped = await self._database.value(_OPEN_RUN, last_run, on=connection)
            if overlapped and schedule.overlap == "skip":
                continue
            if overlapped and schedule.overlap == "queue":
                next_at, check_at = instant, now + _RECHECK_AFTER
                break
            try:
                last_run = await self._start(row["workflow"], schedule, instant, connection)
            except UnknownWorkflowError:  # The workflow's first version may still be deploying.
                next_at, check_at = instant, now + _RECHECK_AFTER
                break
            except RefusedError as error:
                logger.error(
                    "schedule %r started no run: %s",
                    schedule.name,
                    # An error about a field may quote its value, which must stay out of the log.
                    f"{error.field} is refused ({error.code})" if error.field else error,
                    extra={"workflow": row["workflow"]},
                )
                continue
            started.append(last_run)
            if overlapped and schedule.overlap == "replace":
                await self._cancel(overlapped, connection)
        await self._database.fetch(
            _ADVANCE, row["workflow"], row["name"], next_at, check_at, last_run, on=connection
        )
        return started

    async def _start(
        self, workflow: str, schedule: Schedule, instant: datetime, connection: Connection
    ) -> str:
        moment = f"{instant:%Y-%m-%dT%H:%M:%SZ}"
        request = StartRequest(
            workflow,
            Json(msgspec.json.encode(schedule.input)),
            f"{workflow:.160}:{schedule.name}:{moment}",
            Json(msgspec.json.encode({"schedule": schedule.name, "scheduled_at": moment})),
        )
        return (
            await self._starts.start(request, actor=f"schedule:{schedule.name}", connection=connection)
        ).run.id

    async def _cancel(self, key: int, connection: Connection) -> None:
        await self._database.fetch("select outlast.lock_runs($1)", [key], on=connection)
        reason = "the next run of its schedule replaces it"
        await self._database.fetch("select outlast.request_cancel($1, $2)", [key], reason, on=connection)
        await self._notifications.send_at_commit("mail", key, connection)


def _timing(schedule: Schedule) -> tuple[object, ...]:
    return schedule.cron, schedule.timezone, schedule.every, schedule.suspend


def _due(schedule: Schedule, first: datetime, checked: datetime, now: datetime) -> list[datetime]:
    """The times from `first` to `now` that the `missed` policy lets fire; of many, only the first."""

    def since(moment: datetime) -> Iterator[datetime]:
        instants = schedule.instants(max(moment, first) - timedelta(microseconds=1))
        return takewhile(lambda instant: instant <= now, instants)

    if schedule.missed == "all":
        return list(islice(since(first), _INSTANTS_PER_PASS + 1))
    # Lateness counts from the last planned check, so a time that is queued behind an open run is not missed.
    missed = now - checked > _GRACE
    if schedule.missed == "skip" and missed:
        return list(since(now - _GRACE))[-1:]
    span = _GRACE
    while not (instants := list(since(now - span))) and now - span > first:
        span *= 4
    return instants[-1:]
