"""Finished effects, compacted: one step for a request, its attempts and its answer."""

from collections.abc import Sequence
from typing import Any, Literal, TypeAlias

import msgspec

from outlast._model import events as e
from outlast._model.events import NULL, Event, Failure, Json

Kind: TypeAlias = Literal[
    "activity",
    "compensation",
    "timer",
    "signal",
    "review",
    "child",
    "signal_sent",
    "cancel_sent",
    "side_effect",
    "patch",
    "state",
    "phase",
    "inbox",
    "request",
    "reply",
]

_CLASSES: dict[Kind, type[e.Effect]] = {
    "compensation": e.ActivityScheduled,
    "activity": e.ActivityScheduled,
    "timer": e.TimerStarted,
    "signal": e.SignalAwaited,
    "review": e.ReviewRequested,
    "child": e.ChildStarted,
    "signal_sent": e.SignalSent,
    "cancel_sent": e.CancelSent,
    "side_effect": e.SideEffectRecorded,
    "patch": e.PatchMarked,
    "state": e.StatePublished,
    "phase": e.PhaseReached,
    "inbox": e.MessageAwaited,
    "request": e.RequestSent,
    "reply": e.RequestAnswered,
}
_KINDS = {effect: kind for kind, effect in _CLASSES.items()}


def kind_of(effect: e.Effect) -> Kind:
    return "compensation" if getattr(effect, "compensation", False) else _KINDS[type(effect)]


class Step(msgspec.Struct, frozen=True, omit_defaults=True, gc=False):
    """An effect's identity and outcome, standing for `events` events. Its arguments are gone.

    Where other events came between a request and its answer, `turn` is the answer's position among all
    effects and answers, counted from the first step. Otherwise it is 0. `at` is when the answer came.
    """

    id: int
    kind: Kind
    name: str
    digest: str
    events: int
    at: int = 0
    outcome: Literal["completed", "failed", "elapsed", "cancelled"] = "completed"
    value: Json = NULL
    failure: Failure | None = None
    scalar: str = ""
    run_id: str = ""
    turn: int = 0
    hints: str = ""
    ticket: str = ""

    def effect(self) -> e.Effect:
        kind = _CLASSES[self.kind]
        known = {
            "value": self.value,
            "failure": self.failure,
            "scalar": self.scalar,
            "run_id": self.run_id,
            "ticket": self.ticket,
            "hints": self.hints if issubclass(kind, e.Mark) else "",
            "due": self.at if self.kind == "timer" else None,
            "compensation": self.kind == "compensation",
        }
        details: dict[str, Any] = {name: known[name] for name in kind.__struct_fields__ if name in known}
        return kind(self.id, self.name, self.digest, **details)

    def answer(self) -> e.Answer | e.EffectCancelled | None:
        """None for a mark."""
        if issubclass(_CLASSES[self.kind], e.Mark):
            return None
        match self.outcome:
            case "completed":
                return e.EffectCompleted(self.at, self.id, self.value, self.hints)
            case "failed":
                return e.EffectFailed(self.at, self.id, self.failure or Failure("Unknown", ""))
            case "elapsed":
                return e.EffectElapsed(self.at, self.id)
            case "cancelled":
                return e.EffectCancelled(self.id)


def compact(events: Sequence[Event], turn: int = 0) -> tuple[list[Step], list[Event]]:
    """Splits events into steps and a tail. `turn` counts the effects and answers compacted before them.

    The steps end at the last point where no request is open, and before any event that belongs to no
    effect.
    """
    steps: list[Step] = []
    asked: dict[int, tuple[int, int]] = {}  # request id -> its index in steps, and its turn
    whole_steps = whole_events = 0
    for position, event in enumerate(events, 1):
        if isinstance(event, e.Effect):
            if isinstance(event, e.Request):
                asked[event.id] = len(steps), turn
            steps.append(_opened(event))
            turn += 1
        elif isinstance(event, e.AttemptStarted | e.AttemptFailed) and event.id in asked:
            index = asked[event.id][0]
            steps[index] = msgspec.structs.replace(steps[index], events=steps[index].events + 1)
        elif isinstance(event, e.Answer | e.EffectCancelled) and event.id in asked:
            index, asked_turn = asked.pop(event.id)
            steps[index] = _settled(steps[index], event, 0 if turn == asked_turn + 1 else turn)
            turn += 1
        else:
            break
        if not asked:
            whole_steps, whole_events = len(steps), position
    return steps[:whole_steps], list(events[whole_events:])


def turns(steps: Sequence[Step]) -> int:
    return sum(1 if issubclass(_CLASSES[step.kind], e.Mark) else 2 for step in steps)


def in_order(steps: Sequence[Step]) -> list[Step | Event]:
    """The steps as replay meets them: whole where the answer came at once, else as two events."""
    late = {step.turn: step for step in steps if step.turn}
    if not late:
        return list(steps)
    entries: list[Step | Event] = []
    turn = 0
    for step in steps:
        entries.append(step.effect() if step.turn else step)
        turn += 1 if step.turn else turns([step])
        while turn in late and (answer := late.pop(turn).answer()):
            entries.append(answer)
            turn += 1
    if late:
        raise ValueError(f"the answer of step {next(iter(late.values())).id} has no place among the steps")
    return entries


def expand(entry: Step | Event) -> list[Event]:
    if not isinstance(entry, Step):
        return [entry]
    answer = entry.answer()
    return [entry.effect()] if answer is None else [entry.effect(), answer]


def _opened(effect: e.Effect) -> Step:
    details = {
        name: getattr(effect, name, None) for name in ("value", "failure", "scalar", "run_id", "ticket")
    }
    known: dict[str, Any] = {name: detail for name, detail in details.items() if detail is not None}
    if isinstance(effect, e.SideEffectRecorded | e.StatePublished | e.RequestAnswered):
        known["hints"] = effect.hints
    return Step(effect.id, kind_of(effect), effect.name, effect.digest, events=1, **known)


def _settled(step: Step, answer: e.Answer | e.EffectCancelled, turn: int) -> Step:
    outcome: dict[str, Any]
    match answer:
        case e.EffectCompleted():
            outcome = {"at": answer.at, "value": answer.value, "hints": answer.hints}
        case e.EffectFailed():
            outcome = {"at": answer.at, "outcome": "failed", "failure": answer.failure}
        case e.EffectElapsed():
            outcome = {"at": answer.at, "outcome": "elapsed"}
        case e.EffectCancelled():
            outcome = {"outcome": "cancelled"}
    return msgspec.structs.replace(step, events=step.events + 1, turn=turn, **outcome)
