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
from outlast_operator.pace import is_stirred, next_look
from outlast_operator.planner import plan
from outlast_operator.registry import Registry
from outlast_store import Store

logger = logging.getLogger(__name__)

PassListener: TypeAlias = Callable[[str, float, Sequence[Action], Exception | None], None]
"""Told the workflow, the seconds that the pass took, the actions that it applied, and what ended it early."""

_PULSE_SECONDS = 0.5
_PASSES_AT_ONCE = 8
_PASS_SECONDS = 120
_FIRST_RETRY_SECONDS = 0.25
_LAST_RETRY_SECONDS = 15
_PASSES_IN_A_ROW = 4


class Reconciler:
    def __init__(self, store: Store, applier: Applier, on_pass: PassListener | None = None) -> None:
        self._registry = Registry(store)
        self._applier = applier
        self._on_pass = on_pass
        self._pokes: dict[str, asyncio.Event] = {}
        self._new: asyncio.Queue[str] = asyncio.Queue()
        self._last_seen: dict[str, Observed] = {}
        self._turns = asyncio.Semaphore(_PASSES_AT_ONCE)

    def poke(self, workflow: str) -> None:
        """Something about the workflow may have changed. Pokes that come during a pass cause one more."""
        if workflow not in self._pokes:
            self._pokes[workflow] = asyncio.Event()
            self._new.put_nowait(workflow)
        self._pokes[workflow].set()

    async def run(self) -> None:
        """Until cancelled."""
        stop_notifications = self._registry.on_change(self._on_notification)
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._follow_pulses())
                while True:
                    tasks.create_task(self._tend(await self._new.get()))
        finally:
            stop_notifications()
            workflows, self._pokes, self._new = self._pokes, {}, asyncio.Queue()
            for workflow in workflows:
                self.poke(workflow)

    def _on_notification(self, workflows: set[str] | None) -> None:
        for workflow, poked in self._pokes.items():
            if workflows is None or workflow in workflows:
                poked.set()

    async def _tend(self, workflow: str) -> None:
        poked = self._pokes[workflow]
        retry = _FIRST_RETRY_SECONDS
        while True:
            poked.clear()
            try:
                wait = await self._converge(workflow)
                retry = _FIRST_RETRY_SECONDS
            except Exception as error:
                logger.warning("reconciling failed: %r", error, extra={"workflow": workflow})
                wait, retry = retry, min(retry * 2, _LAST_RETRY_SECONDS)
            if wait is None and not poked.is_set():
                del self._pokes[workflow]
                self._last_seen.pop(workflow, None)
                return
            with suppress(TimeoutError):
                async with asyncio.timeout(wait):
                    await poked.wait()

    async def _converge(self, workflow: str) -> float | None:
        """The seconds until the next look, or None once the workflow is gone."""
        before: list[Action] = []
        for _ in range(_PASSES_IN_A_ROW):
            applied: list[Action] = []
            began, failure = time.monotonic(), None
            try:
                async with self._turns, asyncio.timeout(_PASS_SECONDS):
                    wait = await self._pass(workflow, applied)
            except Exception as error:
                failure = error
                raise
            finally:
                if self._on_pass is not None:
                    self._on_pass(workflow, time.monotonic() - began, applied, failure)
            # Run counts change at every pass under load, so a status alone calls for no second look.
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
        wanted, platform = seen
        stored, now = await self._registry.read(workflow, platform.status.canary)
        for action in plan(wanted, Observed(platform, stored), now):
            if isinstance(action, PlatformAction):
                await self._applier.apply(workflow, action)
            else:
                await self._registry.apply(workflow, action)
            applied.append(action)
            platform = _once_written(platform, action)
        observed = self._last_seen[workflow] = Observed(platform, stored)
        return next_look(wanted, observed, now).total_seconds()

    async def _follow_pulses(self) -> None:
        """One query serves every workflow, so a parked one costs nothing of its own."""
        while True:
            await asyncio.sleep(_PULSE_SECONDS)
            try:
                by_workflow = await self._registry.pulses()
            except Exception as error:  # Each workflow's own pass reports it, in status or in the log.
                logger.debug("no pulse: %r", error)
                continue
            for workflow, pulses in by_workflow.items():
                if workflow in self._last_seen and is_stirred(self._last_seen[workflow], pulses):
                    self.poke(workflow)


def _once_written(platform: Platform, action: Action) -> Platform:
    """When to look again depends on the status that was just written."""
    match action:
        case WriteStatus():
            return replace(platform, status=action.status)
        case WriteVersionStatus(hash, status) if hash in platform.records:
            record = replace(platform.records[hash], status=status)
            return replace(platform, records={**platform.records, hash: record})
        case _:
            return platform
