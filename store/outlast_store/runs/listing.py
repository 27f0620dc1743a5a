"""Builds the query that lists runs, newest first. It reads the index of the most selective filter.

Most of those indexes hold the key negated, which is why the queries compare and sort by `-key`.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import get_args

from outlast._model.refusals import InvalidInputError
from outlast._model.status import OPEN_STATUSES, Status
from outlast_store import validation
from outlast_store.postgres.database import Connection, Database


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

    async def keys(self, database: Database, connection: Connection, before: int, limit: int) -> list[int]:
        """The keys below `before` that match, highest first."""
        arguments: list[object] = [before, limit]

        def argument(value: object) -> str:
            arguments.append(value)
            return f"${len(arguments)}"

        conditions = ["true"]
        if self.workflow is not None:
            conditions.append(f"r.workflow = {argument(self.workflow)}")
        if self.parent is not None:
            conditions.append(f"r.parent = (select key from outlast.runs where id = {argument(self.parent)})")
        if self.metadata:
            # The GIN index of tags returns rows in no order, so this listing needs a bitmap scan and a sort.
            await connection.execute("set local enable_bitmapscan = on; set local enable_sort = on")
            conditions.append(
                f"r.tags @> {argument([validation.tag(*entry) for entry in self.metadata.items()])}"
            )
        versions = "select key from outlast.versions where true"
        if self.version is not None:
            versions += f" and starts_with(hash, {argument(self.version)})"
        if self.within is not None:
            versions += f" and workflow = any({argument(list(self.within))})"
        status = "" if self.status is None else f"{argument(self.status)}::text"
        rows = await database.fetch(
            self._query(" and ".join(conditions), versions, status), *arguments, on=connection
        )
        return [row[0] for row in rows]

    def _query(self, matches: str, versions: str, status: str) -> str:
        all_versions = self.version is None and self.within is None

        def run_matches(key: str) -> str:
            version = "true" if all_versions else f"r.version in ({versions})"
            return f"(select {matches} and {version} from outlast.runs r where r.key = {key})"

        def per_version(newest: str) -> str:
            return (
                f"select n.key from ({versions}) v cross join lateral ({newest}) n order by 1 desc limit $2"
            )

        narrow = self.parent is not None or bool(self.metadata)
        if self.status in OPEN_STATUSES and not narrow:
            return per_version(f"""
                select key from outlast.open_runs o
                where version = v.key and status = {status} and -key > -$1::bigint and {run_matches("o.key")}
                order by -key limit $2""")
        if self.status in ("failed", "cancelled") and not narrow:
            return f"""
                select run from outlast.endings e
                where status = {status} and status <> 'completed' and -run > -$1::bigint
                    and {run_matches("e.run")}
                order by -run limit $2"""
        if self.status == "completed" and not narrow:
            return f"""
                select run from outlast.endings e
                where status = {status} and run < $1 and {run_matches("e.run")} order by run desc limit $2"""

        if self.status is not None:
            matches += f""" and {status} = coalesce(
                (select status from outlast.open_runs o where o.key = r.key),
                (select status from outlast.endings e where e.run = r.key))"""
        if all_versions and self.workflow is None and self.parent is None:
            return f"select key from outlast.runs r where {matches} and key < $1 order by key desc limit $2"
        newest = f"select key from outlast.runs r where {matches} and -key > -$1::bigint"
        if all_versions:
            return f"{newest} order by -key limit $2"
        return per_version(f"{newest} and version = v.key order by -key limit $2")
