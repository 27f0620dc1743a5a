"""The effects that a run is waiting for, and which is answered next. Every driver reads them this way."""

import heapq
import itertools
from collections import deque
from collections.abc import Callable, Collection, Container, Mapping
from typing import Any, NamedTuple, TypeAlias

import msgspec

from outlast._definitions.activity import ActivityDefinition
from outlast._engine.compaction import kind_of
from outlast._engine.tasks import Task
from outlast._model import events as e
from outlast._model.messages import Envelope, misfit
from outlast._model.records import Wait
from outlast._model.waits import CHANNEL_SEPARATOR
from outlast._values.codec import Codec

_CANNOT_REPLY = misfit("the run waits for it with outlast.signal(), which cannot reply; send it as a signal")


class Unread(NamedTuple):
    """A signal that waits in a run's inbox. `number` is its place in the order of arrival."""

    number: int
    received_at: int
    payload: e.Json
    hints: str = ""
    overtakes: bool = False
    """It goes before a timer that was due first, which would end the run with the signal unread."""
    ticket: str = ""
    """Only a request has one."""


Signals: TypeAlias = Mapping[str, deque[Unread]]
"""By name, oldest first."""


class OpenEffect(msgspec.Struct):
    """A request with no answer yet."""

    request: e.Request
    since: int
    on_answer: Callable[[e.Answer], object]
    activity: ActivityDefinition | None = None
    codec: Codec[Any] | None = None
    positional: int = 0
    """How many of an activity's arguments were passed by position. The journal holds them all by name."""
    last_failure: e.AttemptFailed | None = None
    started: bool = False
    """An `at_most_once` attempt may have begun."""
    cancel_sent: bool = False
    waiter: Task[Any] | None = None
    """The task that waits for a signal."""
    channels: Mapping[str, Codec[Any]] | None = None
    """For an inbox loop: the codec of each channel's payload."""

    @property
    def attempt(self) -> int:
        return self.last_failure.attempt + 1 if self.last_failure else 1


class OpenEffects:
    def __init__(self) -> None:
        self.by_id: dict[int, OpenEffect] = {}
        self.startable: dict[int, OpenEffect] = {}
        """Activities whose next attempt is due. A driver removes the ones it starts."""
        self.retrying: dict[int, OpenEffect] = {}
        self.aside: set[int] = set()
        """Requests that no driver acts on: a retry has carried their answers over, or holds them back."""
        self._activities = 0
        self._signal_waits: dict[str, dict[int, OpenEffect]] = {}
        self._alarms: list[tuple[int, int]] = []  # A heap of (time, id), with stale entries left in.

    def add(self, entry: OpenEffect) -> None:
        request = entry.request
        self.by_id[request.id] = entry
        if type(request) is e.ActivityScheduled:
            self._activities += 1
            self.startable[request.id] = entry
            return
        if isinstance(request, e.SignalAwaited):
            for name in _names_awaited(request):
                self._signal_waits.setdefault(name, {})[request.id] = entry
        if (due := getattr(request, "due", None)) is not None:
            heapq.heappush(self._alarms, (due, request.id))

    def remove(self, id: int) -> OpenEffect:
        entry = self.by_id.pop(id)
        request = entry.request
        if id in self.aside:
            self.aside.remove(id)
        elif type(request) is e.ActivityScheduled:
            self._activities -= 1
            self.startable.pop(id, None)
            self.retrying.pop(id, None)
        elif isinstance(request, e.SignalAwaited):
            for name in _names_awaited(request):
                waits = self._signal_waits[name]
                del waits[id]
                if not waits:
                    del self._signal_waits[name]
        return entry

    def set_aside(self, id: int) -> None:
        self.by_id[id] = self.remove(id)
        self.aside.add(id)

    def start_over(self, id: int, now: int, due: int | None = None) -> None:
        """Makes the request as it was when it was new. A wait gets the new `due`."""
        entry = self.remove(id)
        entry.since, entry.last_failure, entry.started = now, None, False
        if due is not None:
            entry.request = msgspec.structs.replace(entry.request, due=due)
        self.add(entry)

    def end_backoffs(self) -> None:
        self.startable |= self.retrying
        self.retrying.clear()

    def note(self, note: e.RequestNote) -> None:
        entry = self.by_id[note.id]
        entry.started = isinstance(note, e.AttemptStarted)
        if isinstance(note, e.AttemptFailed):
            entry.last_failure = note
            self.startable.pop(note.id, None)
            self.retrying[note.id] = entry
            heapq.heappush(self._alarms, (note.retry_at, note.id))
        elif isinstance(note, e.RunRetried):
            self.start_over(note.id, note.at)

    def awaited_signals(self) -> list[str]:
        return list(self._signal_waits)

    def waits_for(self, signal: str) -> Collection[OpenEffect]:
        """Oldest first, which is the order in which they are answered."""
        return self._signal_waits.get(signal, {}).values()

    def shown(self, most: int) -> tuple[Wait, ...]:
        """The oldest, as a run's record shows them."""
        return tuple(_shown(entry.request) for entry in itertools.islice(self.by_id.values(), most))

    def next_alarm(self) -> int | None:
        """When the next timer, timeout or retry is due."""
        while self._alarms:
            time, id = self._alarms[0]
            if self._alarm_of(id) == time:
                return time
            heapq.heappop(self._alarms)
        return None

    def next_answer(self, now: int, signals: Signals) -> tuple[e.Answer, Unread | None] | None:
        """The earliest of the awaited signals and the due timers, which the caller must then apply.

        They are ordered by when they happened, not by when a driver looked, so a signal that came in
        time beats its timeout however late both are seen. Retries that are due become `startable`.
        """
        while True:
            alarm = self.next_alarm()
            if signals and (name := self._earliest_signal(signals)) is not None:
                signal = signals[name][0]
                if alarm is None or alarm > now or signal.received_at <= alarm or signal.overtakes:
                    return self._answer_by(name, signal, now), signals[name].popleft()
            if alarm is None or alarm > now:
                return None
            id = self._alarms[0][1]
            if id not in self.retrying:
                return e.EffectElapsed(now, id), None
            self.startable[id] = self.retrying.pop(id)

    def awaits_signal_before(self, number: int, signals: Signals) -> bool:
        """Whether an awaited signal came before message `number`, as a child's may before its result."""
        name = self._earliest_signal(signals)
        return name is not None and signals[name][0].number < number

    def requeue(self, running: Container[int]) -> None:
        """Puts back in `startable` the attempts that a driver took, and then stopped before they began."""
        self.startable = {
            id: entry
            for id, entry in self.by_id.items()
            if entry.activity and id not in self.retrying and id not in running and id not in self.aside
        }

    def has_unfinished_attempts(self) -> bool:
        """Whether an activity is running, or should be."""
        return self._activities > len(self.retrying)

    def only_awaits_attempts(self) -> bool:
        """Whether every open effect is an activity whose attempt is due or in flight."""
        return self._activities == len(self.by_id) and not self.retrying

    def expects_message(self) -> bool:
        """Whether a message in the inbox could answer an open effect."""
        return any(e.TimerStarted is not type(x.request) and not x.activity for x in self.by_id.values())

    def _answer_by(self, name: str, signal: Unread, now: int) -> e.Answer:
        """Only an inbox loop can reply. A request fails any other wait, and the execution refuses that."""
        waits = self._signal_waits[name].values()
        oldest = next(iter(waits))
        if signal.ticket:
            oldest = next((entry for entry in waits if entry.channels), oldest)
        if oldest.channels:
            envelope = Envelope(name, signal.payload, signal.ticket)
            return e.EffectCompleted(now, oldest.request.id, envelope.sealed(), signal.hints)
        if signal.ticket:
            return e.EffectFailed(now, oldest.request.id, _CANNOT_REPLY)
        return e.EffectCompleted(now, oldest.request.id, signal.payload, signal.hints)

    def _alarm_of(self, id: int) -> int | None:
        if (entry := self.by_id.get(id)) is None or id in self.aside:
            return None
        if entry.activity is None:
            return getattr(entry.request, "due", None)
        return entry.last_failure.retry_at if entry.last_failure and id in self.retrying else None

    def _earliest_signal(self, signals: Signals) -> str | None:
        awaited = [name for name, unread in signals.items() if unread and name in self._signal_waits]
        return min(awaited, key=lambda name: signals[name][0].number, default=None)


def _names_awaited(wait: e.SignalAwaited) -> tuple[str, ...]:
    return wait.channels if isinstance(wait, e.MessageAwaited) else (wait.name,)


def _shown(request: e.Request) -> Wait:
    name = CHANNEL_SEPARATOR.join(request.channels) if isinstance(request, e.MessageAwaited) else request.name
    run = request.run_id if isinstance(request, e.ChildStarted | e.RequestSent) else None
    due = getattr(request, "due", None)
    return Wait(kind_of(request), name, request.id, e.to_datetime(due) if due else None, run)
