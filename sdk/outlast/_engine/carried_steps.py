"""The steps that retries have cut off a journal, kept until the workflow asks for them again."""

from collections import OrderedDict
from collections.abc import Collection
from typing import TypeAlias

import msgspec

from outlast._model import events as e
from outlast._model.messages import Envelope, open_envelope

Carried: TypeAlias = e.Call | e.ReviewRequested | e.SignalAwaited | e.SideEffectRecorded
CarriedAnswer: TypeAlias = e.EffectCompleted | e.EffectFailed


class CarriedSteps:
    """Timers and timeouts are not carried: a wait that is asked for again begins again."""

    def __init__(self) -> None:
        self.unclaimed: dict[int, Carried] = {}
        self.answers: dict[int, tuple[int, CarriedAnswer]] = {}
        """Those not yet delivered, each with its place in the order in which they first came."""
        self.started: set[int] = set()
        """The `at_most_once` activities whose attempt may have begun."""
        self.failed: set[int] = set()
        """The calls that failed and are tried again."""
        self.replies: dict[str, e.RequestAnswered] = {}
        """The answers that callers have had, by ticket. No retry takes one back."""
        self._by_name: dict[tuple[type, str], OrderedDict[int, Carried]] = {}
        self._arrivals = 0

    def absorb(self, note: e.StepsCarried) -> None:
        for event in note.events:
            self._read(event)
        for id in note.again:
            self._void(id)
        for id in note.dropped:
            self._drop(id)

    def answer(self, answer: CarriedAnswer) -> None:
        self._arrivals += 1
        self.answers[answer.id] = self._arrivals, answer

    def settle(self, note: e.CallSettled) -> None:
        if note.step is not None and note.step in self.answers:
            self.answer(msgspec.structs.replace(self.answers[note.step][1], id=note.id))
            self._drop(note.step)

    def match(self, asked: e.Effect) -> Carried | None:
        """The first unclaimed step that `asked` repeats."""
        return next((step for step in self.named_like(asked) if self._repeats(asked, step)), None)

    def named_like(self, asked: e.Effect) -> Collection[Carried]:
        return self._by_name.get((type(asked), asked.name), {}).values()

    def claim(self, step: Carried) -> None:
        del self.unclaimed[step.id], self._by_name[type(step), step.name][step.id]

    def put_back(self, step: Carried) -> None:
        self._add(step)
        self._by_name[type(step), step.name].move_to_end(step.id, last=False)

    def requests(self) -> dict[str, str]:
        """By ticket, the channel of each unanswered request that has not been read again."""
        messages = filter(None, map(self.message_of, self.unclaimed.values()))
        return {x.ticket: x.channel for x in messages if x.ticket and x.ticket not in self.replies}

    def message_of(self, step: Carried) -> Envelope | None:
        """What the step read, if it is a turn of an inbox loop."""
        _, answer = self.answers.get(step.id, (0, None))
        if isinstance(step, e.MessageAwaited) and isinstance(answer, e.EffectCompleted):
            return open_envelope(answer.value)
        return None

    def _repeats(self, asked: e.Effect, step: Carried) -> bool:
        if isinstance(asked, e.MessageAwaited):
            return (message := self.message_of(step)) is not None and message.channel in asked.channels
        if isinstance(step, e.SignalAwaited):  # Any wait for its name gets a signal, whatever the timeout.
            return step.id in self.answers
        if isinstance(step, e.SideEffectRecorded) and isinstance(asked, e.SideEffectRecorded):
            return step.failure is None and step.source in ("", asked.source)
        return step.digest == asked.digest

    def _read(self, event: e.Event) -> None:
        if isinstance(event, Carried):
            self._add(event)
            self.failed.discard(event.id)
        elif isinstance(event, CarriedAnswer):
            self.answer(event)
        elif isinstance(event, e.RequestAnswered):
            self.replies.setdefault(event.ticket, event)
        elif isinstance(event, e.AttemptStarted):
            self.started.add(event.id)
        elif isinstance(event, e.AttemptFailed):
            self.started.discard(event.id)
        elif isinstance(event, e.RunRetried):
            self._void(event.id)
        elif isinstance(event, e.StepsCarried):
            self.absorb(event)
        elif isinstance(event, e.CallSettled):
            self.settle(event)

    def _add(self, step: Carried) -> None:
        self.unclaimed[step.id] = step
        self._by_name.setdefault((type(step), step.name), OrderedDict())[step.id] = step

    def _void(self, id: int) -> None:
        if (found := self.answers.pop(id, None)) and isinstance(found[1], e.EffectFailed):
            self.failed.add(id)
        self.started.discard(id)

    def _drop(self, id: int) -> None:
        self.answers.pop(id, None)
        self.started.discard(id)
        if id in self.unclaimed:
            self.claim(self.unclaimed[id])
