"""Executing the activities of one leased run."""

import asyncio
import functools
import itertools
import logging
import time
from collections import deque
from collections.abc import Callable, Iterable

import msgspec

from outlast._attempts.keyed_results import AmbiguousKeyError, stored_under
from outlast._engine.execution import Applied, Execution
from outlast._engine.open_effects import OpenEffect
from outlast._model import events as e
from outlast._model.tracebacks import type_and_place
from outlast._values.hints import Payload
from outlast._workflow.attempt import NO_PROGRESS, Attempt, Outcome
from outlast_store.leases.types import Claim, KeyedResult
from outlast_worker.context import WorkerContext
from outlast_worker.run.queueing import Queueing
from outlast_worker.settings import CLEANUP_SECONDS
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
        self.progress: dict[int, Payload] = {}
        """By effect id, the progress that was last saved to Postgres."""
        self.results: list[KeyedResult] = []
        """The keyed results that the next commit stores."""
        self._context = context
        self._claim = claim
        self._wake = wake
        self._threads = context.slots.threads
        self._metrics = context.versions[claim.version].metrics
        self.queueing = Queueing(context, claim, wake)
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
            performing = self._perform(execution.started, startable.pop(id), trace)
            self._tasks[id] = asyncio.Task(performing, loop=self._context.loop)

    def executing(self) -> Iterable[int]:
        """The effect ids of the attempts that are past every queue."""
        return self._begun.keys()

    def take_results(self) -> list[KeyedResult]:
        results, self.results = self.results, []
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

    def unsaved_progress(self) -> dict[int, Payload]:
        return {
            id: a.progress
            for id, a in self._begun.items()
            if a.progress != self.progress.get(id, NO_PROGRESS)
        }

    async def save_progress(self) -> None:
        for id, progress in self.unsaved_progress().items():
            await self._context.session.heartbeat(self._claim, id, progress.json, progress.hints)
            self.progress[id] = progress

    async def _perform(self, run: e.RunStarted, entry: OpenEffect, trace: RunTrace) -> None:
        context, id = self._context, entry.request.id
        if run.metadata is not self._claim.metadata is not e.NO_METADATA:  # As in a journal of release 0.1.0.
            run = msgspec.structs.replace(run, metadata=self._claim.metadata)
        attempt, task = Attempt(run, entry, self.queueing, context.clock.now), self._tasks[id]
        activity, key = attempt.activity, attempt.activity.policy.key
        enter_attempt(context.log_fields, self._claim, attempt)
        self.queueing.count_attempts(+1)
        try:
            if key is not None and (known := await context.keyed_results.recall(activity, key)):
                return self._report(e.EffectCompleted(context.clock.now(), id, known.json, known.hints))
            if entry.started:
                return self._report(attempt.interrupted())
            if activity.max_concurrent or not activity.is_async:
                for slots in context.slots.needed_by(activity):
                    if not await attempt.take(slots):
                        return self._conclude(attempt, attempt.expired(), seconds=0)
            await self._execute(attempt, trace)
        except AmbiguousKeyError as error:
            self._conclude(attempt, attempt.failed(error), seconds=0)
        except Exception as fault:
            self._report(fault)
        except (asyncio.CancelledError, GeneratorExit) as error:
            # Unless the attempt was stopped, this came from users' code, and the run needs an outcome.
            if self._tasks.get(id) is task and task.get_loop().is_running():
                self._conclude(attempt, attempt.failed(error), seconds=0)
        finally:
            self.queueing.count_attempts(-1)
            attempt.close()
            if attempt.holds_slots:
                self._warn_if_slots_stay_held(attempt)

    def _warn_if_slots_stay_held(self, attempt: Attempt) -> None:
        warn = functools.partial(
            logger.warning,
            "an attempt that is over still runs, and counts against `max_concurrent` until it stops",
            extra=attempt_fields(),
        )
        attempt.on_release = asyncio.get_running_loop().call_later(CLEANUP_SECONDS, warn).cancel

    async def _execute(self, attempt: Attempt, trace: RunTrace) -> None:
        activity, id = attempt.activity, attempt.request.id
        self._begun[id] = attempt
        attempt.progress = self.progress.get(id, attempt.progress)
        if activity.policy.at_most_once:
            committed = self._awaiting_commit[id] = asyncio.Event()
            self._report(e.AttemptStarted(self._context.clock.now(), id))
            await committed.wait()
        began = time.monotonic()
        outcome = await (self._run_traced(attempt, trace) if trace.exports else attempt.run(self._threads))
        if self._begun.get(id) is attempt:  # Otherwise it was stopped.
            self._conclude(attempt, outcome, time.monotonic() - began)

    async def _run_traced(self, attempt: Attempt, trace: RunTrace) -> Outcome:
        with trace.attempting(attempt):
            outcome = await attempt.run(self._threads)
            if self._begun.get(attempt.request.id) is attempt:
                trace.attempted(_OUTCOMES[type(outcome)], getattr(outcome, "failure", None))
        return outcome

    def _conclude(self, attempt: Attempt, outcome: Outcome, seconds: float) -> None:
        activity = attempt.activity
        self._metrics.observe_attempt(activity.name, _OUTCOMES[type(outcome)], seconds)
        if not isinstance(outcome, e.EffectCompleted):
            # The message may quote a payload, so it goes to the journal only.
            logger.warning(
                "an attempt failed with %s", type_and_place(outcome.failure), extra=attempt_fields()
            )
        elif (key := activity.policy.key) is not None:
            self.results += (
                KeyedResult(name, key, outcome.value, outcome.hints) for name in stored_under(activity)
            )
        self._report(outcome)

    def _report(self, event: Applied | Exception) -> None:
        self.reports.append(event)
        self._wake()
