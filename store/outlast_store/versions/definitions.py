"""Reads a registered version's input schema, signal schemas, graph and units."""

import msgspec

from outlast._model.events import NULL, Json
from outlast._model.records import HashedUnit, VersionDefinition
from outlast_store import validation
from outlast_store.postgres.database import Database
from outlast_store.versions.registry import Versions

_READ = """
    select v.hash, v.graph, v.channels, s.name, s.body,
        (select units from outlast.contents where version = $1)
    from outlast.versions v join outlast.schemas s on s.version = v.key where v.key = $1 order by s.name
"""
_INPUT_SCHEMA = "select body from outlast.schemas where version = $1 and name = ''"
_NO_INPUT = msgspec.json.encode(validation.NO_INPUT, order="sorted")


class _StoredSchema(msgspec.Struct):
    schema: Json
    optional: bool


class Definitions:
    def __init__(self, database: Database, versions: Versions) -> None:
        self._database = database
        self._versions = versions

    async def read(self, workflow: str, hash: str) -> VersionDefinition:
        """`hash` may be just the beginning of one."""
        rows = await self._database.fetch(_READ, await self._versions.key(workflow, hash))
        schemas = {row["name"]: msgspec.json.decode(row["body"], type=_StoredSchema) for row in rows}
        input = schemas.pop("")
        return VersionDefinition(
            workflow=workflow,
            hash=rows[0]["hash"],
            input_schema=NULL if bytes(input.schema) == _NO_INPUT else input.schema,
            input_required=not input.optional,
            signals={name: stored.schema for name, stored in schemas.items()},
            channels=rows[0]["channels"] or [],
            graph=Json(rows[0]["graph"]) if rows[0]["graph"] else NULL,
            units=msgspec.json.decode(rows[0]["units"] or b"[]", type=list[HashedUnit]),
        )

    async def input_schema(self, workflow: str, hash: str) -> validation.Schema:
        """What a start on this version is checked against."""
        key = await self._versions.key(workflow, hash)
        return validation.schema(await self._database.value(_INPUT_SCHEMA, key))
