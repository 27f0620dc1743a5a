"""Which versions each pool of shared workers serves. The operator writes this, and the workers follow it."""

from collections.abc import Sequence
from datetime import datetime
from typing import Literal, TypeAlias

import msgspec

from outlast_store.postgres.database import Database
from outlast_store.postgres.notifications import Notifications

Role: TypeAlias = Literal["main", "canary", "outdated"]

_ASSIGN = """
    with outdated as (
        update outlast.assignments set role = 'outdated'
        where workflow = $1 and hash = $2 and pool <> $3 and role = 'main' and $5 = 'main'
    ), dropped as (
        delete from outlast.assignments
        where workflow = $1 and hash = $2 and pool <> $3 and role = 'canary' and $5 = 'canary'
    )
    insert into outlast.assignments as a values ($1, $2, $3, $4, $5, $6, $7, outlast.clock(), $8)
    on conflict (workflow, hash, pool) do update set
        role = $5, replicas = $6, since = case when a.replicas = 0 then outlast.clock() else a.since end
"""
_OUTDATE = (
    "update outlast.assignments set role = 'outdated' where workflow = $1 and hash = $2 and role = 'main'"
)
_UNASSIGN = "delete from outlast.assignments where workflow = $1 and hash = $2 and role = any($3)"
_OF_POOL = "select workflow, hash from outlast.assignments where pool = $1 order by workflow, hash"
_OF_WORKFLOW = """
    select workflow, hash, pool, workflow_set, role, replicas, since from outlast.assignments
    where workflow = $1 order by hash, pool
"""
# `offset 0` keeps the subquery apart from the join, so that it reads open_runs by each worker's key.
_OF_SET = """
    with leased as materialized (
        select w.host, o.version, count(*) from outlast.workers w
        cross join lateral (select version from outlast.open_runs where worker = w.key offset 0) o
        group by w.host, o.version)
    select a.workflow, a.hash, a.pool, a.workflow_set, a.role, a.replicas, a.since,
        coalesce(v.key in (r.current, r.canary), false) or coalesce(v.phase = 'Pending', true),
        coalesce((select runnable from outlast.backlog(v.key, 100000) where v.key is not null), 0)
            + (select coalesce(sum(count), 0)::bigint from leased where version = v.key),
        coalesce((select weight from outlast.shares where version = v.key), 0),
        array(select host from leased where version = v.key and strpos(host, a.marker) > 0)
    from outlast.assignments a
    left join outlast.versions v using (workflow, hash)
    left join outlast.routes r using (workflow)
    where a.workflow_set = $1 order by a.workflow, a.hash, a.pool
"""
_SOURCE = "select source from outlast.assignments where pool = $1 limit 1"


class Assignment(msgspec.Struct, frozen=True):
    workflow: str
    hash: str
    pool: str
    workflow_set: str
    role: Role
    replicas: int
    since: datetime
    """Since when it has asked for a worker."""


class Load(Assignment, frozen=True):
    """An assignment, with what its version's runs need now."""

    takes_new_runs: bool
    work: int
    """The version's runnable and running runs."""
    canary_weight: int
    busy_hosts: list[str]
    """The pool's workers that hold a lease on one of those runs."""


class Assignments:
    def __init__(self, database: Database, notifications: Notifications) -> None:
        self._database = database
        self._notifications = notifications

    async def assign(
        self,
        workflow: str,
        hash: str,
        *,
        pool: str,
        workflow_set: str,
        role: Role,
        replicas: int,
        marker: str,
        source: bytes,
    ) -> None:
        """A version has one pool in each role. An earlier main one becomes outdated, and a canary goes."""
        await self._change(_ASSIGN, workflow, hash, pool, workflow_set, role, replicas, marker, source)

    async def outdate(self, workflow: str, hash: str) -> None:
        """For a version that goes on with workers of its own."""
        await self._change(_OUTDATE, workflow, hash)

    async def unassign(self, workflow: str, hash: str, roles: Sequence[Role]) -> None:
        await self._change(_UNASSIGN, workflow, hash, list(roles))

    async def of_pool(self, pool: str) -> list[tuple[str, str]]:
        """Each workflow and hash that the pool's workers serve."""
        return [(row[0], row[1]) for row in await self._database.fetch(_OF_POOL, pool)]

    async def of_workflow(self, workflow: str) -> list[Assignment]:
        return [Assignment(*row) for row in await self._database.fetch(_OF_WORKFLOW, workflow)]

    async def of_set(self, workflow_set: str) -> list[Load]:
        return [Load(*row) for row in await self._database.fetch(_OF_SET, workflow_set)]

    async def source(self, pool: str) -> bytes | None:
        body: bytes | None = await self._database.value(_SOURCE, pool)
        return body

    async def _change(self, statement: str, workflow: str, *arguments: object) -> None:
        await self._database.fetch(statement, workflow, *arguments)
        self._notifications.send("versions", [workflow])
