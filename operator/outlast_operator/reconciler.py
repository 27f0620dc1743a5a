"""Observe, plan, apply: one serial loop for each workflow, the same on a cluster and on a laptop."""

import asyncio
import logging
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import TypeAlias

from outlast._model.refusals import UnavailableError
from outlast_operator.actions import Action, PlatformAction, WriteStatus, WriteVersionStatus, key_of
from outlast_operator.applier import Applier, PlatformUnavailableError
from outlast_operator.backoff import Backoff
from outlast_operator.failures import Failures
from outlast_operator.observed import ActionKey, Observed, Platform
from outlast_operator.planner import plan
from outlast_operator.requeue import Demand, needs_reconcile, requeue_after
from outlast_operator.store_applier import StoreApplier
from outlast_store import Store

logger = logging.getLogger(__name__)

PassListener: TypeAlias = Callable[[str, float, Sequence[Action], Exception | None], None]
"""Called after each pass with the workflow, its duration in seconds, the applied actions, and any error."""

_DEMAND_POLL_SECONDS = 0.5
_PASSES_AT_ONCE = 8
_PASS_SECONDS = 120
_FIRST_BACKOFF_SECONDS = 0.25
_MAX_BACKOFF_SECONDS = 15
_PASSES_IN_A_ROW = 4
_UNSETTLED_SECONDS = 1


@dataclass
class _Pass:
    applied: list[Action] = field(default_factory=list)
    failed: set[ActionKey] = field(default_factory=set)
    error: Exception | None = None
    recovered: bool = False
    """An action that status reports as failing no longer fails."""
    wait: float | None = None
    """The requeue delay, or None if the workflow is gone."""


@dataclass(frozen=True)
class _Seen:
    generation: int
    observed: Observed


class Reconciler:
    def __init__(self, store: Store, applier: Applier, on_pass: PassListener | None = None) -> None:
        self._store_applier = StoreApplier(store)
        self._applier = applier
        self._on_pass = on_pass
        self._queued: dict[str, asyncio.Event] = {}
        self._new: asyncio.Queue[str] = asyncio.Queue()
        self._last_seen: dict[str, _Seen] = {}
        self._passed: set[str] = set()
        """The workflows that have had a pass since the last poll."""
        self._pass_slots = asyncio.Semaphore(_PASSES_AT_ONCE)

    def enqueue(self, workflow: str) -> None:
        """Queues the workflow for reconciling. Any number of calls during a pass cause one more pass."""
        if workflow not in self._queued:
            self._queued[workflow] = asyncio.Event()
            self._new.put_nowait(workflow)
        self._queued[workflow].set()

    async def run(self) -> None:
        """Reconciles queued workflows until cancelled."""
        stop_notifications = self._store_applier.on_change(self._on_notification)
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._poll_demand())
                while True:
                    tasks.create_task(self._reconcile_loop(await self._new.get()))
        finally:
            stop_notifications()
            workflows, self._queued, self._new = self._queued, {}, asyncio.Queue()
            for workflow in workflows:
                self.enqueue(workflow)

    def _on_notification(self, workflows: set[str] | None) -> None:
        for workflow in self._queued.keys() if workflows is None else self._queued.keys() & workflows:
            self._queued[workflow].set()

    async def _reconcile_loop(self, workflow: str) -> None:
        queued, failures = self._queued[workflow], Failures()
        backoff = Backoff(_FIRST_BACKOFF_SECONDS, _MAX_BACKOFF_SECONDS)
        while True:
            queued.clear()
            try:
                wait = await self._converge(workflow, failures)
            except Exception as error:
                logger.warning("reconciling failed: %r", error, extra={"workflow": workflow})
                await asyncio.sleep(backoff.fail())
                continue
            backoff.reset()
            if wait is None and not queued.is_set():
                del self._queued[workflow]
                self._last_seen.pop(workflow, None)
                return
            if wait is not None and (next_try := failures.next_try()) is not None:
                wait = min(wait, next_try)
            with suppress(TimeoutError):
                async with asyncio.timeout(wait):
                    await queued.wait()

    async def _converge(self, workflow: str, failures: Failures) -> float | None:
        """Repeats passes while they make changes.

        Returns the requeue delay, or None if the workflow is gone.
        """
        before: list[Action] = []
        for _ in range(_PASSES_IN_A_ROW):
            done, began = _Pass(), time.monotonic()
            try:
                async with self._pass_slots, asyncio.timeout(_PASS_SECONDS):
                    while not await self._plan_and_apply(workflow, failures, done):
                        pass
            except Exception as error:
                done.error = error
                raise
            finally:
                if self._on_pass is not None:
                    self._on_pass(workflow, time.monotonic() - began, done.applied, done.error)
            # Run counts change at every pass under load, so writing only status does not cause another.
            only_status = all(isinstance(each, WriteStatus | WriteVersionStatus) for each in done.applied)
            if done.applied == before or (only_status and not done.recovered):
                return done.wait
            before = done.applied
        return done.wait and min(done.wait, _UNSETTLED_SECONDS)

    async def _plan_and_apply(self, workflow: str, failures: Failures, done: _Pass) -> bool:
        """False if an action failed. The rest of the plan may depend on it, so the pass must plan again."""
        seen = await self._applier.observe(workflow)
        if seen is None:
            return True
        desired, platform = seen
        if workflow in self._last_seen and self._last_seen[workflow].generation != desired.generation:
            failures.forget_refusals()  # A person who has changed the spec may have cured their cause too.
        stored, now = await self._store_applier.read(workflow, platform)
        observed = Observed(platform, stored, failures.observe(done.failed))
        self._last_seen[workflow] = _Seen(desired.generation, observed)
        for action in plan(desired, observed, now):
            try:
                await self._apply(workflow, action)
            except (PlatformUnavailableError, UnavailableError):
                raise
            except Exception as error:
                logger.warning("%s failed: %r", type(action).__name__, error, extra={"workflow": workflow})
                failures.record(key_of(action), error)
                done.failed.add(key_of(action))
                done.error = error
                return False
            done.applied.append(action)
            platform = _with_status_written(platform, action)
        # Whatever was due for another try has now succeeded, or is no longer wanted.
        due = [key for key, failure in observed.failures.items() if not failure.held]
        failures.forget(due)
        observed = Observed(platform, stored)
        self._last_seen[workflow] = _Seen(desired.generation, observed)
        self._passed.add(workflow)
        done.recovered, done.wait = bool(due), requeue_after(desired, observed, now).total_seconds()
        return True

    async def _apply(self, workflow: str, action: Action) -> None:
        if isinstance(action, PlatformAction):
            await self._applier.apply(workflow, action)
        else:
            await self._store_applier.apply(workflow, action)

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
                    seen = self._last_seen.get(workflow)
                    if seen and needs_reconcile(seen.observed, demands.get(workflow, {})):
                        self.enqueue(workflow)
            before = demands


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
