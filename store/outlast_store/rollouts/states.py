"""What only the operator reads: the schema's identity, its record of a rollout, and who holds leases."""

from datetime import datetime

import msgspec

from outlast_store.postgres.database import Database

_IDENTITY = "select id::text, current_database()::text, outlast.clock() from outlast.identity"
_READ = "select body from outlast.rollout_states where workflow = $1"
_WRITE = """
    insert into outlast.rollout_states values ($1, $2, $3)
    on conflict (workflow) do update set body = $2, workflow_set = $3
"""
_OF_SET = "select workflow from outlast.rollout_states where workflow_set = $1"
_DELETE = "delete from outlast.rollout_states where workflow = $1"
# Only the first run of each queue is checked for its rules. One that no worker can claim soon gets there.
_FACTS = """
    select v.hash, (select digest from outlast.sources where version = v.key),
        (select marker from outlast.shares where version = v.key),
        array(select host from outlast.workers where v.key = any(versions) and expires_at > outlast.clock()),
        array(
            select host from outlast.workers w
            where v.key = any(versions) and expires_at > outlast.clock()
                and (select true from outlast.open_runs where worker = w.key limit 1)),
        exists (
            select from outlast.queues(v.key, 9223372036854775807) q
            where (select rules from outlast.open_runs where key = q.head) > outlast.known_rules(v.key))
    from outlast.versions v where v.workflow = $1 and not v.forgotten
"""


class Identity(msgspec.Struct, frozen=True):
    """`id` is made with the schema, and stays the same through a backup and a restore."""

    id: str
    database: str
    schema: str
    now: datetime


class VersionFacts(msgspec.Struct, frozen=True):
    source_digest: str | None
    share_marker: str | None
    """What tells its canary workers, if it has any, from the others."""
    hosts: list[str]
    """The hosts of its live workers."""
    busy_hosts: list[str]
    """The hosts of its workers that hold a lease."""
    workers_too_old: bool
    """A run's journal has rules that none of its live workers knows."""


class RolloutStates:
    def __init__(self, database: Database) -> None:
        self._database = database

    async def identity(self) -> Identity:
        ((id, database, now),) = await self._database.fetch(_IDENTITY)
        return Identity(id, database, self._database.schema, now)

    async def read(self, workflow: str) -> bytes | None:
        body: bytes | None = await self._database.value(_READ, workflow)
        return body

    async def write(self, workflow: str, body: bytes | None, workflow_set: str | None = None) -> None:
        """`body` is the operator's own JSON. None deletes the record."""
        if body is None:
            await self._database.fetch(_DELETE, workflow)
        else:
            await self._database.fetch(_WRITE, workflow, body, workflow_set)

    async def workflows_of(self, workflow_set: str) -> list[str]:
        """The set's workflows that take new runs or still have open ones."""
        return [row[0] for row in await self._database.fetch(_OF_SET, workflow_set)]

    async def facts(self, workflow: str) -> dict[str, VersionFacts]:
        """By hash."""
        return {row[0]: VersionFacts(*row[1:]) for row in await self._database.fetch(_FACTS, workflow)}
