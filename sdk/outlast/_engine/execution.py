"""One generation of one run, in memory. Inputs go in one at a time, and effects come out.

After each input the workflow runs until every task waits. Replay does exactly the same, but compares
what the workflow does with the journal instead of handing it out.
"""

import asyncio
import contextvars
import inspect
import sys
from collections.abc import Callable, Iterable, Sequence
from hashlib import sha256
from typing import Any, NoReturn, Self, TypeAlias, TypeVar

import msgspec

from outlast._definitions.activity import ActivityDefinition
from outlast._definitions.inputs import accepted_input, arguments
from outlast._definitions.workflow import WorkflowDefinition
from outlast._engine.asyncio_overrides import redirection
from outlast._engine.call_sites import (
    Site,
    calling_site,
    is_users,
    running_frames,
    waiting_site,
)
from outlast._engine.carry import CarryOver
from outlast._engine.clean_up import wait_for_cancelled_tasks
from outlast._engine.compaction import Kind, Step, expand
from outlast._engine.doubts import Doubts
from outlast._engine.drift import (
    SortedJournal,
    describe,
    digest,
    duration_text,
    matches,
    matches_in_any_order,
)
from outlast._engine.event_loop import EventLoop, running_loop
from outlast._engine.failures import ending_by
from outlast._engine.generators import CLOSING_MARK, AbandonedGenerators
from outlast._engine.misfits import SignalRefused, reason_of
from outlast._engine.open_effects import OpenEffect, OpenEffects
from outlast._engine.replies import Reply
from outlast._engine.run_warnings import Warnings
from outlast._engine.tasks import Callback, Task
from outlast._engine.unwinding import Unwinding
from outlast._model import events as e
from outlast._model.errors import (
    DeterminismError,
    JournalError,
    LimitError,
    ReplayDriftError,
    StalledError,
)
from outlast._model.interrupts import may_be_ctrl_c
from outlast._model.limits import (
    HISTORY_BYTES,
    HISTORY_EVENTS,
    HISTORY_WARNING_BYTES,
    HISTORY_WARNING_EVENTS,
    OPEN_EFFECTS,
)
from outlast._model.rules import FIRST_RULES, rules_numbered
from outlast._values.codec import Codec, CodecError
from outlast._values.hints import Payload
from outlast._values.payloads import accepted_or_left, left_to_the_workflow, under
from outlast._values.signal_payloads import checked_hints

E = TypeVar("E", bound=e.Event)
Asked = TypeVar("Asked", bound=e.Effect)

Applied: TypeAlias = e.Input | e.Note | e.RunStopped
"""What drivers put into a journal. The workflow writes the rest."""

_LATE_RESULTS = 1_000
_OF_THE_WHOLE_RUN = (e.RunStopped, e.RunResumed, e.StepsCarried)

_TOO_LARGE = (
    f"the history reached {HISTORY_BYTES >> 20} MiB; pass large data by reference, "
    "or call outlast.continue_as_new() sooner"
)


def running_execution() -> "Execution | None":
    """The execution whose workflow code is running in this thread."""
    loop = running_loop()
    return loop and loop.host  # type: ignore[return-value]


def current_execution(what: str) -> "Execution":
    if (execution := running_execution()) is None:
        raise RuntimeError(f"outlast.{what} works only inside a workflow, not in an activity or elsewhere")
    return execution


class Execution:
    """Drivers call `replay`, `apply` and `close`, and read `open_effects`, `ending` and `length`."""

    started: e.RunStarted

    def __init__(self, workflow: WorkflowDefinition[..., Any]) -> None:
        redirection.install()
        self.workflow = workflow
        self.loop = EventLoop(self)  # type: ignore[abstract]
        self.open_effects = OpenEffects()
        self.ending: e.Ending | None = None
        self.length = 0
        self.now = 0
        self.next_id = 0
        self.replaying = False
        self.cancel_request: e.CancelRequested | None = None
        self.patches: dict[str, bool] = {}
        self.compensations: list[Any] = []
        """Those that are registered outside any saga. The engine only keeps them."""
        self.children: dict[str, WorkflowDefinition[..., Any]] = {}
        """The workflows that were started by reference, by name."""
        self.remarks: list[str] = []
        """If the run fails, these become the notes of its failure."""
        self.addressees: dict[int, int] = {}
        """For each signal or cancel that went through a child's handle, the effect that started the child."""
        self.input_misfit: str | None = None
        """Why the workflow's type does not take the input, if the run has failed of that."""
        self.in_side_effect = False
        self.rules = FIRST_RULES
        """The rules that the journal is written under. Its first event sets them."""
        self.size = 0
        """The bytes of the history's payloads. It is the same on every replay, from a snapshot too."""
        self.warnings = Warnings()
        self.carry: CarryOver | None = None
        """What retries have carried over. Most runs have none."""
        self.rehearsing = False
        self._doubts: Doubts | None = None
        self._unwinding: Unwinding | None = None
        self._callers_error: BaseException | None = None  # The driver may itself be in an `except` block.
        self._late: tuple[e.EffectCompleted, ...] = ()
        self._generators: AbandonedGenerators | None = None
        self._notes_size = 0  # Not in `size`, since a snapshot drops the notes.
        self._first_id_of_batch = 0
        self._main: Task[None] | None = None
        self._batch: list[e.Event] = []
        self._matches = matches
        self._ahead: list[e.Event | Step] = []  # The rest of the journal under replay, last event first.
        self._fault: ReplayDriftError | StalledError | None = None
        self._draws = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def replay(self, journal: Sequence[e.Event | Step], length: int | None = None) -> None:
        """Runs the workflow through whole batches. Raises `ReplayDriftError` where they differ.

        `length` is the number of events that the journal stands for, where it holds steps.
        """
        self._ahead = list(reversed(journal))
        self._matches = matches_in_any_order if isinstance(journal, SortedJournal) else matches
        self.replaying = True
        with self.loop:
            while (event := self.recorded()) is not None and self._fault is None:
                if not isinstance(event, Applied) or self.ending:
                    self._diverge(event, None)
                elif not self._accepts(event):
                    raise JournalError(f"the journal is damaged: {type(event).__name__} is out of place")
                else:
                    self._ahead.pop()
                    self._deliver(event)
        if self._fault is not None:
            self.close()
            raise self._fault
        self.length += len(journal) if length is None else length
        if self.carry:
            self.carry.history += journal
            self.carry.new_calls.clear()
        self._find_warnings()
        self.replaying = False

    def apply(self, event: Applied) -> list[e.Event]:
        """The batch to commit. It is empty for a late answer or a second cancel, which change nothing.

        After a retry, batches for the answers that were carried over may follow it.

        Raises `SignalRefused`, and changes nothing, for a signal that does not fit its wait.
        """
        if self.ending or not self._accepts(event):
            if type(event) is e.EffectCompleted:
                self._late = (*self._late[-_LATE_RESULTS:], event)
            return []
        if (problem := self._limit_passed(self._notes_size)) and not isinstance(event, e.RunStopped):
            event = e.RunStopped(
                getattr(event, "at", self.now), "failed", e.Failure(LimitError.__name__, problem)
            )
        event = self._validated(event)
        batch: list[e.Event] = [event]
        self._batch = batch
        with self.loop:
            self._deliver(event)
        if self.carry:
            self._deliver_carried(self.carry)
            self._hold_doubtful_calls(self.carry)
        if self._fault is not None:
            self.close()
            raise self._fault
        self.length += len(batch)
        self._find_warnings()
        return batch

    def with_late_results(self, ending: E, at_hand: Iterable[object]) -> E:
        """The ending to journal. `at_hand` are the inputs that the driver had not applied yet."""
        if not isinstance(ending, e.RunFailed | e.RunCancelled):
            return ending
        late = (*self._late, *(each for each in at_hand if isinstance(each, e.EffectCompleted)))
        return msgspec.structs.replace(ending, late=late)

    def rehearse(self, answer: e.Answer) -> bool:
        """Delivers a made-up answer to a copy that no driver acts on. Returns whether it can go on."""
        assert self.carry is not None
        self.rehearsing = True
        if not self.loop.halted:
            with self.loop:
                self._deliver(answer)
            self._deliver_carried(self.carry)
        return not self.loop.halted

    @property
    def awaits_resume(self) -> bool:
        """A driver must apply `RunResumed` before any other input."""
        return self.carry is not None and self.carry.awaits_resume

    def outbound_in(self, batch: Sequence[e.Event]) -> list[e.Outbound]:
        """What a driver must send to other runs for this batch. Sending one of them twice is harmless."""
        events = batch
        if batch and type(batch[0]) is e.RunResumed:
            events = [*(entry.request for entry in self.open_effects.by_id.values()), *batch]
        outbound = {event.id: event for event in events if isinstance(event, e.Outbound)}
        return [each for id, each in outbound.items() if not (self.carry and self.carry.withholds(id))]

    def close(self) -> None:
        """Frees the run. Its code can neither prevent this nor ask for anything on the way out."""
        self.replaying = True  # Silences outlast.logger.
        self.loop.close()

    @property
    def position(self) -> tuple[int, int]:
        """It changes with every input, also in a replay, so a watchdog can tell progress from a stall."""
        return self.length, len(self._ahead)

    @property
    def takes_cancel(self) -> bool:
        """Whether a cancel from outside would reach the workflow."""
        earlier = self.cancel_request
        return earlier is None or (earlier.timed_out and self.rules.finishes_cancels)

    def spinning_site(self) -> Site | None:
        """The line of a task that waits for nothing but its turn, as in `sleep(0)`. Any thread may ask."""
        tasks = list(self.loop.tasks.values())
        ready = [task for task in tasks if getattr(task, "_fut_waiter", None) is None]
        return next(filter(None, (waiting_site(task.get_coro()) for task in ready or tasks)), None)

    def abort(self) -> None:
        """Stops workflow code that does not wait. `apply` or `replay` then raises `StalledError`.

        Call it from a signal handler that has interrupted this execution. Call it again if the code goes on.
        """
        code = self.workflow.fn.__code__
        coroutines = (frame for frame in running_frames() if frame.f_code.co_flags & inspect.CO_COROUTINE)
        own = next((frame for frame in coroutines if is_users(frame.f_code.co_filename)), None)
        site = (own.f_code.co_filename, own.f_lineno) if own else self.spinning_site()
        self._fault = self._fault or StalledError(*(site or (code.co_filename, code.co_firstlineno)))
        self.loop.halted = True
        if asyncio.current_task(self.loop):
            self.loop.halt()

    # What the functions in `outlast._workflow` are built on.

    def new_id(self) -> int:
        """The id for the effect that the caller is about to ask for."""
        if self.in_side_effect:
            raise DeterminismError("a side_effect function cannot ask for effects; call it from the workflow")
        return self.next_id

    def request(
        self,
        request: e.Request,
        activity: ActivityDefinition | None = None,
        codec: Codec[Any] | None = None,
        positional: int = 0,
    ) -> Reply:
        """Journals a request. Once the run is halted, the reply never comes."""
        if self.carry:
            request = self.carried(request)
        if (error := sys.exception()) is not self._callers_error and error is not None:
            self.note_raised(error)
        if self._unwinding and isinstance(request, e.Call):
            self._unwinding.note_call(request.id)
        reply = Reply(loop=self.loop)
        reply.requester, reply.id, reply.may_finish, reply.grace = self, request.id, False, None
        self._open(OpenEffect(request, self.now, reply.set_result, activity, codec, positional))
        return reply

    def carried(self, effect: Asked) -> Asked:
        """After a retry: the carried step that `effect` repeats, if there is one."""
        if self.carry is None or self.loop.halted:
            return effect
        return self.carry.claim(effect, self.recorded() if self.replaying else None)

    def finished_step(self, kind: Kind, name: str, identity: str, size: int) -> Step | None:
        """Takes the next step whole, if it is this request and its result.

        With nothing else ready to run, suspending the task to deliver the result would only resume it.
        """
        ahead, loop = self._ahead, self.loop
        if not ahead or type(step := ahead[-1]) is not Step or loop.ready or loop.halted:
            return None
        if step.digest != identity or step.name != name or step.id != self.next_id:
            return None
        if step.kind != kind or step.outcome != "completed" or self.size + size > HISTORY_BYTES:
            return None
        ahead.pop()
        self._first_id_of_batch = self.next_id = self.next_id + 1
        self.size += size + len(step.value)
        if step.at > self.now:
            self.now = step.at
        return step

    def mark(self, mark: Asked) -> Asked:
        """Journals a mark. On replay, returns the recorded one."""
        written = self._write(mark)
        if self.loop.halted:
            self.loop.halt()
        if written.id == self.next_id:
            self.next_id += 1
        self.size += e.payload_size(written)
        return written

    def recorded(self) -> e.Event | None:
        """The next event of the journal under replay."""
        if not self._ahead:
            return None
        while isinstance(entry := self._ahead[-1], Step):
            self._ahead[-1:] = reversed(expand(entry))
        return entry

    def start_timer(self, seconds: float, callback: Callback) -> None:
        delay, id = self.rules.milliseconds(seconds), self.new_id()
        timer = e.TimerStarted(id, duration_text(delay), "", self.now + delay)
        self._open(OpenEffect(timer, self.now, lambda answer: self.loop.ready.append(callback)))
        callback.on_cancel = lambda: self.abandon(id)

    def abandon(self, id: int) -> None:
        if id in self.open_effects.by_id and not self.loop.halted:
            self._write(e.EffectCancelled(id))
            self._cancel_child(self.open_effects.remove(id))
            if self.carry:
                self.carry.abandoned(id)

    def let_finish(self, id: int) -> bool:
        """Whether the request may be under way. A child is asked to cancel, and is still awaited."""
        if id >= self._first_id_of_batch or id not in self.open_effects.by_id or self.loop.halted:
            return False
        self._cancel_child(self.open_effects.by_id[id])
        return True

    def remark_on_cut_off(self, id: int) -> None:
        name = self.open_effects.by_id[id].request.name
        self.remarks.append(
            f"{name} was still running when its saga gave up on it, and may have taken effect"
        )

    def note_error(self, error: BaseException, is_unseen: Callable[[], bool]) -> None:
        if not self.loop.halted:
            self.warnings.of_error(error, is_unseen)
            self.note_raised(error)

    def note_raised(self, error: BaseException) -> None:
        self._unwinding = self._unwinding or Unwinding()
        self._unwinding.note_error(error)

    def draw(self) -> bytes:
        """32 bytes that look random and are the same on every replay."""
        self.new_id()
        self._draws += 1
        return sha256(f"{self.started.seed}:{self._draws}".encode()).digest()

    def check_once(self, name: str, payload: Payload, check: Callable[[], None]) -> None:
        """Calls `check`, but never in a replay, as a validator may read the clock. A refusal is journaled."""
        identity, failure = digest(payload.identity), None
        name = f"invalid {name}"
        if self.replaying:
            mark = self._ahead[-1] if self._ahead else None
            if isinstance(mark, Step | e.SideEffectRecorded) and (mark.name, mark.digest) == (name, identity):
                failure = mark.failure
        else:
            try:
                check()
            except CodecError as error:
                failure = e.Failure(CodecError.__name__, error.problem, notes=(error.path,))
        if failure is not None:
            self.mark(e.SideEffectRecorded(self.new_id(), name, identity, failure=failure))
            raise CodecError(failure.notes[0], failure.message)

    def checked(self, codec: Codec[Any], payload: Payload, path: str) -> Payload:
        if (chosen := under(self.rules, codec)).has_checks:
            self.check_once(path, payload, lambda: chosen.check(payload, path))
        return payload

    def continue_as_new(self, input: Payload) -> NoReturn:
        ending = e.RunContinued(input.json, self.new_id(), hints=input.hints)
        # The next generation knows nothing of a cancel. A workflow declines one with `Task.uncancel()`.
        is_cancelled = self.cancel_request is not None and not self.cancel_request.timed_out
        if is_cancelled and self._main and self._main.cancelling() and not self.loop.halted:
            self.warnings.of_lost_cancel()
        self._end(ending)
        self.loop.halt()

    # Delivering inputs.

    def _accepts(self, event: Applied) -> bool:
        if isinstance(event, e.RunStarted):
            return self._main is None
        if isinstance(event, e.CancelRequested):
            return self._main is not None and (
                not self.cancel_request if event.timed_out else self.takes_cancel
            )
        if isinstance(event, _OF_THE_WHOLE_RUN) or event.id in self.open_effects.by_id:
            return True
        return self.carry is not None and self.carry.expects(event)

    def _validated(self, event: Applied) -> Applied:
        """Validates a value that enters the run. Its journaled form is never validated again."""
        if (
            type(event) is e.EffectCompleted
            and (entry := self.open_effects.by_id.get(event.id))
            and (codec := entry.codec)
        ):
            if type(entry.request) is e.SignalAwaited:
                payload = self._accepted_signal(entry.request.name, codec, event)
            else:
                payload = accepted_or_left(self.rules, codec, event.value, event.hints, trusted=True)
            return msgspec.structs.replace(event, value=payload.json, hints=payload.hints)
        if type(event) is e.RunStarted:
            payload = accepted_input(self.workflow, event, rules_numbered(event.rules))
            if payload.json is not event.input or payload.hints != event.hints:
                return msgspec.structs.replace(event, input=payload.json, hints=payload.hints)
        return event

    def _accepted_signal(self, name: str, codec: Codec[Any], answer: e.EffectCompleted) -> Payload:
        """Validators see the run and the time that they will see in the wait, but cannot change the run."""
        before, self.now, self.in_side_effect = self.now, max(self.now, answer.at), True
        accept, hints = under(self.rules, codec).accept, answer.hints
        try:
            hints = checked_hints(codec, answer.value, hints, "payload")
            with self.loop:
                return self.workflow.new_context().run(accept, answer.value, hints, "payload")
        except DeterminismError:  # It asks for an effect or a random number, so only the wait can run it.
            return left_to_the_workflow(self.rules, answer.value, hints)
        except (Exception, SystemExit, asyncio.CancelledError) as error:
            raise SignalRefused(name, reason_of(error)) from None
        finally:
            self.now, self.in_side_effect = before, False

    def _deliver(self, event: Applied) -> None:
        match event:
            case e.EffectCompleted() | e.EffectFailed() | e.EffectElapsed():
                self.size += e.payload_size(event)
                if self.carry and not self._take_answer(self.carry, event):
                    return
                self.open_effects.remove(event.id).on_answer(event)
            case e.RunStarted():
                self._begin(event)
            case e.RunResumed():
                self._resume()
            case e.StepsCarried() | e.CallHeld() | e.CallSettled():
                self.carry = self.carry or CarryOver(self.open_effects)
                self.carry.note(event)
                self.next_id = getattr(event, "next_id", self.next_id)
                return
            case e.CancelRequested():
                self._cancel(event)
            case e.AttemptStarted() | e.AttemptFailed() | e.RunRetried():
                self.open_effects.note(event)
                self._notes_size += e.payload_size(event)
                self.next_id = getattr(event, "next_id", self.next_id)
                return
            case e.RunStopped():
                self.ending, self.loop.halted = event, True
        if event.at > self.now:
            self.now = event.at
        self._first_id_of_batch, self._callers_error = self.next_id, sys.exception()
        try:
            self.loop.run_until_idle()
            while self.loop.generators and self._close_abandoned_generator():
                self.loop.run_until_idle()
        except BaseException as error:  # From a bare callback, or sys.exit() in a task.
            if may_be_ctrl_c(error):
                raise
            self._end(self._ending_for(error))

    def _take_answer(self, carry: CarryOver, answer: e.Answer) -> bool:
        """False if the code has not asked for that step again yet. The answer is then kept for it."""
        if answer.id in self.open_effects.by_id:
            carry.answered(answer.id)
            return True
        assert not isinstance(answer, e.EffectElapsed)
        carry.steps.answer(answer)
        return False

    def _deliver_carried(self, carry: CarryOver) -> None:
        with self.loop:
            while not self.loop.halted and (answer := carry.next_answer(self.now)):
                self._batch.append(answer)
                self._deliver(answer)

    def _hold_doubtful_calls(self, carry: CarryOver) -> None:
        carry.history += self._batch
        calls, carry.new_calls = carry.new_calls, []
        self._doubts = self._doubts or Doubts(carry, lambda: Execution(self.workflow))
        for call in calls:
            is_open = call.id in self.open_effects.by_id and not self.loop.halted
            if is_open and (steps := self._doubts.about(call)):
                carry.note(held := e.CallHeld(call.id, steps))
                self._batch.append(held)
                carry.history.append(held)

    def _find_warnings(self) -> None:
        """Call it when the workflow waits or has ended."""
        if self._main is None:
            return
        if not self.ending:
            if not self.open_effects.by_id:
                asked = self.next_id
                self.warnings.of_being_stuck(self._main, lambda: self.next_id == asked and not self.ending)
            if (cancel := self.cancel_request) and self._waits_on_after(cancel):
                self.warnings.of_ignored_cancel(
                    cancel, self.takes_cancel, lambda: self._waits_on_after(cancel)
                )
            if self.size >= HISTORY_WARNING_BYTES or self.length >= HISTORY_WARNING_EVENTS:
                self.warnings.of_long_history()
        if self.warnings:
            self.warnings.log_new(self.started, self.replaying)

    def _waits_on_after(self, cancel: e.CancelRequested) -> bool:
        """Activities and children are taken for clean-up. A wait for signals or timers alone is not."""
        if self.ending or self.cancel_request is not cancel:
            return False
        requests = (entry.request for entry in self.open_effects.by_id.values())
        return all(isinstance(request, e.SignalAwaited | e.TimerStarted) for request in requests)

    def _close_abandoned_generator(self) -> bool:
        if self.loop.halted or not self.rules.follows_asyncio:
            return False
        self._generators = generators = self._generators or AbandonedGenerators(self.loop)
        if not self.replaying:
            numbers = generators.unreferenced()
        elif isinstance(mark := self.recorded(), e.PatchMarked) and mark.name == CLOSING_MARK:
            numbers = [number for number in self.loop.generators if str(number) == mark.digest]
        else:
            numbers = []
        for number in numbers[:1]:
            self.mark(e.PatchMarked(self.next_id, CLOSING_MARK, str(number)))
            generators.close(number)
        return bool(numbers)

    def _limit_passed(self, more_bytes: int) -> str | None:
        if self.length >= HISTORY_EVENTS:
            return f"the history reached {HISTORY_EVENTS:,} events; call outlast.continue_as_new() sooner"
        if self.size + more_bytes > HISTORY_BYTES and self.rules.bounds_memory:
            return _TOO_LARGE
        return None

    def _begin(self, started: e.RunStarted) -> None:
        self.rules = rules_numbered(started.rules)
        self.started, self.next_id, self.size = started, started.first_id, len(started.input)
        if not started.held:
            self._start_code()

    def _resume(self) -> None:
        if self.carry:
            self.carry.awaits_resume = False
        self.open_effects.end_backoffs()
        if self._main is None:
            self._start_code()

    def _start_code(self) -> None:
        context = self.workflow.new_context() if self.rules.follows_asyncio else contextvars.Context()
        self._main = self.loop.start(self._run(), context)

    def _cancel(self, request: e.CancelRequested) -> None:
        assert self._main is not None
        self.cancel_request = request
        for entry in list(self.open_effects.by_id.values()):
            self._cancel_child(entry)
        self._main.cancel()

    def _cancel_child(self, entry: OpenEffect) -> None:
        child = entry.request
        if isinstance(child, e.ChildStarted) and not child.detached and not entry.cancel_sent:
            entry.cancel_sent = True
            self.addressees[self.next_id] = child.id
            self._write(e.CancelSent(self.next_id, child.run_id, ""))
            self.next_id += 1

    async def _run(self) -> None:
        assert self._main is not None
        workflow = self.workflow
        ending: e.Ending
        try:
            result = await workflow.fn(*self._arguments())
            payload = under(self.rules, workflow.output).dump(result, "result")
            ending = e.RunCompleted(self.checked(workflow.output, payload, "result").json, payload.hints)
        except BaseException as error:
            if may_be_ctrl_c(error):
                raise
            if self.loop.halted:
                self.loop.release(self._main)
                return
            ending = self._ending_for(error)
        if self.cancel_request and self.rules.finishes_cancels:
            await wait_for_cancelled_tasks(self.loop)
        if self.rules.follows_asyncio and (self.loop.generators or self._generators):
            await (self._generators or AbandonedGenerators(self.loop)).close_all()
        self.loop.release(self._main)
        if self.loop.tasks:
            self.warnings.of_dropped_work(self.open_effects, self.loop.tasks.values(), ending)
        self._end(ending)

    def _arguments(self) -> tuple[Any, ...]:
        try:
            return arguments(self.workflow, self.started, self.rules)
        except BaseException as error:
            self.input_misfit = reason_of(error)
            raise

    def _ending_for(self, error: BaseException) -> e.Ending:
        ending = ending_by(error, self.cancel_request, self.remarks)
        if self._unwinding and isinstance(ending, e.RunFailed):
            return msgspec.structs.replace(ending, unwound_from=self._unwinding.first_call_after(error))
        return ending

    # Writing, or under replay comparing, what the workflow does.

    def _open(self, entry: OpenEffect) -> None:
        if len(self.open_effects.by_id) >= OPEN_EFFECTS:
            raise LimitError(f"a run may wait for {OPEN_EFFECTS:,} effects at once; use outlast.fan_out()")
        size = e.payload_size(entry.request)
        if self.size + size > HISTORY_BYTES and self.rules.bounds_memory:
            raise LimitError(_TOO_LARGE)
        self._write(entry.request)
        if not self.loop.halted:
            if entry.request.id == self.next_id:
                self.next_id += 1
            self.size += size
            self.open_effects.add(entry)
            if self.carry:
                self.carry.opened(entry)

    def _end(self, ending: e.Ending) -> None:
        ending = self._write(ending)
        if not self.loop.halted:
            self.ending, self.loop.halted = ending, True
            if self.carry and (message := self.carry.left_over()):
                self.warnings.add("left_over_steps", message, lambda: True)

    def _write(self, event: E) -> E:
        if self.loop.halted:
            return event
        if not self.replaying:
            self._batch.append(event)
            return event
        if self._matches(recorded := self.recorded(), event):
            self._ahead.pop()
            return recorded  # type: ignore[return-value]
        self._diverge(recorded, event)
        return event

    def _diverge(self, expected: e.Event | None, asked: e.Event | None) -> None:
        code = self.workflow.fn.__code__
        task = asyncio.current_task(self.loop)
        site = (calling_site() or getattr(task, "site", None)) if task else None
        site = site or (self._main and waiting_site(self._main.get_coro()))
        file, line = site or (code.co_filename, code.co_firstlineno)
        self._fault = ReplayDriftError(self.next_id, describe(expected), describe(asked), file, line)
        self.loop.halted = True
