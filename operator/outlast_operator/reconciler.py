"""Observe, plan, apply: one serial loop for each workflow, the same on a cluster and on a laptop."""

import asyncio
import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from outlast_operator.actions import Action, Assign, PlatformAction, WriteStatus, WriteVersionStatus, key_of
from outlast_operator.applier import Applier, SetApplier
from outlast_operator.failures import Failures
from outlast_operator.loops import Loops, Pass, PassListener
from outlast_operator.observed import Desired, Observed, Platform, Stored
from outlast_operator.planner import plan
from outlast_operator.requeue import Demand, needs_reconcile, requeue_after
from outlast_operator.set_reconciler import SetReconciler
from outlast_operator.store_applier import StoreApplier
from outlast_store import Store

logger = logging.getLogger(__name__)

_DEMAND_POLL_SECONDS = 0.5


@dataclass(frozen=True)
class _Seen:
    generation: int
    observed: Observed
    sets: frozenset[str]
    """The sets that it belongs to, or whose workers it uses."""


class Reconciler(Loops):
    def __init__(
        self,
        store: Store,
        applier: Applier,
        on_pass: PassListener | None = None,
        sets: SetApplier | None = None,
    ) -> None:
        super().__init__("workflow", on_pass)
        self._store_applier = StoreApplier(store)
        self._applier = applier
        self._sets = (
            SetReconciler(self._store_applier, sets, self._on_notification, on_pass) if sets else None
        )
        self._resources: dict[str, str] = {}
        """Each workflow's resource, by its name in Postgres. The two differ for some members of sets."""
        self._last_seen: dict[str, _Seen] = {}
        self._passed: set[str] = set()
        """The workflows, by their names in Postgres, that have had a pass since the last poll."""

    def enqueue_set(self, name: str) -> None:
        if self._sets is not None:
            self._sets.enqueue(name)

    async def run(self) -> None:
        """Reconciles queued workflows and sets until cancelled."""
        stop_notifications = self._store_applier.on_change(self._on_notification)
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._poll_demand())
                if self._sets is not None:
                    tasks.create_task(self._sets.run())
                await super().run()
        finally:
            stop_notifications()

    def _on_notification(self, workflows: set[str] | None) -> None:
        for name in self._queued.keys() if workflows is None else map(self._resource_of, workflows):
            if name in self._queued:
                self._queued[name].set()

    def _resource_of(self, workflow: str) -> str:
        return self._resources.get(workflow, workflow)

    def _forget(self, name: str) -> None:
        self._resources = {workflow: each for workflow, each in self._resources.items() if each != name}
        if (seen := self._last_seen.pop(name, None)) is not None:
            self._tell_sets(seen.sets)

    def _tell_sets(self, names: Iterable[str]) -> None:
        for name in names:
            self.enqueue_set(name)

    async def _pass(self, name: str, failures: Failures, done: Pass) -> bool:
        seen = await self._applier.observe(name)
        if seen is None:
            return True
        desired, platform = seen
        workflow, before = desired.workflow, self._last_seen.get(name)
        self._resources[workflow] = name
        if before is not None and before.generation != desired.generation:
            failures.forget_refusals()  # A person who has changed the spec may have cured their cause too.
        stored, now = await self._store_applier.read(workflow, platform)
        observed = Observed(platform, stored, failures.observe(done.failed))
        actions = plan(desired, observed, now)
        sets = _sets_of(desired, observed, actions)
        self._last_seen[name] = _Seen(desired.generation, observed, sets)
        if before is None:
            self._tell_sets(sets)
        for action in actions:
            if not await self._attempt(name, key_of(action), self._apply(desired, action), failures, done):
                return False
            self._tell_sets(sets)
            done.applied.append(action)
            platform = _with_status_written(platform, action)
        # Whatever was due for another try has now succeeded, or is no longer wanted.
        due = [key for key, failure in observed.failures.items() if not failure.held]
        failures.forget(due)
        observed = Observed(platform, stored)
        self._last_seen[name] = _Seen(desired.generation, observed, sets)
        self._passed.add(workflow)
        done.recovered, done.wait = bool(due), requeue_after(desired, observed, now).total_seconds()
        return True

    async def _apply(self, desired: Desired, action: Action) -> None:
        if isinstance(action, PlatformAction):
            await self._applier.apply(desired.name, action)
        else:
            await self._store_applier.apply(desired.workflow, action)

    async def _poll_demand(self) -> None:
        """Polls all workflows with one query, so that a parked workflow needs no polling of its own."""
        before: Mapping[str, Mapping[str, Demand]] | None = {}
        while True:
            await asyncio.sleep(_DEMAND_POLL_SECONDS)
            try:
                demands = await self._store_applier.demands()
            except Exception as error:
                logger.debug("cannot read the demand for workers: %r", error)
                demands = None
            # Postgres has gone or come back, which each workflow's own pass reports.
            if (demands is None) != (before is None):
                self._on_notification(None)
            elif demands is not None and before is not None:
                self._on_notification(set() if demands is before else before.keys() - demands.keys())
                passed, self._passed = self._passed, set()
                for workflow in passed if demands is before else demands:
                    seen = self._last_seen.get(self._resource_of(workflow))
                    if seen and needs_reconcile(seen.observed, demands.get(workflow, {})):
                        self.enqueue(self._resource_of(workflow))
            before = demands


def _sets_of(desired: Desired, observed: Observed, actions: Sequence[Action]) -> frozenset[str]:
    assigned = observed.store.assignments if isinstance(observed.store, Stored) else ()
    asked = (each.source.workflow_set for each in actions if isinstance(each, Assign))
    names = (desired.spec.workflow_set, *(each.workflow_set for each in assigned), *asked)
    return frozenset(filter(None, names))


def _with_status_written(platform: Platform, action: Action) -> Platform:
    """`platform` with the action's status applied, since the requeue delay depends on the new status."""
    match action:
        case WriteStatus():
            return replace(platform, status=action.status)
        case WriteVersionStatus(hash, status) if hash in platform.records:
            record = replace(platform.records[hash], status=status)
            return replace(platform, records={**platform.records, hash: record})
        case _:
            return platform
