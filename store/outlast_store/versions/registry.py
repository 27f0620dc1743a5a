"""The registry of versions, and where each workflow's new runs go.

Every change locks the workflow's route first, so changes to one workflow happen one at a time.
"""

from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from datetime import timedelta
from typing import TYPE_CHECKING, Any

from outlast._model.records import Phase
from outlast._model.refusals import InvalidInputError, UnknownVersionError
from outlast_store import validation
from outlast_store.postgres.database import Connection, Database
from outlast_store.postgres.notifications import Notifications

if TYPE_CHECKING:
    from outlast._code.inspection import Inspection
    from outlast._workflow.decorators import Workflow

_LOCK_ROUTE = """
    insert into outlast.routes (workflow) values ($1)
    on conflict (workflow) do update set weight = routes.weight
"""
_REGISTER = """
    with known as (
        select key, forgotten from outlast.versions where workflow = $1 and hash = $2
    ), made as (
        insert into outlast.versions (workflow, hash) select $1, $2 where not exists (select from known)
        returning key
    ), revived as (
        update outlast.versions set forgotten = false, phase = 'Pending', created_at = outlast.clock()
        where key = (select key from known where forgotten)
        returning key
    ), opened as (
        insert into outlast.open_versions select key from made union all select key from revived
    )
    select key from known union all select key from made
"""
_PUT_ENTRIES = """
    insert into outlast.entries select $1, * from unnest($2::text[], $3::interval[], $4::integer[])
    on conflict (version, name) do update set
        timeout = excluded.timeout, max_concurrent_runs = excluded.max_concurrent_runs
"""
# A graph's node descriptions are not hashed, so the graph of a known version can change.
_PUT_GRAPH = "update outlast.versions set graph = $2 where key = $1 and graph is distinct from $2"
_PUT_RELEASE = "update outlast.versions set release = $2 where key = $1 and release is distinct from $2"
_PUT_SIGNAL_PATTERNS = """
    update outlast.versions set signal_patterns = $2 where key = $1 and signal_patterns is distinct from $2
"""
_PUT_CHANNELS = "update outlast.versions set channels = $2 where key = $1 and channels is distinct from $2"
_PUT_SCHEMAS = """
    with dropped as (delete from outlast.schemas where version = $1 and name <> all($2))
    insert into outlast.schemas select $1, * from unnest($2::text[], $3::bigint[], $4::bytea[])
    on conflict (version, name) do update set digest = excluded.digest, body = excluded.body
"""
_FIND = (
    "select key from outlast.versions where workflow = $1 and starts_with(hash, $2) and not forgotten limit 2"
)
_SET_ROUTE = """
    with opened as (
        insert into outlast.open_versions
        select key from unnest(array[$2::integer, $3]) key where key is not null
        on conflict do nothing
    ), labelled as (
        update outlast.versions
        set phase = case key when $2 then 'Current' when $3 then 'Canary' else 'Draining' end
        where workflow = $1 and (key in ($2, $3) or phase in ('Current', 'Canary'))
    )
    update outlast.routes set current = $2, canary = $3, weight = $4 where workflow = $1
"""
# A run that has just continued on another version comes back if that one does not take its state.
_IN_USE = """
    select exists (select from outlast.routes where workflow = $1 and $2 in (current, canary))
        or exists (select from outlast.open_runs where version = $2)
        or exists (select from outlast.open_runs where previous_version = $2 and length = 0)
"""
_LOCK_UNLESS_STARTING = "select true from outlast.open_versions where version = $1 for update skip locked"
_IS_OPEN = "select true from outlast.open_versions where version = $1"
_CLOSE = """
    with closed as (delete from outlast.open_versions where version = $1)
    update outlast.versions set phase = 'Retired' where key = $1 and phase <> 'Failed'
"""
_FORGET = """
    with hidden as (
        update outlast.versions v set forgotten = true
        where workflow = $1 and hash = $2
            and not exists (select from outlast.open_versions where version = v.key)
        returning key
    ), dropped as (delete from outlast.sources where version = (select key from hidden))
    select true from hidden
"""


class Versions:
    def __init__(self, database: Database, notifications: Notifications) -> None:
        self._database = database
        self._notifications = notifications

    async def register(
        self,
        inspection: "Inspection",
        reached: "Mapping[str, Workflow[..., Any]] | None" = None,
        name: str | None = None,
    ) -> int:
        """Records a version under `name`, by default its own, and returns its key. It is safe to repeat.

        A new version is open and `Pending`, and a retired one stays closed. `reached` gives the timeouts
        and limits of the workflows that it starts by reference.
        """
        workflow = validation.name(name or inspection.workflow, "workflow")
        workflows: dict[str, Workflow[..., Any] | Inspection] = {**(reached or {}), "": inspection}
        entries = [
            (entry, None if w.timeout is None else timedelta(seconds=w.timeout), w.max_concurrent_runs)
            for entry, w in workflows.items()
        ]
        input_schema = validation.NO_INPUT if inspection.input_schema is None else inspection.input_schema
        bodies = {signal: validation.stored_schema(schema) for signal, schema in inspection.signals.items()}
        bodies[""] = validation.stored_schema(input_schema, optional=not inspection.input_required)
        schemas = [(subject, validation.digest(body), body) for subject, body in bodies.items()]
        graph = inspection.graph and inspection.graph.model_dump_json().encode()
        async with self._changing(workflow) as connection:
            key: int = await self._database.value(_REGISTER, workflow, inspection.hash, on=connection)
            await self._database.fetch(_PUT_GRAPH, key, graph, on=connection)
            await self._database.fetch(_PUT_RELEASE, key, inspection.release or None, on=connection)
            if (patterns := inspection.signal_patterns) is not None:
                await self._database.fetch(_PUT_SIGNAL_PATTERNS, key, patterns, on=connection)
            if inspection.channels is not None:
                await self._database.fetch(_PUT_CHANNELS, key, inspection.channels, on=connection)
            await self._database.fetch(_PUT_ENTRIES, key, *zip(*entries, strict=True), on=connection)
            await self._database.fetch(_PUT_SCHEMAS, key, *zip(*schemas, strict=True), on=connection)
        return key

    async def key(self, workflow: str, hash: str, *, connection: Connection | None = None) -> int:
        """`hash` may be just the beginning of one."""
        rows = await self._database.fetch(
            _FIND, validation.name(workflow, "workflow"), validation.hash_prefix(hash), on=connection
        )
        if not rows:
            raise UnknownVersionError(f"workflow {workflow!r} has no version {hash}", "version")
        if len(rows) > 1:
            raise InvalidInputError(
                f"several versions of {workflow!r} begin with {hash}; give more digits", "version"
            )
        key: int = rows[0][0]
        return key

    async def set_route(
        self, workflow: str, current: str | None, canary: str | None = None, weight: int = 0
    ) -> None:
        """Reopens the versions that it names, and labels those that they replace `Draining`.

        With no `current`, the workflow takes no new runs.
        """
        if not 0 <= weight <= 100:
            raise InvalidInputError(f"weight must be from 0 to 100, not {weight}", "weight")
        async with self._changing(workflow) as connection:
            keys = [
                hash and await self.key(workflow, hash, connection=connection) for hash in (current, canary)
            ]
            if keys[1] in (None, keys[0]):
                keys[1], weight = None, 0
            await self._database.fetch(_SET_ROUTE, workflow, *keys, weight, on=connection)

    async def retire(self, workflow: str, hash: str) -> bool:
        """Closes a version for good, unless it is routed to, has an open run, or a run is starting on it."""
        async with self._changing(workflow) as connection:
            key = await self.key(workflow, hash, connection=connection)
            if not await self._database.value(_LOCK_UNLESS_STARTING, key, on=connection):
                return not await self._database.value(_IS_OPEN, key, on=connection)
            # This is a separate statement, so that its snapshot has every start that held the lock before.
            if await self._database.value(_IN_USE, workflow, key, on=connection):
                return False
            await self._database.fetch(_CLOSE, key, on=connection)
            return True

    async def set_phase(self, workflow: str, hash: str, phase: Phase) -> None:
        """Sets the phase, which is only a label: the route and the open versions stay as they are."""
        async with self._changing(workflow) as connection:
            key = await self.key(workflow, hash, connection=connection)
            await self._database.fetch(
                "update outlast.versions set phase = $2 where key = $1", key, phase, on=connection
            )

    async def forget(self, workflow: str, hash: str) -> bool:
        """Hides a closed version and deletes its source. Its ended runs keep its hash.

        Registering it brings it back as new.
        """
        async with self._changing(workflow) as connection:
            return bool(await self._database.value(_FORGET, workflow, hash, on=connection))

    @asynccontextmanager
    async def _changing(self, workflow: str) -> AsyncIterator[Connection]:
        async with self._database.transaction() as connection:
            await self._database.fetch(_LOCK_ROUTE, workflow, on=connection)
            yield connection
        self._notifications.send("versions", [workflow])
