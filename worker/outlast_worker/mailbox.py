"""A held run's copy of its inbox. Mail leaves the store only with the commit that journals it."""

from collections import deque

import msgspec

from outlast._engine import events as e
from outlast._engine.agenda import Agenda, Unread
from outlast_store.work import Delivery, Inbox, Signal


class Mailbox:
    def __init__(self, seen: int, stale: bool) -> None:
        self.seen = seen
        self.stale = stale
        """The store may hold mail that this copy lacks."""
        self.read_up_to = 0
        self.read_at = 0
        self.consumed: list[int] = []
        self._deliveries: deque[Delivery] = deque()
        self._signals: dict[str, deque[Unread]] = {}

    def add(self, inbox: Inbox, cancel_first: bool) -> None:
        self.seen = self.read_up_to = inbox.seen
        self.read_at = inbox.now
        for mail in inbox.mail:
            if isinstance(mail, Signal):
                self._signals.setdefault(mail.name, deque()).append(
                    Unread(mail.number, mail.at, mail.payload)
                )
            elif cancel_first and isinstance(mail.event, e.CancelRequested):
                self._deliveries.appendleft(mail)
            else:
                self._deliveries.append(mail)

    def next_input(self, agenda: Agenda, now: int) -> e.Input | None:
        """Deliveries and awaited signals in the order they came, and due timers among the signals."""
        if self._deliveries and self._is_next(self._deliveries[0], agenda):
            delivery = self._deliveries.popleft()
            self.consumed.append(delivery.number)
            return msgspec.structs.replace(delivery.event, at=now)
        if (found := agenda.next_answer(now, self._signals)) is None:
            return None
        answer, signal = found
        if signal is not None:
            self.consumed.append(signal.number)
        return answer

    def cancel_request(self) -> e.CancelRequested | None:
        """One that has not been delivered."""
        for delivery in self._deliveries:
            if isinstance(delivery.event, e.CancelRequested):
                return delivery.event
        return None

    def has_deliveries(self) -> bool:
        return bool(self._deliveries)

    def has_input(self, agenda: Agenda) -> bool:
        return bool(
            self._deliveries or (self._signals and any(map(self._signals.get, agenda.awaited_signals())))
        )

    def _is_next(self, delivery: Delivery, agenda: Agenda) -> bool:
        if isinstance(delivery.event, e.CancelRequested):
            return True
        return not agenda.awaits_signal_before(delivery.number, self._signals)
