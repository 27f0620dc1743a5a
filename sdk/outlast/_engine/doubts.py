"""Finds the calls of a retried run that may repeat a carried step with other arguments.

`charge(outlast.now())` has another digest the second time, and carrying it out would charge twice. So a new
call is held for a person while a carried step of its name is unclaimed. Two kinds of evidence clear it:

- The step was asked for from another line, as `notify("failed")` is in an `except` block.
- The code goes on to ask for the step itself, as a loop does with its later items.

Both come from rehearsals: copies of the execution that no driver acts on.
"""

import contextlib
import re
from collections.abc import Callable, Iterator, Sequence
from typing import Protocol

from outlast._engine.call_sites import Stack
from outlast._engine.carry import CarryOver
from outlast._engine.compaction import Step, expand
from outlast._engine.drift import describe
from outlast._engine.open_effects import OpenEffects
from outlast._model import events as e
from outlast._model.errors import JournalError, ReplayDriftError

_INPUTS_PER_CARRIED_STEP = 10
_MORE_INPUTS = 1_000


class Rehearsal(Protocol):
    """What is needed of an `Execution`."""

    carry: CarryOver | None
    open_effects: OpenEffects
    now: int
    next_id: int

    def replay(self, journal: Sequence[e.Event | Step]) -> None: ...

    def rehearse(self, answer: e.Answer) -> bool: ...

    def close(self) -> None: ...


class Doubts:
    def __init__(self, carry: CarryOver, new_rehearsal: Callable[[], Rehearsal]) -> None:
        self._carry = carry
        self._new_rehearsal = new_rehearsal
        self._earlier_stacks: dict[int, Stack] | None = None
        self._foreseen: set[tuple[str, str]] = set()
        self._never_claimed: set[int] = set()

    def about(self, call: e.Call) -> tuple[int, ...]:
        """The carried steps that `call` may be."""
        carry = self._carry
        steps = [step.id for step in carry.steps.named_like(call) if step.id not in carry.steps.failed]
        if not steps:
            return ()
        if self._earlier_stacks is None:
            self._earlier_stacks = self._find_earlier_stacks()
        stack = carry.stacks[call.id]
        steps = [id for id in steps if self._earlier_stacks.get(id, stack) == stack]
        if steps and (call.name, call.digest) not in self._foreseen:
            self._look_ahead()
        return tuple(id for id in steps if id in self._never_claimed)

    def _find_earlier_stacks(self) -> dict[int, Stack]:
        """Replays the paths that failed, for as far as they fit today's code."""
        stacks: dict[int, Stack] = {}
        history = self._carry.history
        for position, note in enumerate(history):
            if isinstance(note, e.StepsCarried):
                with self._rehearsal([*history[:position], *note.events]) as (rehearsal, carry):
                    asked = {event.id for event in note.events if isinstance(event, e.Call)}
                    stacks |= {id: stack for id, stack in carry.stacks.items() if id in asked}
                    # If the replay drifted, the call that has the next id is not the journal's.
                    stacks.pop(rehearsal.next_id, None)
        return stacks

    def _look_ahead(self) -> None:
        """Runs on from here, giving each new call the result of an earlier one of its name."""
        results = _results_by_name(self._carry.history)
        with self._rehearsal(self._carry.history) as (rehearsal, carry):
            self._foreseen = set()
            for _ in range(_MORE_INPUTS + _INPUTS_PER_CARRIED_STEP * len(carry.steps.unclaimed)):
                requests = [entry.request for entry in rehearsal.open_effects.by_id.values()]
                answer: e.Answer
                if call := next((each for each in requests if isinstance(each, e.Call)), None):
                    self._foreseen.add((call.name, call.digest))
                    result = results.get((type(call), call.name), e.EffectCompleted(0, 0))
                    answer = e.EffectCompleted(rehearsal.now, call.id, result.value, result.hints)
                elif timers := [each for each in requests if isinstance(each, e.TimerStarted)]:
                    timer = min(timers, key=lambda each: each.due)
                    answer = e.EffectElapsed(timer.due, timer.id)
                else:
                    break
                if not rehearsal.rehearse(answer) or not carry.steps.unclaimed:
                    break
            self._never_claimed = set(carry.steps.unclaimed)

    @contextlib.contextmanager
    def _rehearsal(self, journal: Sequence[e.Event | Step]) -> Iterator[tuple[Rehearsal, CarryOver]]:
        with contextlib.closing(self._new_rehearsal()) as rehearsal:
            rehearsal.carry = carry = CarryOver(rehearsal.open_effects)
            with contextlib.suppress(ReplayDriftError, JournalError):
                rehearsal.replay(journal)
            yield rehearsal, carry


def doubt_message(call: e.Effect, step: e.Effect | None) -> str:
    """`step` is None if the code has asked for it since the call was held."""
    as_new = f"retry with before={call.id} to make the call"
    if step is None:
        return f"step {call.id}, {describe(call)}, was held back after a retry; {as_new}"
    if _uuids_in(call) & _uuids_in(step):
        as_new += ", although both hold the same UUID"
    return (
        f"step {call.id}, {describe(call)}, may be step {step.id} from before the retry, {describe(step)}; "
        f"retry with accept=[{step.id}] to give it that step's result, or {as_new}"
    )


def _uuids_in(effect: e.Effect) -> set[bytes]:
    """`outlast.uuid4()` repeats its sequence after a retry, so a new call may draw a carried step's."""
    return set(re.findall(rb"[0-9a-f]{8}(?:-?[0-9a-f]{4}){3}-?[0-9a-f]{12}", getattr(effect, "input", b"")))


def _results_by_name(history: Sequence[e.Event | Step]) -> dict[tuple[type, str], e.EffectCompleted]:
    calls: dict[int, e.Call] = {}
    results = {}
    for entry in history:
        for event in entry.events if isinstance(entry, e.StepsCarried) else expand(entry):
            if isinstance(event, e.Call):
                calls[event.id] = event
            elif isinstance(event, e.EffectCompleted) and (call := calls.get(event.id)):
                results[type(call), call.name] = event
    return results
