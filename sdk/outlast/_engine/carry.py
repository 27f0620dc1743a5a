"""Gives a retried run the answers that it had before, so that no step is done twice.

A retry keeps the journal up to the failure, and puts the rest in a `StepsCarried` note. When the code
asks for a carried step again (the same kind, name and digest, in the same order), the request gets that
step's id. So it also has the step's idempotency key, its child, or its review. If the step was answered,
the request is set aside, where no driver acts on it, and the answer is journaled again as an input.

`doubts.py` deals with a call that has the name of a carried step and other arguments.
"""

import heapq
from typing import TypeVar

import msgspec

from outlast._engine.call_sites import Stack, calling_stack
from outlast._engine.carried_steps import Carried, CarriedAnswer, CarriedSteps
from outlast._engine.compaction import Step
from outlast._engine.open_effects import OpenEffect, OpenEffects
from outlast._model import events as e

E = TypeVar("E", bound=e.Effect)

_NAMES_SHOWN = 5


class CarryOver:
    def __init__(self, open_effects: OpenEffects) -> None:
        self.steps = CarriedSteps()
        self.history: list[e.Event | Step] = []
        """The generation's whole journal."""
        self.awaits_resume = False
        self.reused: set[int] = set()
        """The requests that have had a carried answer."""
        self.held: dict[int, e.CallHeld] = {}
        self.new_calls: list[e.Call] = []
        """Those of the present input that repeat no carried step."""
        self.stacks: dict[int, Stack] = {}
        """Where each call was made."""
        self._open_effects = open_effects
        self._claimed: dict[int, Carried] = {}
        self._ready: list[tuple[int, int]] = []  # A heap of (place in the order of answers, id).

    def note(self, note: e.CarryNote) -> None:
        open_effects = self._open_effects
        match note:
            case e.StepsCarried():
                self.steps.absorb(note)
                for id in list(open_effects.by_id):
                    if id in note.again or id in note.rearmed:
                        open_effects.start_over(id, note.at, note.rearmed.get(id))
                    self._take_up(open_effects.by_id[id])
            case e.CallHeld():
                self.held[note.id] = note
                open_effects.set_aside(note.id)
                return
            case e.CallSettled():
                del self.held[note.id]
                self.steps.settle(note)
                open_effects.start_over(note.id, open_effects.by_id[note.id].since)
                self._take_up(open_effects.by_id[note.id])
        self.awaits_resume = True

    def claim(self, asked: E, replayed: e.Event | None) -> E:
        """`asked`, or the carried step that it repeats. Under replay, the journal's event tells which."""
        if replayed is None:
            step = self.steps.match(asked)
        else:
            step = self.steps.unclaimed.get(getattr(replayed, "id", -1))
        if step is None or type(step) is not type(asked) or step.name != asked.name:
            if isinstance(asked, e.Call):
                self.stacks[asked.id] = calling_stack()
                self.new_calls.append(asked)
            return asked
        self.steps.claim(step)
        if isinstance(step, e.SideEffectRecorded):
            return step
        self._claimed[step.id], self.stacks[step.id] = step, calling_stack()
        child = {"run_id": step.run_id} if isinstance(step, e.ChildStarted) else {}
        return msgspec.structs.replace(asked, id=step.id, **child)

    def opened(self, entry: OpenEffect) -> None:
        if entry.request.id in self._claimed:
            self._take_up(entry)

    def abandoned(self, id: int) -> None:
        """An answer that was not delivered waits for the next request that repeats its step."""
        self.held.pop(id, None)
        if (step := self._claimed.pop(id, None)) and id in self.steps.answers:
            self.steps.put_back(step)

    def answered(self, id: int) -> None:
        self.held.pop(id, None)
        self._claimed.pop(id, None)
        self.steps.answers.pop(id, None)

    def expects(self, answer: e.Event) -> bool:
        """Whether this answers a step that is not asked for yet, as a child that went on running may."""
        id = getattr(answer, "id", -1)
        return (
            isinstance(answer, CarriedAnswer) and id in self.steps.unclaimed and id not in self.steps.answers
        )

    def next_answer(self, now: int) -> CarriedAnswer | None:
        """Answers come in the order in which they first came, so that the same branch wins a race."""
        while self._ready:
            id = heapq.heappop(self._ready)[1]
            if id in self._open_effects.aside and id in self.steps.answers:
                return msgspec.structs.replace(self.steps.answers[id][1], at=now)
        return None

    def withholds(self, id: int) -> bool:
        return id in self.reused or id in self.held

    def left_over(self) -> str | None:
        """What to tell a person about finished steps and read signals that were not asked for again."""
        left = [f"{x.name} ({x.id})" for x in self.steps.unclaimed.values() if x.id in self.steps.answers]
        if not left:
            return None
        more = f" and {len(left) - _NAMES_SHOWN:,} more" if len(left) > _NAMES_SHOWN else ""
        names = ", ".join(left[:_NAMES_SHOWN])
        return f"after the retry, the code did not ask again for these steps and signals: {names}{more}"

    def _take_up(self, entry: OpenEffect) -> None:
        id = entry.request.id
        entry.started |= id in self.steps.started
        if id in self.steps.answers:
            self._open_effects.set_aside(id)
            self.reused.add(id)
            heapq.heappush(self._ready, (self.steps.answers[id][0], id))
