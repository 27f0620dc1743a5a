"""Observes and applies the part of a workflow's state that is in Postgres, for every platform alike."""

from collections import defaultdict
from collections.abc import Awaitable, Callable, Mapping, Sequence
from datetime import UTC, datetime
from functools import partial
from typing import TypeVar

import asyncpg
import msgspec

from outlast._definitions.schedule import Schedule
from outlast._model.records import VersionView, WorkflowView
from outlast._model.refusals import UnavailableError, UnknownWorkflowError
from outlast_operator import actions as a
from outlast_operator.formatting import canary_marker, counted, pool_marker, short
from outlast_operator.observed import (
    Assignment,
    Decision,
    Outage,
    Platform,
    Route,
    Share,
    Stored,
    StoredVersion,
)
from outlast_operator.requeue import Demand
from outlast_operator.sets.observed import Load, SetStored
from outlast_operator.spec import Source
from outlast_operator.status import CanaryProgress, Moves, OldestRun, Outcomes, RolloutState, SchemaIdentity
from outlast_store import Store
from outlast_store.rollouts.decisions import Requests
from outlast_store.rollouts.states import VersionFacts
from outlast_store.versions import assignments, stats

_ACTOR = "operator"
_NOTHING_ASKED = Requests(None, None, False, False)
_NO_FACTS = VersionFacts(None, None, [], [], False)

_Stored = TypeVar("_Stored")


class StoreApplier:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._last_demands: tuple[list[stats.Demand], dict[str, dict[str, Demand]]] = [], {}

    def on_change(self, listener: Callable[[set[str] | None], None]) -> Callable[[], None]:
        """Calls `listener` with the changed workflows, or None if unknown.

        Returns a function to unsubscribe.
        """
        return self._store.notifications.subscribe("versions", listener)

    async def read(self, workflow: str, platform: Platform) -> tuple[Stored | Outage, datetime]:
        """The stored state and the database's time, which is the clock for timers and canary decisions."""
        return await self._read(partial(self._stored, workflow, platform=platform))

    async def read_set(self, name: str, known: Mapping[str, Source]) -> tuple[SetStored | Outage, datetime]:
        """`known` are sources that need not be read again, by digest."""
        return await self._read(partial(self._stored_set, name, known))

    async def _read(
        self, read: Callable[[SchemaIdentity], Awaitable[_Stored]]
    ) -> tuple[_Stored | Outage, datetime]:
        try:
            found = await self._store.rollout_states.identity()
            name = f"schema {found.schema} of database {found.database}"
            return await read(SchemaIdentity(id=found.id, name=name)), found.now
        except UnavailableError as error:
            return Outage(str(error)), datetime.now(UTC)
        except (
            asyncpg.UndefinedTableError,
            asyncpg.InvalidSchemaNameError,
            asyncpg.InsufficientPrivilegeError,
        ) as error:
            return Outage(f"the schema is missing, not migrated or forbidden ({error})"), datetime.now(UTC)

    async def demands(self) -> dict[str, dict[str, Demand]]:
        """Each open version's demand for workers, by workflow and hash. The same object until it changes."""
        rows = await self._store.stats.demand()
        if rows is not self._last_demands[0]:
            demands: defaultdict[str, dict[str, Demand]] = defaultdict(dict)
            for each in rows:
                demands[each.workflow][each.hash] = Demand(each.open_runs, each.has_work, each.next_wake)
            self._last_demands = rows, dict(demands)
        return self._last_demands[1]

    async def apply(self, workflow: str, action: a.StoreAction) -> None:
        store = self._store
        match action:
            case a.KeepSource(hash, source, needs):
                body = source.model_dump_json().encode()
                await store.sources.keep(workflow, hash, source.digest, body, sorted(needs))
            case a.KeepRollout(state):
                kept = state.model_dump_json().encode() if state else None
                await store.rollout_states.write(workflow, kept, state.workflow_set if state else None)
            case a.Assign(hash, source, role, replicas):
                await store.assignments.assign(
                    workflow,
                    hash,
                    pool=source.digest,
                    workflow_set=source.workflow_set or "",
                    role=role,
                    replicas=replicas,
                    marker=pool_marker(source.digest),
                    source=source.model_dump_json().encode(),
                )
            case a.Outdate(hash):
                await store.assignments.outdate(workflow, hash)
            case a.Unassign(hash, roles):
                await store.assignments.unassign(workflow, hash, roles)
            case a.SetShare(hash, share):
                await store.shares.set(workflow, hash, share.marker or canary_marker(hash), share.weight)
            case a.SetRoute(route):
                await store.versions.set_route(workflow, route.current, route.canary, route.weight)
                await store.moves.withdraw_outdated(workflow)
            case a.SetPhase(hash, phase):
                await store.versions.set_phase(workflow, hash, phase)
            case a.Retire(hash):
                await store.versions.retire(workflow, hash)
                await store.moves.withdraw_outdated(workflow)
            case a.Forget(hash):
                await store.versions.forget(workflow, hash)
            case a.SetSchedules(schedules):
                await store.schedules.replace(workflow, schedules)
            case a.OfferRuns(hash, to):
                await store.moves.ask_all(workflow, hash, to, actor=_ACTOR, automatic=True)
            case a.CancelRuns(hash, reason):
                await store.steering.cancel_all(workflow, hash, reason=reason, actor=_ACTOR)

    async def _stored_set(
        self, name: str, known: Mapping[str, Source], identity: SchemaIdentity
    ) -> SetStored:
        rows, sources = await self._store.assignments.of_set(name), {}
        for pool in {each.pool for each in rows}:
            if pool in known:
                sources[pool] = known[pool]
            elif body := await self._store.assignments.source(pool):
                sources[pool] = Source.model_validate_json(body)
        loads = [_load(each) for each in rows if each.pool in sources]
        return SetStored(
            identity, loads, sources, frozenset(await self._store.rollout_states.workflows_of(name))
        )

    async def _stored(self, workflow: str, identity: SchemaIdentity, platform: Platform) -> Stored:
        store = self._store
        schedules = await store.schedules.read(workflow)
        state = await store.rollout_states.read(workflow)
        rollout = RolloutState.model_validate_json(state) if state else None
        assigned = tuple(map(_assignment, await store.assignments.of_workflow(workflow)))
        try:
            view = await store.stats.workflow(workflow)
        except UnknownWorkflowError:
            return Stored(identity, schedules=schedules, rollout=rollout, assignments=assigned)
        requests, facts = await store.rollouts.requests(workflow), await store.rollout_states.facts(workflow)
        versions = {
            each.hash: await self._version(
                view, each, requests.get(each.hash, _NOTHING_ASKED), facts.get(each.hash, _NO_FACTS), platform
            )
            for each in view.versions
        }
        route = Route(view.current, view.canary, view.weight)
        refused = await self._refused_inputs(workflow, route, schedules)
        return Stored(identity, route, versions, schedules, rollout, assigned, refused)

    async def _refused_inputs(
        self, workflow: str, route: Route, schedules: Sequence[Schedule]
    ) -> dict[str, str]:
        """The gateway would refuse each of these starts when its time comes, and only log that."""
        active, refused = [each for each in schedules if not each.suspend], {}
        for hash in filter(None, (route.canary, route.current) if active else ()):
            schema = await self._store.definitions.input_schema(workflow, hash)
            for each in active:
                if not schema.accepts(value := msgspec.json.decode(msgspec.json.encode(each.input))):
                    refused[each.name] = f"version {short(hash)} refuses its {schema.refusal(value, 'input')}"
        return refused

    async def _version(
        self,
        workflow: WorkflowView,
        version: VersionView,
        asked: Requests,
        facts: VersionFacts,
        platform: Platform,
    ) -> StoredVersion:
        moves, oldest, source, record = None, None, None, platform.records.get(version.hash)
        canary_outcomes, outcomes = await self._outcomes(workflow, version, platform.status.canary)
        if facts.source_digest and (record is None or record.status.phase_since is None):
            body = await self._store.sources.read(workflow.name, version.hash)
            source = Source.model_validate_json(body) if body else None
        if asked.has_moves and not version.closed and workflow.current not in (None, version.hash):
            moves = await self._moves(workflow, version)
        if version.oldest_run is not None and version.oldest_run_created_at is not None:
            oldest = OldestRun(id=version.oldest_run, since=version.oldest_run_created_at)
        marker = None if facts.share_marker == canary_marker(version.hash) else facts.share_marker
        return StoredVersion(
            phase=version.phase,
            closed=version.closed,
            runs=version.runs,
            work=max(version.runnable + version.leased, asked.awaited_by_moves),
            due_since=version.runnable_since,
            next_wake=version.next_wake,
            last_start=version.last_start,
            oldest_run=oldest,
            changes=version.changes,
            differing_environment=tuple(version.differing_environment),
            outcomes=outcomes,
            canary_outcomes=canary_outcomes,
            share=Share(version.canary_weight, marker) if facts.share_marker else None,
            source_digest=facts.source_digest,
            source=source,
            needs=frozenset(version.needs),
            live_workers=version.replicas,
            hosts=frozenset(facts.hosts),
            busy_hosts=frozenset(facts.busy_hosts),
            workers_too_old=facts.workers_too_old,
            moves=moves,
            decision=Decision(asked.verb, asked.decided_at) if asked.verb and asked.decided_at else None,
        )

    async def _outcomes(
        self, workflow: WorkflowView, version: VersionView, canary: CanaryProgress | None
    ) -> tuple[Outcomes, Outcomes]:
        """Of the runs that the version's canary workers took, and of its other runs."""
        name, hash = workflow.name, version.hash
        if canary is None or hash not in (workflow.current, canary.hash):
            return Outcomes(), Outcomes()
        if canary.source is None:
            return Outcomes(), _counted(await self._store.stats.outcomes(name, hash, canary.since))
        new, old = await self._store.shares.outcomes(name, hash, canary.weight, canary.step_since)
        # Until the share is written, the old source takes these runs.
        return _counted(new) if version.canary_weight == canary.weight else Outcomes(), _counted(old)

    async def _moves(self, workflow: WorkflowView, version: VersionView) -> Moves:
        report = await self._store.moves.report(workflow.name, version.hash, workflow.current)
        reasons = (f"{counted(o.runs, 'run')}, such as {o.example!r}: {o.reason}" for o in report.obstacles)
        return Moves(moved=report.moved, waiting=report.waiting, stayed=report.stayed, reasons=tuple(reasons))


def _counted(counts: stats.Outcomes) -> Outcomes:
    return Outcomes(**msgspec.structs.asdict(counts))


def _assignment(row: assignments.Assignment) -> Assignment:
    return Assignment(row.hash, row.pool, row.workflow_set, row.role, row.replicas, row.since)


def _load(row: assignments.Load) -> Load:
    work = row.work * row.canary_weight / 100 if row.role == "canary" else row.work
    return Load(row.workflow, _assignment(row), row.takes_new_runs, work, frozenset(row.busy_hosts))
