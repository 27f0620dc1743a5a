"""What a rollout needs besides routes and stats: people's decisions, and open runs to replay."""

from collections.abc import Sequence
from datetime import datetime
from typing import Literal, TypeAlias

import msgspec

from outlast._model.refusals import ConflictError
from outlast_store import validation
from outlast_store.postgres.database import Database
from outlast_store.postgres.notifications import Notifications
from outlast_store.runs.read import run_not_found

Verb: TypeAlias = Literal["promote", "promote_fully", "abort"]

_LISTING_SECONDS = 120

_DECIDE = """
    insert into outlast.decisions
    select coalesce(r.canary, r.current), $2, $3, outlast.clock() from outlast.routes r
    where workflow = $1 and (
        r.canary is not null or (select weight from outlast.shares where version = r.current) is not null)
    on conflict (version) do update set verb = $2, actor = $3, decided_at = excluded.decided_at
    returning true
"""
_REQUESTS = """
    select v.hash, d.verb, d.decided_at,
        exists (select from outlast.move_requests where target = v.key and outcome = 'waiting'),
        exists (select from outlast.move_requests where source = v.key)
    from outlast.versions v left join outlast.decisions d on d.version = v.key
    where v.workflow = $1 and not v.forgotten
"""
_PIN = """
    select r.id, (select workflow from outlast.versions where key = r.version), r.entry
    from outlast.runs r
"""
_OPEN_RUNS = f"""
    {_PIN} where r.key = any(array(
        select key from outlast.open_runs
        where version = any(array(
                select key from outlast.versions where workflow = $1 and starts_with(hash, $2)))
            and length > 0 and ($3::bigint is null or status <> 'blocked')
        order by random() limit $3))
    order by r.key
"""


class Requests(msgspec.Struct, frozen=True):
    """The decision on one version as a canary, and whether moves to or from it are requested."""

    verb: Verb | None
    decided_at: datetime | None
    awaited_by_moves: bool
    has_moves: bool


class Pin(msgspec.Struct, frozen=True):
    """Which code a run executes: the `entry` of a version of `workflow`, or that workflow itself."""

    run_id: str
    workflow: str
    entry: str | None


class Rollouts:
    def __init__(self, database: Database, notifications: Notifications) -> None:
        self._database = database
        self._notifications = notifications

    async def decide(self, workflow: str, verb: Verb, *, actor: str | None = None) -> None:
        """Records a person's decision on the workflow's canary, for the operator to act on."""
        if not await self._database.value(
            _DECIDE, validation.name(workflow, "workflow"), verb, validation.actor(actor)
        ):
            raise ConflictError(
                f"workflow {workflow!r} has no canary; one comes with a deploy under rollout.steps"
            )
        self._notifications.send("versions", [workflow])

    async def requests(self, workflow: str) -> dict[str, Requests]:
        """The requests about each version of the workflow, by hash."""
        return {row[0]: Requests(*row[1:]) for row in await self._database.fetch(_REQUESTS, workflow)}

    async def pin_of(self, run_id: str) -> Pin:
        async with self._database.transaction("read") as connection:
            query = f"{_PIN} where r.id = $1"
            row = (
                await self._database.row(query, run_id, on=connection) if validation.is_name(run_id) else None
            )
        if row is None:
            raise run_not_found(run_id)
        return Pin(*row)

    async def open_runs(
        self, workflow: str, version: str | None = None, sample: int | None = None
    ) -> Sequence[Pin]:
        """The open runs that have a journal. A `sample` is random, and leaves out blocked runs."""
        prefix = "" if version is None else validation.hash_prefix(version)
        async with self._database.transaction("read", _LISTING_SECONDS) as connection:
            return [
                Pin(*row)
                for row in await self._database.fetch(_OPEN_RUNS, workflow, prefix, sample, on=connection)
            ]
