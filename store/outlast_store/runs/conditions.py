"""The filters of a listing, each as a condition in SQL with the index that finds its runs."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Literal, get_args

from asyncpg import Range

from outlast._model.refusals import InvalidInputError
from outlast._model.run_filter import Order, RunFilter
from outlast._model.status import OPEN_STATUSES, EndStatus, Status
from outlast_store import validation
from outlast_store.postgres.database import Connection, Database
from outlast_store.runs.moments import to_moment
from outlast_store.runs.stored_counts import keys_in_period

STATUSES: tuple[Status, ...] = get_args(Status)
_GROUPS: dict[str, Sequence[str]] = {"open": OPEN_STATUSES, "ended": get_args(EndStatus)}
_MOST_VALUES = 100
_EARLIEST, _LATEST = datetime(1900, 1, 1, tzinfo=UTC), datetime(9000, 1, 1, tzinfo=UTC)
_VERSIONS = """
    select key from outlast.versions
    where hash ^@ any($1::text[]) and ($2::text[] is null or workflow = any($2))
"""
_KEYS = "select key from outlast.runs where id = any($1)"


@dataclass(frozen=True)
class Table:
    name: str
    key: str
    """The column that holds the run's key."""


RUNS, OPEN_RUNS, ENDINGS = Table("runs", "key"), Table("open_runs", "key"), Table("endings", "run")
FAILURES = Table("failures", "run")


@dataclass(frozen=True)
class StatusScope:
    """The runs with any of `statuses`, which are all open or all ended. None is no limit."""

    statuses: Sequence[str]
    workflows: Sequence[str] | None
    versions: Sequence[int] | None


@dataclass(frozen=True, eq=False)
class Condition:
    """Holds for a row of `table` that passes `test` with any one of `values` in the place of `{value}`."""

    table: Table
    test: str
    type: str
    """The SQL type of a value."""
    values: Sequence[object]
    order: Literal["-key", "key", "none"] = "-key"
    """How the index for `test` orders the rows of one value. Most hold the key negated."""
    scope: StatusScope | None = None
    """For a condition on the status: it holds every run that matches the whole filter."""
    keys: range | None = None
    """If it is known: no run with another key meets the condition."""


def every_row(table: Table) -> Condition:
    return Condition(table, "{value}", "boolean", [True], "key")


def among(keys: range) -> Condition:
    test = "key >= lower({value}) and key < upper({value})"
    return Condition(RUNS, test, "int8range", [Range(keys.start, keys.stop)], "key")


def of_workflows(names: Sequence[str]) -> Condition:
    return Condition(RUNS, "workflow = {value}", "text", names)


def on_versions(keys: Sequence[int]) -> Condition:
    return Condition(RUNS, "version = {value}", "integer", keys)


@dataclass(frozen=True)
class Period:
    """From `since`, up to but not including `until`."""

    since: datetime = _EARLIEST
    until: datetime = _LATEST

    async def condition(self, database: Database, connection: Connection, table: Table) -> Condition:
        """On the start of a run for `RUNS`, and on its end for `ENDINGS`."""
        column = "created_at" if table == RUNS else "ended_at"
        keys = await keys_in_period(database, connection, self.since, self.until, started=table == RUNS)
        test = f"{column} >= lower({{value}}) and {column} < upper({{value}})"
        periods = [Range(self.since, self.until)] if self.since < self.until else []
        return Condition(table, test, "tstzrange", periods, "none", keys=keys)


ALWAYS = Period()


class CheckedFilter:
    """A caller's filter. `within` keeps it to runs on versions of these workflows: a token's limit."""

    def __init__(self, where: RunFilter, within: Collection[str] | None = None) -> None:
        if unknown := where.keys() - RunFilter.__optional_keys__:
            raise TypeError(f"there is no filter {min(unknown)!r}")
        self._where = where
        self.workflows = _names(where.get("workflow"), "workflow")
        self._parents = _names(where.get("parent"), "parent")
        self._errors = _names(where.get("error"), "error")
        self._prefixes = _names(where.get("id_prefix"), "id_prefix")
        self._hashes = [validation.hash_prefix(one) for one in _names(where.get("version"), "version")]
        self._causes = [_cause_digest(one) for one in _names(where.get("cause"), "cause")]
        self.statuses = _names(where.get("status"), "status")
        if not set(self.statuses) <= set(STATUSES):
            raise InvalidInputError(f"status must be one of {', '.join(STATUSES)}", "status")
        self.order = where.get("order") or "started"
        if self.order not in get_args(Order):
            raise InvalidInputError("order must be started or ended", "order")
        self.deployed_as = None if within is None else list(within)
        """Only runs on versions of these workflows match. None is no limit."""
        if asked := _names(where.get("deployed_as"), "deployed_as"):
            self.deployed_as = [name for name in asked if within is None or name in within]

    @property
    def given(self) -> set[str]:
        return {name for name, value in self._where.items() if value not in (None, {})}

    async def periods(self, database: Database, connection: Connection) -> tuple[Period, Period]:
        """The period of `since` and `until`, and that of the start. Durations go by the database's time."""
        names = ("since", "until", "started_since", "started_until")
        if not self.given.intersection(names):
            return ALWAYS, ALWAYS
        now = await database.value("select outlast.clock()", on=connection)
        moments = [to_moment(self._where.get(name), now, name) for name in names]
        ended, started = (
            Period(since or _EARLIEST, until or _LATEST) for since, until in (moments[:2], moments[2:])
        )
        return ended, started

    async def versions(self, database: Database, connection: Connection) -> list[int]:
        rows = await database.fetch(_VERSIONS, self._hashes or [""], self.deployed_as, on=connection)
        return [row[0] for row in rows]

    async def alternatives(
        self, database: Database, connection: Connection, statuses: Sequence[str] = ()
    ) -> list[list[Condition]]:
        """A run matches if it meets all conditions of any one list. Those that tend to be narrow come first.

        There is one list for each of `statuses`, if they are given.
        """
        period, started = await self.periods(database, connection)
        first = await self._narrow_conditions(database, connection)
        last = [of_workflows(self.workflows)] if self.workflows else []
        if started != ALWAYS:
            last.append(await started.condition(database, connection, RUNS))
        if self._where.get("top_level"):
            last.append(Condition(RUNS, "parent is null and {value}", "boolean", [True], "key"))

        kinds = statuses or self.statuses
        if not kinds:
            by_end = self.order == "ended" or bool(self._errors or self._causes)
            kinds = ["ended"] if by_end else ["ended", "open"] if period != ALWAYS else ["any"]
        by_version = bool(self._hashes) or self.deployed_as is not None
        needs_versions = by_version or any(kind in ("open", *OPEN_STATUSES) for kind in kinds)
        versions = await self.versions(database, connection) if needs_versions else []

        async def of_kind(kind: str) -> list[Condition]:
            is_open = kind == "open" or kind in OPEN_STATUSES
            scope = StatusScope(
                _GROUPS.get(kind, [kind]),
                self.workflows or None,
                versions if by_version or is_open else None,
            )
            found = []
            if period != ALWAYS:
                in_time = await period.condition(database, connection, RUNS if is_open else ENDINGS)
                found.append(in_time if is_open else replace(in_time, scope=scope))
            if kind in OPEN_STATUSES:
                # One index serves both filters. The status is one of a few fixed words, as checked above.
                test = f"version = {{value}} and status = '{kind}'"
                return [Condition(OPEN_RUNS, test, "integer", versions, scope=scope), *found]
            if kind == "open":
                found.append(replace(every_row(OPEN_RUNS), scope=scope))
            elif kind == "completed":  # Most runs complete, so endings_by_status leaves them out.
                found.append(Condition(ENDINGS, "status = {value}", "text", [kind], "key", scope))
            elif kind in STATUSES:
                test = "status = {value} and status <> 'completed'"
                found.append(Condition(ENDINGS, test, "text", [kind], scope=scope))
            return [*found, on_versions(versions)] if by_version else found

        return [first + await of_kind(kind) + last for kind in kinds]

    async def _narrow_conditions(self, database: Database, connection: Connection) -> list[Condition]:
        found, together = [], []
        for key, wanted in (self._where.get("metadata") or {}).items():
            values = _either(wanted, f"metadata.{key}") or [None]
            tags = [[validation.tag(key, value)] for value in values]
            if len(tags) == 1:
                together += tags[0]
            else:
                found.append(Condition(RUNS, "tags @> {value}", "bigint[]", tags, "none"))
        if together:
            found.append(Condition(RUNS, "tags @> {value}", "bigint[]", [together], "none"))
        if self._parents:
            keys = [row[0] for row in await database.fetch(_KEYS, self._parents, on=connection)]
            found.append(Condition(RUNS, "parent = {value}", "bigint", keys))
        if self._prefixes:
            # No id holds the last code point, which is not printable.
            test = "id between {value} and {value} || chr(1114111)"
            found.append(Condition(RUNS, test, "text", self._prefixes, "none"))
        if self._causes:
            found.append(Condition(FAILURES, "cause = {value}", "bigint", self._causes))
        if self._errors:
            found.append(Condition(FAILURES, "types && {value}", "text[]", [self._errors], "none"))
        return found


def cause_text(digest: int) -> str:
    return f"{digest:012x}"


def _cause_digest(text: str) -> int:
    if not re.fullmatch("[0-9a-f]{12}", text):
        raise InvalidInputError(
            f"cause must be the 12 digits of a group of failures, not {text!r:.80}", "cause"
        )
    return int(text, 16)


def _either(given: object, field: str) -> list[object]:
    if not isinstance(given, list | tuple):
        return [] if given is None else [given]
    # An empty list would otherwise match every run.
    if not 1 <= len(given) <= _MOST_VALUES:
        raise InvalidInputError(f"{field} takes 1 to {_MOST_VALUES} values, not {len(given)}", field)
    return list(given)


def _names(given: object, field: str) -> list[str]:
    return list(dict.fromkeys(validation.name(one, field) for one in _either(given, field)))
