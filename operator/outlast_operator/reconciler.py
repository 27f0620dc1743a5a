"""Observe, plan, apply: one serial loop for each workflow, the same on a cluster and on a laptop."""

import asyncio
import logging
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TypeAlias

from outlast_operator.actions import Action, PlatformAction, WriteStatus, WriteVersionStatus
from outlast_operator.applier import Applier
from outlast_operator.observed import Observed, Platform
from outlast_operator.planner import plan
from outlast_operator.requeue import needs_reconcile, requeue_after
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


class Reconciler:
    def __init__(self, store: Store, applier: Applier, on_pass: PassListener | None = None) -> None:
        self._store_applier = StoreApplier(store)
        self._applier = applier
        self._on_pass = on_pass
        self._queued: dict[str, asyncio.Event] = {}
        self._new: asyncio.Queue[str] = asyncio.Queue()
        self._last_seen: dict[str, Observed] = {}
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
        for workflow, queued in self._queued.items():
            if workflows is None or workflow in workflows:
                queued.set()

    async def _reconcile_loop(self, workflow: str) -> None:
        queued = self._queued[workflow]
        backoff = _FIRST_BACKOFF_SECONDS
        while True:
            queued.clear()
            try:
                wait = await self._converge(workflow)
                backoff = _FIRST_BACKOFF_SECONDS
            except Exception as error:
                logger.warning("reconciling failed: %r", error, extra={"workflow": workflow})
                wait, backoff = backoff, min(backoff * 2, _MAX_BACKOFF_SECONDS)
            if wait is None and not queued.is_set():
                del self._queued[workflow]
                self._last_seen.pop(workflow, None)
                return
            with suppress(TimeoutError):
                async with asyncio.timeout(wait):
                    await queued.wait()

    async def _converge(self, workflow: str) -> float | None:
        """Repeats passes while they make changes.

        Returns the requeue delay, or None if the workflow is gone.
        """
        before: list[Action] = []
        for _ in range(_PASSES_IN_A_ROW):
            applied: list[Action] = []
            began, failure = time.monotonic(), None
            try:
                async with self._pass_slots, asyncio.timeout(_PASS_SECONDS):
                    wait = await self._pass(workflow, applied)
            except Exception as error:
                failure = error
                raise
            finally:
                if self._on_pass is not None:
                    self._on_pass(workflow, time.monotonic() - began, applied, failure)
            # Run counts change at every pass under load, so writing only status does not cause another.
            if applied == before or all(
                isinstance(each, WriteStatus | WriteVersionStatus) for each in applied
            ):
                break
            before = applied
        return wait

    async def _pass(self, workflow: str, applied: list[Action]) -> float | None:
        seen = await self._applier.observe(workflow)
        if seen is None:
            return None
        desired, platform = seen
        stored, now = await self._store_applier.read(workflow, platform.status.canary)
        for action in plan(desired, Observed(platform, stored), now):
            if isinstance(action, PlatformAction):
                await self._applier.apply(workflow, action)
            else:
                await self._store_applier.apply(workflow, action)
            applied.append(action)
            platform = _with_status_written(platform, action)
        observed = self._last_seen[workflow] = Observed(platform, stored)
        return requeue_after(desired, observed, now).total_seconds()

    async def _poll_demand(self) -> None:
        """Polls all workflows with one query, so that a parked workflow needs no polling of its own."""
        while True:
            await asyncio.sleep(_DEMAND_POLL_SECONDS)
            try:
                by_workflow = await self._store_applier.demands()
            except Exception as error:  # Each workflow's own pass reports it, in status or in the log.
                logger.debug("cannot read the demand for workers: %r", error)
                continue
            for workflow, demands in by_workflow.items():
                if workflow in self._last_seen and needs_reconcile(self._last_seen[workflow], demands):
                    self.enqueue(workflow)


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
