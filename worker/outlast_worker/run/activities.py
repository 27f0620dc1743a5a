"""Executing the activities of one leased run."""

import asyncio
import contextlib
import itertools
import logging
import time
from collections import deque
from collections.abc import Callable

from outlast._engine.execution import Applied, Execution
from outlast._engine.open_effects import OpenEffect
from outlast._model import events as e
from outlast._workflow.attempt import Attempt
from outlast_store.leases.types import Claim, KeyedResult
from outlast_worker.backoff import with_backoff
from outlast_worker.context import WorkerContext
from outlast_worker.telemetry.log_context import attempt_fields, enter_attempt
from outlast_worker.telemetry.traces import RunTrace

logger = logging.getLogger(__name__)

_ATTEMPTS_PER_RUN = 1_000
_OUTCOMES = {e.EffectCompleted: "completed", e.AttemptFailed: "retried", e.EffectFailed: "failed"}


class Activities:
    """Attempts run in tasks of their own, and leave what they have to journal in `reports`."""

    def __init__(self, context: WorkerContext, claim: Claim, wake: Callable[[], None]) -> None:
        self.reports: deque[Applied | Exception] = deque()
        """An exception here is a bug in the worker. The driver raises it, or the run would wait for ever."""
        self.progress: dict[int, e.Json] = {}
        """By effect id, the progress that was last saved to Postgres."""
        self._results: list[KeyedResult] = []
        self._context = context
        self._claim = claim
        self._wake = wake
        self._tasks: dict[int, asyncio.Task[None]] = {}
        self._begun: dict[int, Attempt] = {}
        self._awaiting_commit: dict[int, asyncio.Event] = {}

    def __bool__(self) -> bool:
        return bool(self._tasks)

    def __contains__(self, id: object) -> bool:
        return id in self._tasks

    def start(self, execution: Execution, trace: RunTrace) -> None:
        """Call it only when every event of the execution is committed, since an activity may act on any."""
        startable = execution.open_effects.startable
        for id in list(itertools.islice(startable, _ATTEMPTS_PER_RUN - len(self._tasks))):
            self._tasks[id] = asyncio.create_task(self._perform(execution.started, startable.pop(id), trace))

    def take_results(self) -> list[KeyedResult]:
        results, self._results = self._results, []
        return results

    def committed(self, events: list[e.Event]) -> None:
        if self._awaiting_commit:
            for event in events:
                if isinstance(event, e.AttemptStarted) and event.id in self._awaiting_commit:
                    self._awaiting_commit.pop(event.id).set()

    def stop(self, id: int) -> None:
        """Forgets an attempt, and cancels it unless it is done."""
        self._begun.pop(id, None)
        self.progress.pop(id, None)
        if (task := self._tasks.pop(id, None)) is not None:
            task.cancel()

    def stop_all(self, but_begun: bool = False) -> None:
        for id in [id for id in self._tasks if not (but_begun and id in self._begun)]:
            self.stop(id)

    def unsaved_progress(self) -> dict[int, e.Json]:
        return {
            id: a.progress for id, a in self._begun.items() if a.progress != self.progress.get(id, e.NULL)
        }

    async def save_progress(self) -> None:
        for id, progress in self.unsaved_progress().items():
            await self._context.session.heartbeat(self._claim, id, progress)
            self.progress[id] = progress

    async def _perform(self, run: e.RunStarted, entry: OpenEffect, trace: RunTrace) -> None:
        attempt = Attempt(run, entry, self._context.clock.now)
        activity, id = attempt.activity, entry.request.id
        key, session = activity.policy.key, self._context.session
        try:
            if key is not None and (known := await with_backoff(lambda: session.recall(activity.name, key))):
                self._report(e.EffectCompleted(self._context.clock.now(), id, known))
            elif entry.started:
                self._report(attempt.interrupted())
            elif slots := self._context.slots.needed_by(activity):
                async with contextlib.AsyncExitStack() as held:
                    for slot in slots:
                        await held.enter_async_context(slot)
                    await self._execute(attempt, trace)
            else:
                await self._execute(attempt, trace)
        except Exception as fault:
            self._report(fault)

    async def _execute(self, attempt: Attempt, trace: RunTrace) -> None:
        activity, id = attempt.activity, attempt.request.id
        self._begun[id] = attempt
        attempt.progress = self.progress.get(id, attempt.progress)
        if activity.policy.at_most_once:
            committed = self._awaiting_commit[id] = asyncio.Event()
            self._report(e.AttemptStarted(self._context.clock.now(), id))
            await committed.wait()
        enter_attempt(self._context.log_fields, self._claim, attempt)
        began = time.monotonic()
        with trace.attempting(attempt):
            outcome = await attempt.run(self._context.slots.threads)
            if self._begun.get(id) is not attempt:  # It was stopped.
                return
            trace.attempted(_OUTCOMES[type(outcome)], getattr(outcome, "failure", None))
        metrics = self._context.versions[self._claim.version].metrics
        metrics.observe_attempt(activity.name, _OUTCOMES[type(outcome)], time.monotonic() - began)
        if not isinstance(outcome, e.EffectCompleted):
            # The message may quote a payload, so it goes to the journal only.
            logger.warning("an attempt failed with %s", outcome.failure.type, extra=attempt_fields())
        elif activity.policy.key is not None:
            self._results.append(KeyedResult(activity.name, activity.policy.key, outcome.value))
        self._report(outcome)

    def _report(self, event: Applied | Exception) -> None:
        self.reports.append(event)
        self._wake()
