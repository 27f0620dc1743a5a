"""The filters of a listing, each as a condition in SQL with the index that finds its runs."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Literal, get_args

from outlast._model.refusals import InvalidInputError
from outlast._model.status import OPEN_STATUSES, Status
from outlast_store import validation
from outlast_store.postgres.database import Connection, Database

_VERSIONS = """
    select key from outlast.versions
    where starts_with(hash, $1) and ($2::text[] is null or workflow = any($2))
"""


@dataclass(frozen=True)
class Table:
    name: str
    key: str
    """The column that holds the run's key."""


RUNS, OPEN_RUNS, ENDINGS = Table("runs", "key"), Table("open_runs", "key"), Table("endings", "run")


@dataclass(frozen=True)
class Condition:
    """Holds for a row of `table` that passes `test` with any one of `values` in the place of `{value}`."""

    table: Table
    test: str
    type: str
    """The SQL type of a value."""
    values: list[object]
    order: Literal["-key", "key", "none"] = "-key"
    """How the index for `test` orders the rows of one value. Most hold the key negated."""


@dataclass(frozen=True)
class RunFilter:
    workflow: str | None
    status: Status | None
    version: str | None
    parent: str | None
    metadata: Mapping[str, object]
    within: Collection[str] | None = None
    """Only runs on versions of these deployed workflows. This enforces a token's limit."""

    def __post_init__(self) -> None:
        if self.status not in (None, *get_args(Status)):
            raise InvalidInputError(f"status must be one of {', '.join(get_args(Status))}", "status")
        if self.version is not None:
            validation.hash_prefix(self.version)
        for field, text in (("workflow", self.workflow), ("parent", self.parent)):
            if text is not None:
                validation.name(text, field)

    async def conditions(self, database: Database, connection: Connection) -> list[Condition]:
        """A run matches if it meets them all. Those that tend to be narrow come first."""
        found = []
        if self.metadata:
            tags = [validation.tag(*entry) for entry in self.metadata.items()]
            found.append(Condition(RUNS, "tags @> {value}", "bigint[]", [tags], "none"))
        if self.parent is not None:
            rows = await database.fetch(
                "select key from outlast.runs where id = $1", self.parent, on=connection
            )
            found.append(Condition(RUNS, "parent = {value}", "bigint", [row[0] for row in rows]))
        if self.status in OPEN_STATUSES:
            # One index serves both filters. The status is one of a few fixed words, as checked above.
            test = f"version = {{value}} and status = '{self.status}'"
            found.append(Condition(OPEN_RUNS, test, "integer", await self._versions(database, connection)))
        else:
            if self.status == "completed":  # Most runs complete, so endings_by_status leaves them out.
                found.append(Condition(ENDINGS, "status = {value}", "text", [self.status], "key"))
            elif self.status is not None:
                test = "status = {value} and status <> 'completed'"
                found.append(Condition(ENDINGS, test, "text", [self.status]))
            if self.version is not None or self.within is not None:
                versions = await self._versions(database, connection)
                found.append(Condition(RUNS, "version = {value}", "integer", versions))
        if self.workflow is not None:
            found.append(Condition(RUNS, "workflow = {value}", "text", [self.workflow]))
        return found

    async def _versions(self, database: Database, connection: Connection) -> list[object]:
        within = None if self.within is None else list(self.within)
        return [row[0] for row in await database.fetch(_VERSIONS, self.version or "", within, on=connection)]
