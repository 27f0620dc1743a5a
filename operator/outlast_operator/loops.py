"""One serial loop of passes for each resource of a kind, with backoff from what fails."""

import asyncio
import logging
import time
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TypeAlias

from outlast._model.refusals import UnavailableError
from outlast_operator.actions import WriteStatus, WriteVersionStatus
from outlast_operator.applier import PlatformUnavailableError
from outlast_operator.backoff import Backoff
from outlast_operator.failures import Failures
from outlast_operator.observed import ActionKey
from outlast_operator.sets.actions import WriteSetStatus

logger = logging.getLogger(__name__)

PassListener: TypeAlias = Callable[[str, float, Sequence[object], Exception | None], None]
"""Called after each pass with the resource, its duration in seconds, the applied actions, and any error."""

_PASSES_AT_ONCE = 8
_PASS_SECONDS = 120
_FIRST_BACKOFF_SECONDS = 0.25
_MAX_BACKOFF_SECONDS = 15
_PASSES_IN_A_ROW = 4
_UNSETTLED_SECONDS = 1
_STATUS_WRITES = (WriteStatus, WriteVersionStatus, WriteSetStatus)


@dataclass
class Pass:
    applied: list[object] = field(default_factory=list)
    failed: set[ActionKey] = field(default_factory=set)
    error: Exception | None = None
    recovered: bool = False
    """An action that status reports as failing no longer fails."""
    wait: float | None = None
    """The requeue delay, or None if the resource is gone."""


class Loops(ABC):
    def __init__(self, noun: str, on_pass: PassListener | None) -> None:
        """`noun` is the field that names the resource in the log."""
        self._noun = noun
        self._on_pass = on_pass
        self._queued: dict[str, asyncio.Event] = {}
        self._new: asyncio.Queue[str] = asyncio.Queue()
        self._pass_slots = asyncio.Semaphore(_PASSES_AT_ONCE)

    def enqueue(self, name: str) -> None:
        """Queues the resource for reconciling. Any number of calls during a pass cause one more pass."""
        if name not in self._queued:
            self._queued[name] = asyncio.Event()
            self._new.put_nowait(name)
        self._queued[name].set()

    async def run(self) -> None:
        """Reconciles queued resources until cancelled."""
        try:
            async with asyncio.TaskGroup() as tasks:
                while True:
                    tasks.create_task(self._reconcile_loop(await self._new.get()))
        finally:
            names, self._queued, self._new = self._queued, {}, asyncio.Queue()
            for name in names:
                self.enqueue(name)

    @abstractmethod
    async def _pass(self, name: str, failures: Failures, done: Pass) -> bool:
        """False if an action failed. The rest of the plan may depend on it, so the pass must plan again."""

    @abstractmethod
    def _forget(self, name: str) -> None:
        """Called once the resource is gone."""

    async def _attempt(
        self, name: str, key: ActionKey, applying: Awaitable[None], failures: Failures, done: Pass
    ) -> bool:
        """Whether the action succeeded. A failure is recorded for the next plan."""
        try:
            await applying
        except (PlatformUnavailableError, UnavailableError):
            raise
        except Exception as error:
            logger.warning("%s failed: %r", key.action, error, extra={self._noun: name})
            failures.record(key, error)
            done.failed.add(key)
            done.error = error
            return False
        return True

    async def _reconcile_loop(self, name: str) -> None:
        queued, failures = self._queued[name], Failures()
        backoff = Backoff(_FIRST_BACKOFF_SECONDS, _MAX_BACKOFF_SECONDS)
        while True:
            queued.clear()
            try:
                wait = await self._converge(name, failures)
            except Exception as error:
                logger.warning("reconciling failed: %r", error, extra={self._noun: name})
                await asyncio.sleep(backoff.fail())
                continue
            backoff.reset()
            if wait is None and not queued.is_set():
                del self._queued[name]
                self._forget(name)
                return
            if wait is not None and (next_try := failures.next_try()) is not None:
                wait = min(wait, next_try)
            with suppress(TimeoutError):
                async with asyncio.timeout(wait):
                    await queued.wait()

    async def _converge(self, name: str, failures: Failures) -> float | None:
        """Repeats passes while they make changes.

        Returns the requeue delay, or None if the resource is gone.
        """
        before: list[object] = []
        for _ in range(_PASSES_IN_A_ROW):
            done, began = Pass(), time.monotonic()
            try:
                async with self._pass_slots, asyncio.timeout(_PASS_SECONDS):
                    while not await self._pass(name, failures, done):
                        pass
            except Exception as error:
                done.error = error
                raise
            finally:
                if self._on_pass is not None:
                    self._on_pass(name, time.monotonic() - began, done.applied, done.error)
            # Run counts change at every pass under load, so writing only status does not cause another.
            only_status = all(isinstance(each, _STATUS_WRITES) for each in done.applied)
            if done.applied == before or (only_status and not done.recovered):
                return done.wait
            before = done.applied
        return done.wait and min(done.wait, _UNSETTLED_SECONDS)
