"""Does the work of Postgres and of a worker, for runs that live in one process.

`tests/behaviour` holds this to what those two do.
"""

import asyncio
import contextlib
import heapq
import itertools
import secrets
import time
from collections.abc import Iterable
from typing import Any

import msgspec

from outlast._attempts import sentry
from outlast._definitions.workflow import WorkflowDefinition
from outlast._engine import run_warnings
from outlast._engine.checkpoints import pause_after
from outlast._engine.execution import Applied, Execution
from outlast._engine.failures import cancelled_before_start
from outlast._engine.misfits import SignalRefused
from outlast._engine.open_effects import Unread
from outlast._engine.run_warnings import LOST_CANCEL
from outlast._memory.attempts import Attempts
from outlast._memory.outbound import Outbound
from outlast._memory.requests import MemoryRequests
from outlast._memory.runs import MemoryRun
from outlast._model import events as e
from outlast._model.checkpoint import Checkpoint
from outlast._model.messages import misfit, quoted
from outlast._model.records import RunWarning
from outlast._model.refusals import (
    ConflictError,
    UnknownWorkflowError,
)
from outlast._model.rules import LATEST_RULES
from outlast._model.status import cascades
from outlast._model.unread import is_unknown, warning_of
from outlast._snapshot.document import SetAsideSignal
from outlast._values.hints import Payload


class MemoryPlatform:
    """Reads the real clock, but waits for a timer only while an activity is in flight."""

    def __init__(
        self, workflows: Iterable[WorkflowDefinition[..., Any]] = (), checkpoint: Checkpoint = "none"
    ) -> None:
        self.workflows = {workflow.name: workflow for workflow in workflows}
        self.runs: dict[str, MemoryRun] = {}
        self.checkpoint = checkpoint
        self.paused_at: str | None = None
        """The checkpoint at which all runs are paused."""
        self.attempts = Attempts(self)
        self.requests = MemoryRequests(self.now, self.post)
        self.changed = asyncio.Event()
        """Set when a run gets an input or an attempt stops being active."""
        self._outbound = Outbound(self)
        self._runnable: dict[MemoryRun, None] = {}
        self._alarms: list[tuple[int, int, MemoryRun]] = []  # A heap, with stale entries left in.
        self._alarm_order = itertools.count()

    def now(self) -> int:
        return time.time_ns() // 1_000_000

    def start(
        self,
        workflow: WorkflowDefinition[..., Any],
        input: Payload,
        id: str,
        version: str,
        depth: int = 0,
        metadata: e.Json = e.NO_METADATA,
    ) -> MemoryRun:
        run = self.runs[id] = MemoryRun(id, workflow, Execution(workflow))
        seed = self._seed(id, 0)
        rules = LATEST_RULES.number
        run.opening = e.RunStarted(
            self.now(), id, workflow.name, version, input.json, seed, rules, depth=depth, hints=input.hints
        )
        if metadata != e.NO_METADATA:
            run.opening = msgspec.structs.replace(run.opening, metadata=metadata)
        self.post(run, run.opening)
        if workflow.timeout is not None:
            run.deadline = self.now() + round(workflow.timeout * 1000)
        return run

    def forget(self, run: MemoryRun) -> None:
        """Undoes the start of a run that has not begun, since the request that it was for is refused."""
        del self.runs[run.id]
        run.inputs.clear()
        run.deadline = None
        run.execution.close()

    def post(self, run: MemoryRun, event: Applied) -> None:
        """Puts an event in the run's inbox."""
        run.inputs.append((next(run.arrivals), event))
        self.wake(run)

    def signal(self, run: MemoryRun, name: str, payload: Payload) -> None:
        run.receive(name, payload, self.now())
        if not run.execution.open_effects.waits_for(name) and is_unknown(name, run.signal_patterns):
            _log(run, warning_of(name, "unknown_name", run.signal_patterns))
        self.wake(run)

    def wake(self, run: MemoryRun) -> None:
        self._runnable[run] = None
        self.changed.set()

    async def settle(self) -> None:
        """Returns when nothing more can happen until time passes or something comes from outside."""
        while True:
            self.changed.clear()
            if self.attempts.fault is not None:
                raise self.attempts.fault
            while (alarm := self.next_alarm()) is not None and alarm <= self.now():
                self._runnable[heapq.heappop(self._alarms)[2]] = None
            if self._runnable:
                runnable, self._runnable = self._runnable, {}
                for run in runnable:
                    self._advance(run)
                await asyncio.sleep(0)
            elif self.attempts.busy:
                await self._wait_for_activities(alarm)
            else:
                return

    def next_alarm(self) -> int | None:
        while self._alarms:
            due, _, run = self._alarms[0]
            if self._alarm_of(run) == due:
                return due
            heapq.heappop(self._alarms)
        return None

    async def aclose(self) -> None:
        """As `close`, but it waits for the resources to close."""
        for run in self.runs.values():
            self.attempts.stop_all(run)
        try:
            await self.attempts.close_resources()
        finally:
            self.close()

    def close(self) -> None:
        for run in self.runs.values():
            self.attempts.stop_all(run)
            run.execution.close()
        self.attempts.close()

    # Subclasses override these.

    def _seed(self, run_id: str, generation: int) -> str:
        return secrets.token_hex(16)

    async def _wait_for_activities(self, alarm: int | None) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(None if alarm is None else (alarm - self.now()) / 1000):
                await self.changed.wait()

    def _after_batch(self, run: MemoryRun) -> None:
        pass

    def refuse_child(self, child: e.ChildStarted, known: bool) -> e.Failure | None:
        if not known:
            problem = f"no version of {quoted(child.name)} takes new runs; pass it in `workflows`"
            return e.Failure(UnknownWorkflowError.__name__, problem)
        if child.run_id in self.runs:
            return e.Failure(ConflictError.__name__, f"the run id {quoted(child.run_id)} is taken")
        return None

    # Advancing one run.

    def _advance(self, run: MemoryRun) -> None:
        while not run.ending:
            if self.paused_at is None:
                self._outbound.send(run)
            if (found := self._next_input(run)) is None:
                if self.paused_at is None:
                    self.attempts.start_due(run)
                if (alarm := self._alarm_of(run)) is not None:
                    heapq.heappush(self._alarms, (alarm, next(self._alarm_order), run))
                return
            event, signal = found
            try:
                self.apply(run, event)
            except SignalRefused as refused:
                self._set_aside(run, signal or _as_signal(event), refused)

    def _set_aside(self, run: MemoryRun, signal: Unread, refused: SignalRefused) -> None:
        name, reason, ticket = refused.name, refused.reason, signal.ticket
        run.set_aside.append(
            SetAsideSignal(name, signal.payload, signal.received_at, ticket=ticket, reason=reason)
        )
        _log(run, warning_of(name, "refused"))
        if ticket:
            self.requests.answer(run, ticket, misfit(reason))

    def _next_input(self, run: MemoryRun) -> tuple[Applied, Unread | None] | None:
        """With an input comes the signal that it delivers, if any."""
        if run.execution.awaits_resume and self.paused_at is None:
            return e.RunResumed(self.now()), None
        if run.inputs and (self.paused_at is not None or not run.signal_comes_first()):
            event = run.inputs.popleft()[1]
            if isinstance(event, e.RunStarted) and event.generation == 0 and (cancel := run.cancel_request()):
                return cancelled_before_start(self.now(), cancel), None
            return event, None
        if self.paused_at is not None:
            return None
        now = self.now()
        if answer := run.execution.open_effects.next_answer(now, run.signals):
            return answer
        if run.times_out_at is not None and run.times_out_at <= now:
            return e.CancelRequested(now, timed_out=True), None
        return None

    def _alarm_of(self, run: MemoryRun) -> int | None:
        if run.ending or self.paused_at is not None:
            return None
        return min(
            (t for t in (run.execution.open_effects.next_alarm(), run.times_out_at) if t is not None),
            default=None,
        )

    def apply(self, run: MemoryRun, event: Applied) -> None:
        """Journals an event at once, ahead of the run's inbox."""
        answered = run.execution.open_effects.by_id.get(getattr(event, "id", -1))
        batch = run.execution.apply(event)
        if not batch:
            return
        run.journal += batch
        self.paused_at = self.paused_at or pause_after(batch, answered, self.checkpoint)
        run.outbound += run.execution.outbound_in(batch)
        for written in batch:
            if isinstance(written, e.StatePublished):
                run.state = written.value
            elif isinstance(written, e.RequestAnswered):
                self.requests.answer(
                    run, written.ticket, written.failure or Payload(written.value, written.hints)
                )
            elif isinstance(written, e.Answer | e.EffectCancelled | e.AttemptFailed):
                self.attempts.stop(run, written.id)
        self._after_batch(run)
        if run.ending:
            self._end(run, run.ending)

    def _end(self, run: MemoryRun, ending: e.Ending) -> None:
        self._outbound.send(run)
        self.attempts.stop_all(run)
        run.journal[-1] = run.execution.with_late_results(ending, (event for _, event in run.inputs))
        warnings = run.execution.warnings.current()
        run.execution.close()
        if isinstance(ending, e.RunContinued):
            run.lost_cancel |= LOST_CANCEL in warnings
            self._continue(run, ending)
            return
        run.last_warnings = warnings
        version = run.opening.version if run.opening else run.execution.started.version
        sentry.report_ending(run.id, run.workflow.name, version, ending)
        self.requests.run_ended(run)
        for warning in run.signal_warnings():
            if warning.kind == "unread_signal":
                _log(run, warning)
        if cascades(ending):
            for child in run.children.values():
                if child.started_by and not child.started_by.detached:
                    self.post(child, e.CancelRequested(self.now(), "its parent was cancelled"))
        if run.parent:
            del run.parent.children[run.id]
            self.answer_parent(run)

    def answer_parent(self, child: MemoryRun) -> None:
        ending, now = child.ending, self.now()
        assert child.parent and child.started_by and ending and not isinstance(ending, e.RunContinued)
        if isinstance(ending, e.RunCompleted):
            self.post(child.parent, e.EffectCompleted(now, child.started_by.id, ending.result, ending.hints))
        else:
            self.post(child.parent, e.EffectFailed(now, child.started_by.id, ending.failure))

    def restart(self, run: MemoryRun, journal: list[e.Event]) -> None:
        """Gives the run another journal, as a retry does."""
        self.attempts.stop_all(run)
        run.execution.close()
        run.execution, run.journal, run.base = Execution(run.workflow), journal, None
        run.execution.replay(journal)
        self.wake(run)

    def _continue(self, run: MemoryRun, ending: e.RunContinued) -> None:
        last = run.started
        run.earlier_generations.append(run.journal)
        run.execution, run.journal, run.base = Execution(run.workflow), [], None
        started = msgspec.structs.replace(
            last,
            at=self.now(),
            input=ending.input,
            hints=ending.hints,
            seed=self._seed(run.id, last.generation + 1),
            rules=LATEST_RULES.number,
            generation=last.generation + 1,
            first_id=ending.next_id,
        )
        run.inputs.appendleft((next(run.arrivals), started))


def _as_signal(answer: Applied) -> Unread:
    """A snapshot of release 0.1.0 may hold a signal as the answer to its wait."""
    assert isinstance(answer, e.EffectCompleted)
    return Unread(0, answer.at, answer.value)


def _log(run: MemoryRun, warning: RunWarning) -> None:
    run_warnings.log(warning, {"run": run.id, "workflow": run.workflow.name})
