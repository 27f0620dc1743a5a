"""One generation of one run, in memory. Inputs go in one at a time, and effects come out.

After each input the workflow runs until every task waits. Replay does exactly the same, but compares
what the workflow does with the journal instead of handing it out.

An `Execution` is built in layers, each in a file of its own: `JournalWriter`, `Primitives` and `MainTask`.
This top layer is the one that drivers call.
"""

import sys
from collections.abc import Iterable, Sequence
from typing import Any, Self, TypeAlias, TypeVar

import msgspec

from outlast._definitions.workflow import WorkflowDefinition
from outlast._engine.asyncio_overrides import redirection
from outlast._engine.carry import CarryOver
from outlast._engine.compaction import Step
from outlast._engine.doubts import Doubts
from outlast._engine.drift import (
    SortedJournal,
    matches,
    matches_in_any_order,
)
from outlast._engine.entering_values import validated
from outlast._engine.event_loop import running_loop
from outlast._engine.main_task import MainTask
from outlast._engine.primitives import TOO_LARGE
from outlast._model import events as e
from outlast._model.errors import (
    JournalError,
    LimitError,
)
from outlast._model.interrupts import may_be_ctrl_c
from outlast._model.limits import (
    HISTORY_BYTES,
    HISTORY_EVENTS,
)
from outlast._model.rules import rules_numbered

E = TypeVar("E", bound=e.Event)

Applied: TypeAlias = e.Applied

_LATE_RESULTS = 1_000
_OF_THE_WHOLE_RUN = (e.RunStopped, e.RunResumed, e.StepsCarried)


def running_execution() -> "Execution | None":
    """The execution whose workflow code is running in this thread."""
    loop = running_loop()
    return loop and loop.host  # type: ignore[return-value]


def current_execution(what: str) -> "Execution":
    if (execution := running_execution()) is None:
        raise RuntimeError(f"outlast.{what} works only inside a workflow, not in an activity or elsewhere")
    return execution


class Execution(MainTask):
    """Drivers call `replay`, `apply` and `close`, and read `open_effects`, `ending` and `length`."""

    def __init__(self, workflow: WorkflowDefinition[..., Any]) -> None:
        redirection.install()
        super().__init__(workflow)
        self.rehearsing = False
        self._doubts: Doubts | None = None
        self._late: tuple[e.EffectCompleted, ...] = ()
        self._notes_size = 0  # Not in `size`, since a snapshot drops the notes.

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
        answered = self.open_effects.by_id.get(event.id) if type(event) is e.EffectCompleted else None
        if self.ending or not (answered or self._accepts(event)):
            if type(event) is e.EffectCompleted:
                self._late = (*self._late[-_LATE_RESULTS:], event)
            return []
        if self.length >= HISTORY_EVENTS or self.size + self._notes_size > HISTORY_BYTES:
            event = self._stopped_by_limit(event)
        if answered is None or answered.activity is None:  # An attempt has checked its own result.
            event = validated(self, event)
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
        if self.ending:
            self.loop.leave_host()

    @property
    def position(self) -> tuple[int, int]:
        """It changes with every input, also in a replay, so a watchdog can tell progress from a stall."""
        return self.length, len(self._ahead)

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

    def _stopped_by_limit(self, event: Applied) -> Applied:
        if self.length >= HISTORY_EVENTS:
            problem = f"the history reached {HISTORY_EVENTS:,} events; call outlast.continue_as_new() sooner"
        elif self.rules.bounds_memory:
            problem = TOO_LARGE
        else:
            return event
        if isinstance(event, e.RunStopped):
            return event
        return e.RunStopped(getattr(event, "at", self.now), "failed", e.Failure(LimitError.__name__, problem))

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
