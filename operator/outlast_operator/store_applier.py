"""Observes and applies the part of a workflow's state that is in Postgres, for every platform alike."""

from collections import defaultdict
from collections.abc import Callable
from datetime import UTC, datetime

import msgspec

from outlast._model.records import VersionView, WorkflowView
from outlast._model.refusals import UnavailableError, UnknownWorkflowError
from outlast_operator import actions as a
from outlast_operator.formatting import counted
from outlast_operator.observed import Decision, Outage, Outcomes, Route, Stored, StoredVersion
from outlast_operator.requeue import Demand
from outlast_operator.status import CanaryProgress, Moves, OldestRun
from outlast_store import Store
from outlast_store.rollouts.decisions import Requests

_ACTOR = "operator"
_NOTHING_ASKED = Requests(None, None, False, False)


class StoreApplier:
    def __init__(self, store: Store) -> None:
        self._store = store

    def on_change(self, listener: Callable[[set[str] | None], None]) -> Callable[[], None]:
        """Calls `listener` with the changed workflows, or None if unknown.

        Returns a function to unsubscribe.
        """
        return self._store.notifications.subscribe("versions", listener)

    async def read(self, workflow: str, canary: CanaryProgress | None) -> tuple[Stored | Outage, datetime]:
        """The stored state and the database's time, which is the clock for timers and canary decisions."""
        try:
            now = (await self._store.rollout_states.identity()).now
            return await self._stored(workflow, canary), now
        except UnavailableError as error:
            return Outage(str(error)), datetime.now(UTC)

    async def demands(self) -> dict[str, dict[str, Demand]]:
        """Each open version's demand for workers, by workflow and hash."""
        demands: defaultdict[str, dict[str, Demand]] = defaultdict(dict)
        for each in await self._store.stats.demand():
            demands[each.workflow][each.hash] = Demand(each.open_runs > 0, each.has_work, each.next_wake)
        return demands

    async def apply(self, workflow: str, action: a.StoreAction) -> None:
        store = self._store
        match action:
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

    async def _stored(self, workflow: str, canary: CanaryProgress | None) -> Stored:
        schedules = await self._store.schedules.read(workflow)
        try:
            view = await self._store.stats.workflow(workflow)
        except UnknownWorkflowError:
            return Stored(schedules=schedules)
        requests = await self._store.rollouts.requests(workflow)
        versions = {
            version.hash: await self._version(
                view, version, requests.get(version.hash, _NOTHING_ASKED), canary
            )
            for version in view.versions
        }
        return Stored(Route(view.current, view.canary, view.weight), versions, schedules)

    async def _version(
        self, workflow: WorkflowView, version: VersionView, asked: Requests, canary: CanaryProgress | None
    ) -> StoredVersion:
        outcomes, moves, oldest = Outcomes(), None, None
        if canary is not None and version.hash in (workflow.current, canary.hash):
            counts = await self._store.stats.outcomes(workflow.name, version.hash, canary.since)
            outcomes = Outcomes(**msgspec.structs.asdict(counts))
        if asked.has_moves and not version.closed and workflow.current not in (None, version.hash):
            moves = await self._moves(workflow, version)
        if version.oldest_run is not None and version.oldest_run_created_at is not None:
            oldest = OldestRun(id=version.oldest_run, since=version.oldest_run_created_at)
        return StoredVersion(
            phase=version.phase,
            closed=version.closed,
            runs=version.runs,
            work=max(version.runnable + version.leased, asked.awaited_by_moves),
            next_wake=version.next_wake,
            last_start=version.last_start,
            oldest_run=oldest,
            changes=version.changes,
            differing_environment=tuple(version.differing_environment),
            outcomes=outcomes,
            moves=moves,
            decision=Decision(asked.verb, asked.decided_at) if asked.verb and asked.decided_at else None,
        )

    async def _moves(self, workflow: WorkflowView, version: VersionView) -> Moves:
        report = await self._store.moves.report(workflow.name, version.hash, workflow.current)
        reasons = (f"{counted(o.runs, 'run')}, such as {o.example!r}: {o.reason}" for o in report.obstacles)
        return Moves(moved=report.moved, waiting=report.waiting, stayed=report.stayed, reasons=tuple(reasons))
