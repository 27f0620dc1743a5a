"""The store's and the worker's part, for runs that live in one process."""

import asyncio
import contextlib
import heapq
import itertools
import secrets
import time
from collections.abc import AsyncIterator, Iterable
from typing import Any

import msgspec

from outlast._definitions.activity import ActivityDefinition
from outlast._definitions.workflow import WorkflowDefinition
from outlast._engine.checkpoints import pause_after
from outlast._engine.execution import Applied, Execution
from outlast._engine.open_effects import OpenEffect
from outlast._memory.runs import MemoryRun
from outlast._model import events as e
from outlast._model.checkpoint import Checkpoint
from outlast._model.refusals import ConflictError, RunEndedError, RunNotFoundError, UnknownWorkflowError
from outlast._model.status import cascades
from outlast._workflow.attempt import Attempt


class MemoryPlatform:
    """Runs on the real clock and never waits for it, except beside an activity that is in flight."""

    def __init__(
        self, workflows: Iterable[WorkflowDefinition[..., Any]] = (), checkpoint: Checkpoint = "none"
    ) -> None:
        self.workflows = {workflow.name: workflow for workflow in workflows}
        self.runs: dict[str, MemoryRun] = {}
        self.checkpoint = checkpoint
        self.paused_at: str | None = None
        self._awake: dict[MemoryRun, None] = {}
        self._alarms: list[tuple[int, int, MemoryRun]] = []
        self._ties = itertools.count()
        self._in_flight: set[asyncio.Task[None]] = set()
        self._stirred = asyncio.Event()
        self._queues: dict[str, dict[asyncio.Task[None], asyncio.Event]] = {}
        self._keyed_results: dict[tuple[str, str], e.Json] = {}
        self._fault: BaseException | None = None

    def now(self) -> int:
        return time.time_ns() // 1_000_000

    def start(
        self, workflow: WorkflowDefinition[..., Any], input: e.Json, id: str, version: str, depth: int = 0
    ) -> MemoryRun:
        run = self.runs[id] = MemoryRun(id, workflow, Execution(workflow))
        seed = self._seed(id, 0)
        self.post(
            run,
            e.RunStarted(self.now(), id, workflow.name, version, input, seed, e.SCHEDULER_RULES, depth=depth),
        )
        if workflow.timeout is not None:
            run.deadline = self.now() + round(workflow.timeout * 1000)
        return run

    def post(self, run: MemoryRun, event: Applied) -> None:
        run.inputs.append((next(run.arrivals), event))
        self.wake(run)

    def signal(self, run: MemoryRun, name: str, payload: e.Json) -> None:
        run.receive(name, payload, self.now())
        self.wake(run)

    def wake(self, run: MemoryRun) -> None:
        self._awake[run] = None
        self._stirred.set()

    async def settle(self) -> None:
        """Returns when nothing more can happen until time passes or something comes from outside."""
        while True:
            self._stirred.clear()
            if self._fault is not None:
                raise self._fault
            while (alarm := self.next_alarm()) is not None and alarm <= self.now():
                self._awake[heapq.heappop(self._alarms)[2]] = None
            if self._awake:
                awake, self._awake = self._awake, {}
                for run in awake:
                    self._advance(run)
                await asyncio.sleep(0)
            elif self._in_flight:
                await self._wait_beside_activities(alarm)
            else:
                return

    def next_alarm(self) -> int | None:
        while self._alarms:
            due, _, run = self._alarms[0]
            if self._alarm_of(run) == due:
                return due
            heapq.heappop(self._alarms)
        return None

    def close(self) -> None:
        for run in self.runs.values():
            self._stop_attempts(run)
            run.execution.close()

    # What the test kit does differently.

    def _seed(self, run_id: str, generation: int) -> str:
        return secrets.token_hex(16)

    def _attempt(self, run: MemoryRun, entry: OpenEffect) -> Attempt:
        return Attempt(run.execution.started, entry, self.now)

    async def _execute(self, run: MemoryRun, attempt: Attempt) -> Applied:
        return await attempt.run()

    async def _wait_beside_activities(self, alarm: int | None) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(None if alarm is None else (alarm - self.now()) / 1000):
                await self._stirred.wait()

    def _after_batch(self, run: MemoryRun) -> None:
        pass

    def _refuse_child(self, child: e.ChildStarted) -> e.Failure | None:
        if child.run_id in self.runs:
            return e.Failure(ConflictError.__name__, f"the run id {child.run_id!r} is taken")
        if child.name not in self.workflows:
            return e.Failure(
                UnknownWorkflowError.__name__, f"no workflow is named {child.name!r}; pass it in `workflows`"
            )
        return None

    # One run's turn.

    def _advance(self, run: MemoryRun) -> None:
        while not run.ending:
            if self.paused_at is None:
                self._carry_out(run)
            if (event := self._next_input(run)) is None:
                self._start_attempts(run)
                if (alarm := self._alarm_of(run)) is not None:
                    heapq.heappush(self._alarms, (alarm, next(self._ties), run))
                return
            self._apply(run, event)

    def _next_input(self, run: MemoryRun) -> Applied | None:
        if run.inputs and (self.paused_at is not None or not run.signal_comes_first()):
            return run.inputs.popleft()[1]
        if self.paused_at is not None:
            return None
        now = self.now()
        if answer := run.execution.open_effects.next_answer(now, run.signals):
            return answer[0]
        if run.deadline is not None and run.deadline <= now:
            run.deadline = None
            return e.CancelRequested(now, timed_out=True)
        return None

    def _alarm_of(self, run: MemoryRun) -> int | None:
        if run.ending or self.paused_at is not None:
            return None
        return min(
            (t for t in (run.execution.open_effects.next_alarm(), run.deadline) if t is not None),
            default=None,
        )

    def _apply(self, run: MemoryRun, event: Applied) -> None:
        answered = run.execution.open_effects.by_id.get(getattr(event, "id", -1))
        batch = run.execution.apply(event)
        if not batch:
            return
        run.journal += batch
        self.workflows |= run.execution.children
        self.paused_at = self.paused_at or pause_after(batch, answered, self.checkpoint)
        for written in batch:
            if isinstance(written, e.Outbound):
                run.outbound.append(written)
            elif isinstance(written, e.StatePublished):
                run.state = written.value
            elif isinstance(written, e.Answer | e.EffectCancelled | e.AttemptFailed):
                self._stop_attempt(run, written.id)
        self._after_batch(run)
        if run.ending:
            self._end(run, run.ending)

    def _end(self, run: MemoryRun, ending: e.Ending) -> None:
        self._carry_out(run)
        self._stop_attempts(run)
        run.execution.close()
        if isinstance(ending, e.RunContinued):
            self._continue(run, ending)
            return
        if cascades(ending):
            for child in run.children.values():
                if child.started_by and not child.started_by.detached:
                    self.post(child, e.CancelRequested(self.now(), "its parent was cancelled"))
        if run.parent and run.started_by:
            del run.parent.children[run.id]
            now, effect = self.now(), run.started_by.id
            if isinstance(ending, e.RunCompleted):
                self.post(run.parent, e.EffectCompleted(now, effect, ending.result))
            else:
                self.post(run.parent, e.EffectFailed(now, effect, ending.failure))

    def _continue(self, run: MemoryRun, ending: e.RunContinued) -> None:
        last = run.execution.started
        run.earlier_generations.append(run.journal)
        run.execution, run.journal, run.base = Execution(run.workflow), [], None
        started = msgspec.structs.replace(
            last,
            at=self.now(),
            input=ending.input,
            seed=self._seed(run.id, last.generation + 1),
            rules=e.SCHEDULER_RULES,
            generation=last.generation + 1,
            first_id=ending.next_id,
        )
        run.inputs.appendleft((next(run.arrivals), started))

    # Effects that reach other runs.

    def _carry_out(self, run: MemoryRun) -> None:
        while run.outbound:
            match effect := run.outbound.popleft():
                case e.ChildStarted():
                    self._start_child(run, effect)
                case e.SignalSent():
                    self.post(run, self._send(effect))
                case e.CancelSent():
                    if target := self.runs.get(effect.name):
                        self.post(target, e.CancelRequested(self.now(), "its parent cancelled it"))

    def _start_child(self, parent: MemoryRun, effect: e.ChildStarted) -> None:
        if refusal := self._refuse_child(effect):
            self.post(parent, e.EffectFailed(self.now(), effect.id, refusal))
            return
        above = parent.execution.started
        child = self.start(
            self.workflows[effect.name], effect.input, effect.run_id, above.version, above.depth + 1
        )
        child.parent, child.started_by = parent, effect
        parent.children[child.id] = child

    def _send(self, effect: e.SignalSent) -> e.Answer:
        target = self.runs.get(effect.run_id)
        if target is None or target.ending:
            kind, problem = (RunEndedError, "has ended") if target else (RunNotFoundError, "does not exist")
            failure = e.Failure(kind.__name__, f"run {effect.run_id!r} {problem}")
            return e.EffectFailed(self.now(), effect.id, failure)
        self.signal(target, effect.name, effect.payload)
        return e.EffectCompleted(self.now(), effect.id)

    # Activities.

    def _start_attempts(self, run: MemoryRun) -> None:
        startable = run.execution.open_effects.startable
        if self.paused_at is not None:
            return
        for id, entry in startable.items():
            if id not in run.attempts:
                task = run.attempts[id] = asyncio.create_task(self._perform(run, entry))
                self._in_flight.add(task)
                task.add_done_callback(self._landed)
        startable.clear()

    async def _perform(self, run: MemoryRun, entry: OpenEffect) -> None:
        attempt = self._attempt(run, entry)
        activity, id = attempt.activity, entry.request.id
        key = (activity.name, activity.policy.key or "")
        if key in self._keyed_results:
            return self.post(run, e.EffectCompleted(self.now(), id, self._keyed_results[key]))
        if entry.started:
            return self.post(run, attempt.interrupted())
        async with self._slot(activity):
            if activity.policy.at_most_once:
                self._apply(run, e.AttemptStarted(self.now(), id))
            outcome = await self._execute(run, attempt)
        if run.attempts.get(id) is not asyncio.current_task():  # It was stopped.
            return None
        if activity.policy.key and isinstance(outcome, e.EffectCompleted):
            self._keyed_results.setdefault(key, outcome.value)
        return self.post(run, outcome)

    @contextlib.asynccontextmanager
    async def _slot(self, activity: ActivityDefinition) -> AsyncIterator[None]:
        """Not a semaphore, because `settle` must know which tasks are only queueing."""
        task, limit = asyncio.current_task(), activity.max_concurrent
        if task is None or limit is None:
            yield
            return
        queue = self._queues.setdefault(activity.name, {})
        queue[task] = turn = asyncio.Event()
        try:
            if len(queue) > limit:
                self._step_aside(task)
                await turn.wait()
            turn.set()
            yield
        finally:
            del queue[task]
            for admitted in itertools.islice(queue, limit):
                if not queue[admitted].is_set():
                    self._in_flight.add(admitted)
                    queue[admitted].set()

    def _step_aside(self, task: asyncio.Task[None]) -> None:
        self._in_flight.discard(task)
        self._stirred.set()

    def _landed(self, task: asyncio.Task[None]) -> None:
        self._step_aside(task)
        if not task.cancelled():
            self._fault = self._fault or task.exception()

    def _stop_attempt(self, run: MemoryRun, id: int) -> None:
        if task := run.attempts.pop(id, None):
            task.cancel()
            if not task.done():
                self._in_flight.add(task)  # Until it has given up its slot.

    def _stop_attempts(self, run: MemoryRun) -> None:
        for id in list(run.attempts):
            self._stop_attempt(run, id)
