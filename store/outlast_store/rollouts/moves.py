"""Requests to move runs to another version. That version's workers take them, replay, and answer."""

from collections.abc import Sequence
from datetime import timedelta
from typing import Literal, TypeAlias

import msgspec

from outlast._model.events import Json
from outlast._model.records import MoveObstacle, MoveReport
from outlast._model.refusals import (
    ConflictError,
    RunEndedError,
    UnknownWorkflowError,
    VersionRetiredError,
)
from outlast_store import validation
from outlast_store.runs.transaction import RunTransactions
from outlast_store.versions.registry import Versions

Outcome: TypeAlias = Literal["waiting", "fits", "stays"]

_BATCH = 5_000
_OBSTACLES = 5
_TAKEN_FOR = timedelta(seconds=30)

_TARGET = """
    select key, hash, exists (select from outlast.open_versions where version = key) as open
    from outlast.versions where key = coalesce($2, (select current from outlast.routes where workflow = $1))
"""
_SOURCE_OF_RUN = """
    select key, workflow from outlast.versions where key = (select version from outlast.runs where key = $1)
"""
_ASK = """
    insert into outlast.move_requests (run, source, target, dry_run, automatic, actor)
    select unnest($1::bigint[]), $2, $3, $4, $5, $6
    on conflict (run, target, dry_run) do update set
        source = $2, automatic = $5, actor = $6, outcome = 'waiting', reason = null, detail = null,
        due = outlast.clock()
    where not $5 or move_requests.outcome = 'fits' or move_requests.source <> $2
"""
_OPEN_RUNS = "select array(select key from outlast.open_runs where version = $1 order by key)"
_DROP_ANSWERED = """
    delete from outlast.move_requests
    where source = $1 and target = $2 and dry_run = $3 and outcome <> 'waiting'
"""
_ANSWER_OF = """
    select outcome, detail from outlast.move_requests
    where run = outlast.run_key($1) and dry_run = $3 and target = $2
"""
# The report leaves out a request whose run has ended or left the source, unless that request moved it.
# A run moves just before its request is answered, so a waiting request whose run is on the target counts.
_REPORT = """
    select m.outcome, m.reason, count(*), (select id from outlast.runs where key = min(m.run))
    from outlast.move_requests m
    where m.source = $1 and m.target = $2 and m.dry_run = $3
        and (m.outcome = 'fits' or m.source = (select version from outlast.open_runs where key = m.run)
            or m.outcome = 'waiting' and m.target = (select version from outlast.runs where key = m.run))
    group by m.outcome, m.reason order by count(*) desc, m.reason
"""
_TAKE = """
    with taken as (
        update outlast.move_requests set due = outlast.clock() + $3::interval
        where ctid = any(array(
            select ctid from outlast.move_requests
            where target = $1 and outcome = 'waiting' and due <= outlast.clock()
            order by due limit $2 for update skip locked))
        returning *
    )
    select t.run, r.id as run_id, t.target, t.dry_run, t.actor, r.entry,
        coalesce(r.continued_input, r.input) as input,
        case when r.continued_input is null then r.input_hints else r.continued_hints end as hints,
        o.version is null or o.version not in (t.source, t.target) as moot, o.worker is not null as leased
    from taken t
    cross join lateral (select * from outlast.runs where key = t.run limit 1) r
    left join lateral (select version, worker from outlast.open_runs where key = t.run limit 1) o on true
"""
_ONE = "run = $1 and target = $2 and dry_run = $3"
_NEXT_DUE = """
    select extract(epoch from min(due) - outlast.clock())::float8 from outlast.move_requests
    where target = $1 and outcome = 'waiting'
"""
_WITHDRAW = """
    delete from outlast.move_requests m
    where outcome = 'waiting' and target = any(array(select key from outlast.versions where workflow = $1))
        and (not exists (select from outlast.open_versions where version = m.target)
            or automatic and target is distinct from (select current from outlast.routes where workflow = $1))
"""


class Target(msgspec.Struct, frozen=True):
    key: int
    hash: str


class Request(msgspec.Struct, frozen=True):
    run: int
    run_id: str
    target: int
    dry_run: bool
    actor: str | None
    entry: str | None
    input: Json
    """The input of the run's present generation."""
    hints: bytes | None
    moot: bool
    """The run has ended, or is on neither the source nor the target version."""
    leased: bool


class Moves:
    def __init__(self, transactions: RunTransactions, versions: Versions) -> None:
        self._transactions = transactions
        self._database = transactions.database
        self._versions = versions

    # Making requests. `to` is a hash or its beginning; None is the current version.

    async def ask(
        self, run_id: str, to: str | None, *, dry_run: bool, actor: str | None, revision: int | None = None
    ) -> Target | None:
        """Requests a move of one run. Returns None if the run is on that version already."""
        async with self._transactions.to(run_id, actor, revision) as transaction:
            transaction.require_open()
            (source,) = await transaction.fetch(_SOURCE_OF_RUN, transaction.key)
        target = await self._target(source["workflow"], to)
        if target.key == source["key"]:
            return None
        await self._database.fetch(
            _ASK, [transaction.key], source["key"], target.key, dry_run, False, transaction.actor
        )
        self._transactions.notifications.send("versions", [source["workflow"]])
        return target

    async def answer_for(self, run_id: str, target: Target, *, dry_run: bool) -> tuple[Outcome, str | None]:
        row = await self._database.row(_ANSWER_OF, run_id, target.key, dry_run)
        if row is None:
            if not await self._database.value(
                "select true from outlast.open_runs where key = outlast.run_key($1)", run_id
            ):
                raise RunEndedError(f"run {run_id!r} ended before it could move")
            raise ConflictError(
                f"run {run_id!r} or version {target.hash[:10]} has changed meanwhile; ask again"
            )
        return row["outcome"], row["detail"]

    async def ask_all(
        self,
        workflow: str,
        hash: str,
        to: str | None,
        *,
        dry_run: bool = False,
        actor: str | None = None,
        automatic: bool = False,
    ) -> None:
        """Requests a move of each open run of a version. With `automatic`, refused ones are not repeated."""
        source, target = await self._versions.key(workflow, hash), await self._target(workflow, to)
        if source == target.key:
            raise ConflictError(
                f"those runs are on version {target.hash[:10]} already; name another", "version"
            )
        if not automatic:
            await self._database.fetch(_DROP_ANSWERED, source, target.key, dry_run)
        runs = await self._database.value(_OPEN_RUNS, source)
        for first in range(0, len(runs), _BATCH):
            batch = runs[first : first + _BATCH]
            await self._database.fetch(
                _ASK, batch, source, target.key, dry_run, automatic, validation.actor(actor)
            )
            self._transactions.notifications.send("versions", [workflow])

    async def report(self, workflow: str, hash: str, to: str | None, *, dry_run: bool = False) -> MoveReport:
        source, target = await self._versions.key(workflow, hash), await self._target(workflow, to)
        rows = await self._database.read(_REPORT, source, target.key, dry_run)
        obstacles = [
            MoveObstacle(reason, count, run) for outcome, reason, count, run in rows if outcome == "stays"
        ]
        return MoveReport(
            version=target.hash,
            dry_run=dry_run,
            moved=sum(row["count"] for row in rows if row["outcome"] == "fits"),
            waiting=sum(row["count"] for row in rows if row["outcome"] == "waiting"),
            stayed=sum(obstacle.runs for obstacle in obstacles),
            obstacles=obstacles[:_OBSTACLES],
        )

    async def withdraw_outdated(self, workflow: str) -> None:
        """Drops waiting requests whose target is retired, and automatic ones whose target is not current."""
        await self._database.fetch(_WITHDRAW, workflow)

    # Answering requests, which the workers of the target version do.

    async def take(self, version: int, limit: int) -> Sequence[Request]:
        """Reserves due requests for 30 seconds. The caller must `answer`, `put_off` or `drop` each."""
        rows = await self._database.fetch(_TAKE, version, limit, _TAKEN_FOR)
        return [Request(**{**row, "input": Json(row["input"])}) for row in rows]

    async def seconds_until_due(self, version: int) -> float | None:
        seconds: float | None = await self._database.value(_NEXT_DUE, version)
        return seconds

    async def answer(
        self, request: Request, outcome: Outcome, reason: str | None = None, detail: str | None = None
    ) -> None:
        texts = (
            text and text.replace("\0", "").encode(errors="replace").decode() for text in (reason, detail)
        )
        await self._change(
            request,
            "update outlast.move_requests set outcome = $4, reason = $5, detail = $6",
            outcome,
            *texts,
        )

    async def put_off(self, request: Request, delay: timedelta) -> None:
        await self._change(
            request, "update outlast.move_requests set due = outlast.clock() + $4::interval", delay
        )

    async def drop(self, request: Request) -> None:
        await self._change(request, "delete from outlast.move_requests")

    async def _change(self, request: Request, statement: str, *values: object) -> None:
        await self._database.fetch(
            f"{statement} where {_ONE}", request.run, request.target, request.dry_run, *values
        )

    async def _target(self, workflow: str, to: str | None) -> Target:
        key = None if to is None else await self._versions.key(workflow, to)
        row = await self._database.row(_TARGET, workflow, key)
        if row is None:
            raise UnknownWorkflowError(
                f"workflow {workflow!r} has no current version; name the one to move to"
            )
        if not row["open"]:
            raise VersionRetiredError(f"version {row['hash'][:10]} is retired, and takes no runs", "version")
        return Target(row["key"], row["hash"])
