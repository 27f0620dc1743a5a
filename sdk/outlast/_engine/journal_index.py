"""The questions that planning a retry asks of a journal."""

from collections.abc import Sequence
from itertools import takewhile

from msgspec.structs import replace

from outlast._engine.carried_steps import CarriedSteps
from outlast._model import events as e
from outlast._model.records import WhyInTheWay

_STEPS = e.Call | e.SignalAwaited | e.ReviewRequested
"""What a plan lists. Timers and marks are of no interest to the person who reads it."""


def carried_by(events: Sequence[e.Event]) -> CarriedSteps:
    """All that these events carry over, whether or not the code has asked for it since."""
    carried = CarriedSteps()
    for event in events:
        if isinstance(event, e.StepsCarried):
            carried.absorb(event)
        elif isinstance(event, e.CallSettled):
            carried.settle(event)
    return carried


class JournalIndex:
    """A generation without its ending, indexed by request."""

    def __init__(self, events: Sequence[e.Event]) -> None:
        self.events = events
        self.effects: dict[int, e.Effect] = {}
        self.asked_at: dict[int, int] = {}
        self.answers: dict[int, e.Answer] = {}
        self.begun_once: set[int] = set()
        """The `at_most_once` activities that have begun."""
        self.held: dict[int, e.CallHeld] = {}
        self.dues: dict[int, int] = {}
        self.next_id = 0
        self._lengths: dict[int, int] = {}
        now = 0
        for position, event in enumerate(events):
            if isinstance(event, e.Input):
                now = max(now, event.at)
            if isinstance(event, e.Effect):
                self.effects[event.id], self.asked_at[event.id] = event, position
                self.next_id = max(self.next_id, event.id + 1)
                if (due := getattr(event, "due", None)) is not None:
                    self.dues[event.id], self._lengths[event.id] = due, due - now
            else:
                self._read(event)

    def _read(self, event: e.Event) -> None:
        match event:
            case e.EffectCompleted() | e.EffectFailed() | e.EffectElapsed():
                self.answers[event.id] = event
            case e.RunStarted():
                self.next_id = event.first_id
            case e.AttemptStarted():
                self.begun_once.add(event.id)
            case e.AttemptFailed():
                self.begun_once.discard(event.id)
            case e.RunRetried():
                self.next_id = event.next_id
            case e.StepsCarried():
                self.next_id = event.next_id
                self.dues |= event.rearmed
                self.begun_once |= carried_by([event]).started
            case e.CallHeld():
                self.held[event.id] = event
            case e.CallSettled():
                del self.held[event.id]
            case _:
                pass

    def steps(self) -> list[e.Effect]:
        return [effect for effect in self.effects.values() if isinstance(effect, _STEPS)]

    def calls(self) -> list[e.Call]:
        return [effect for effect in self.effects.values() if isinstance(effect, e.Call)]

    def has_completed(self, id: int) -> bool:
        return isinstance(self.answers.get(id), e.EffectCompleted)

    def batch_of(self, position: int) -> int:
        """The position of the last input before `position`."""
        return next(at for at in reversed(range(position)) if isinstance(self.events[at], e.Input))

    def culprit(self, ending: e.Ending | None, same_code: bool) -> int | None:
        if not isinstance(ending, e.RunFailed | e.RunCancelled):
            return None
        if isinstance(ending, e.RunCancelled) or ending.failure.type == e.RUN_TIMEOUT:
            return next(iter(self._positions(e.CancelRequested)), None)
        failures = self._positions(e.EffectFailed)
        if ending.effect is not None:
            return next((at for at in failures if getattr(self.events[at], "id") == ending.effect), None)  # noqa: B009
        if ending.failure.type == TimeoutError.__name__:
            return next(reversed(self._positions(e.EffectElapsed)), None)
        # The same code would raise the same error again, unless a step that it saw fail now succeeds.
        return failures[0] if same_code and failures else None

    def first_call_after_error(self, ending: e.Ending | None) -> int | None:
        """Its position. Release 0.1.0 did not record it, but a run's last compensations tell it too."""
        if not isinstance(ending, e.RunFailed):
            return None
        calls = sorted(self.calls(), key=lambda call: -self.asked_at[call.id])
        undoings = takewhile(lambda call: getattr(call, "compensation", False), calls)
        ids = [ending.unwound_from, *(call.id for call in undoings)]
        return min((self.asked_at[id] for id in ids if id in self.asked_at), default=None)

    def split(self, cut: int) -> tuple[list[e.Event], tuple[e.Event, ...]]:
        if cut:
            return list(self.events[:cut]), tuple(self.events[cut:])
        started, *rest = self.events
        assert isinstance(started, e.RunStarted)
        return [replace(started, held=True)], (e.RunResumed(started.at), *rest)

    def take_late_results(self, late: Sequence[e.EffectCompleted], cut: int) -> tuple[e.EffectCompleted, ...]:
        """Those of activities that are open at the cut, or come after it. They then count as answers."""
        open_at_cut = self.open_at(cut)
        taken = {
            result.id: result
            for result in late
            if isinstance(self.effects.get(result.id), e.ActivityScheduled)
            and result.id not in self.answers
            and (result.id in open_at_cut or self.asked_at[result.id] >= cut)
        }
        self.answers |= taken
        return tuple(taken.values())

    def open_at(self, cut: int) -> dict[int, e.Request]:
        requests: dict[int, e.Request] = {}
        for event in self.events[:cut]:
            if isinstance(event, e.Request):
                requests[event.id] = event
            elif isinstance(event, e.Answer | e.EffectCancelled):
                requests.pop(event.id, None)
        return requests

    def asked_from(self, position: int) -> set[int]:
        """Leaves out signals that were read, since nobody would send them again."""
        return {
            id
            for id, at in self.asked_at.items()
            if at >= position
            and not (isinstance(self.effects[id], e.SignalAwaited) and self.has_completed(id))
        }

    def never_begun(self, cut: int, last_batch: int) -> set[int]:
        """Held calls, and the activities that were asked for together with the ending."""
        earlier = carried_by(self.events).unclaimed
        return {
            call.id
            for call in self.calls()
            if (call.id in self.held and self.asked_at[call.id] >= cut)
            or (
                isinstance(call, e.ActivityScheduled)
                and self.asked_at[call.id] > last_batch
                and call.id not in earlier
            )
        }

    def to_try_again(self, since: int) -> list[int]:
        """A child started after the failure keeps its failure. Retried, it would run without being asked."""
        return [
            event.id
            for event in self.events[since:]
            if isinstance(event, e.EffectFailed)
            and event.id not in self.begun_once
            and event.id in self.effects
            and not (isinstance(self.effects[event.id], e.ChildStarted) and self.asked_at[event.id] >= since)
        ]

    def may_have_undone(self, since: int, never_begun: set[int]) -> list[tuple[e.Effect, WhyInTheWay]]:
        """The calls that were made once the workflow had seen the failure, and that may have taken effect."""
        carried = carried_by(self.events[:since])
        done_before = carried.answers
        found: list[tuple[e.Effect, WhyInTheWay]] = []
        for call in self.calls():
            if self.asked_at[call.id] < since or call.id in never_begun or call.id in done_before:
                continue
            if getattr(call, "compensation", False):
                found.append((call, "compensation"))
            elif (
                not isinstance(self.answers.get(call.id), e.EffectFailed)
                or isinstance(call, e.ChildStarted)
                or call.id in self.begun_once
            ):
                found.append((call, "after_failure"))
        # A caller that was told of the failure may have acted on it.
        for event in self.events[since:]:
            if isinstance(event, e.RequestAnswered) and event.ticket not in carried.replies:
                found.append((event, "after_failure"))
        return found

    def timeouts_to_rearm(
        self, requests: dict[int, e.Request], cut: int, culprit: int | None, now: int
    ) -> dict[int, int]:
        """A timeout that ran out while the run lay failed, or that failed it, begins again in full.

        A timer counts as a timeout if the workflow cancelled it on its way down. Any other is a sleep.
        """
        after = self.events[cut:]
        cancelled = {event.id for event in after if isinstance(event, e.EffectCancelled)}
        blamed = None if culprit is None else getattr(self.events[culprit], "id", None)
        return {
            id: now + self._lengths[id]
            for id, request in requests.items()
            if self.dues.get(id, now + 1) <= now
            and (id == blamed or id not in self.answers)
            and (id == blamed or id in cancelled or not isinstance(request, e.TimerStarted))
        }

    def _positions(self, kind: type) -> list[int]:
        return [at for at, event in enumerate(self.events) if isinstance(event, kind)]
