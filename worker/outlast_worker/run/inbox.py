"""A leased run's copy of its inbox. A message leaves Postgres only with the commit that journals it."""

from collections import deque
from collections.abc import Iterable

import msgspec

from outlast._engine.misfits import SignalRefused
from outlast._engine.open_effects import OpenEffects, Unread
from outlast._model import events as e
from outlast_store.leases.types import Inbox, InputMessage, RefusedSignal, SignalMessage


class InboxCopy:
    """Signals wait until the workflow asks for them. Every other message is an input as it stands."""

    def __init__(self, seen: int, stale: bool) -> None:
        self.seen = seen
        """The number of the last message that the next commit takes into account."""
        self.stale = stale
        """Postgres may hold messages that this copy lacks."""
        self.read_up_to = 0
        self.read_at = 0
        self.had_signals = False
        self.consumed: list[int] = []
        """The numbers of the messages that the next commit removes."""
        self.refused: list[RefusedSignal] = []
        """The messages that the next commit sets aside."""
        self._last_ticket = ""
        self._inputs: deque[InputMessage] = deque()
        self._signals: dict[str, deque[Unread]] = {}

    def add(self, inbox: Inbox, cancel_first: bool) -> None:
        self.seen = self.read_up_to = inbox.seen
        self.read_at = inbox.now
        for message in inbox.messages:
            if isinstance(message, SignalMessage):
                self.had_signals = True
                unread = Unread(
                    message.number, message.at, message.payload, message.hints, ticket=message.ticket
                )
                self._signals.setdefault(message.name, deque()).append(unread)
            elif cancel_first and isinstance(message.event, e.CancelRequested):
                self._inputs.appendleft(message)
            else:
                self._inputs.append(message)

    def next_input(self, open_effects: OpenEffects, now: int) -> e.Input | None:
        """Inputs and awaited signals in the order they came, and due timers among the signals."""
        if self._inputs and self._is_next(self._inputs[0], open_effects):
            message = self._inputs.popleft()
            self.consumed.append(message.number)
            return msgspec.structs.replace(message.event, at=now)
        if (found := open_effects.next_answer(now, self._signals)) is None:
            return None
        answer, signal = found
        if signal is not None:
            self.consumed.append(signal.number)
            self._last_ticket = signal.ticket
        return answer

    def set_aside(self, refused: SignalRefused) -> None:
        """The last input that was given out is a signal that its wait did not take."""
        self.refused.append(
            RefusedSignal(self.consumed.pop(), refused.name, refused.reason, self._last_ticket)
        )

    def unread(self) -> dict[str, int]:
        """By name, the number of the last signal that has not been given out."""
        return {name: unread[-1].number for name, unread in self._signals.items() if unread}

    def given_up_to(self, names: Iterable[str]) -> dict[str, int]:
        """For each name, a number that all its unread signals are above, and all others are not."""
        signals = self._signals
        return {name: signals[name][0].number - 1 if signals.get(name) else self.seen for name in names}

    def let_overtake(self, names: Iterable[str]) -> None:
        for name in self._signals.keys() & names:
            self._signals[name] = deque(signal._replace(overtakes=True) for signal in self._signals[name])

    def cancel_request(self) -> e.CancelRequested | None:
        """A cancel that the workflow has not been given yet."""
        for message in self._inputs:
            if isinstance(message.event, e.CancelRequested):
                return message.event
        return None

    def has_answer_or_cancel(self) -> bool:
        return bool(self._inputs)

    def has_input(self, open_effects: OpenEffects) -> bool:
        signals = self._signals
        return bool(self._inputs or (signals and any(map(signals.get, open_effects.awaited_signals()))))

    def _is_next(self, message: InputMessage, open_effects: OpenEffects) -> bool:
        if isinstance(message.event, e.CancelRequested):
            return True
        return not open_effects.awaits_signal_before(message.number, self._signals)
