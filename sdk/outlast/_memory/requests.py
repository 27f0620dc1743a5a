"""Requests to runs in memory. `store/outlast_store/sql/requests.sql` does the same in Postgres."""

from collections.abc import Callable

import msgspec

from outlast._memory.runs import KeptRequest, MemoryRun
from outlast._model import events as e
from outlast._model import messages
from outlast._model.refusals import RunEndedError
from outlast._model.requests import Signal
from outlast._values.codec import CodecError
from outlast._values.hints import Payload, of_other_classes


class MemoryRequests:
    def __init__(self, now: Callable[[], int], post: Callable[[MemoryRun, e.Answer], None]) -> None:
        self._now = now
        self._post = post
        self._callers: dict[str, dict[str, tuple[MemoryRun, int]]] = {}
        """By the id of the run that was asked and by ticket: the run that waits, and its effect."""

    def offer(self, run: MemoryRun, request: Signal, ticket: str) -> e.Failure | None:
        """Puts a request in the run's inbox, unless it has had that one. Gives the reason for refusing it."""
        name, payload = request.name, Payload(request.payload, request.hints)
        value = msgspec.json.encode(msgspec.json.decode(payload.json), order="sorted")
        if known := run.requests.get(ticket):
            if request.key is not None and known.payload not in (None, value):
                raise messages.key_reused(request.key)
            if request.key is not None and of_other_classes(known.payload_hints, payload.hints):
                raise messages.key_reused(request.key, by_class=True)
            return None
        if run.ending:
            return e.Failure(RunEndedError.__name__, f"run {messages.quoted(run.id)} has ended")
        if {name, messages.ANY_CHANNEL}.isdisjoint(run.channels):
            return messages.no_such_channel(run.id, name)
        try:
            run.check_request(name, payload)
        except CodecError as error:
            return messages.misfit(str(error))
        run.requests[ticket] = KeptRequest(value, payload.hints)
        run.receive(name, payload, self._now(), ticket)
        return None

    def send(self, caller: MemoryRun, effect: e.RequestSent, run: MemoryRun) -> None:
        ticket = self.expect(caller, effect)
        request = Signal(effect.name, effect.payload, hints=effect.hints)
        if outcome := self.offer(run, request, ticket) or self.outcome(run, ticket):
            self._tell_caller(run, ticket, outcome)

    def expect(self, caller: MemoryRun, effect: e.RequestSent) -> str:
        """Notes who waits for the answer, and gives the request's ticket."""
        ticket = messages.ticket_of_effect(effect.name, caller.id, effect.id)
        self._callers.setdefault(effect.run_id, {})[ticket] = caller, effect.id
        return ticket

    def answer(self, run: MemoryRun, ticket: str, answer: Payload | e.Failure) -> None:
        """The first answer stands."""
        if (kept := run.requests.setdefault(ticket, KeptRequest())).answer is None:
            kept.answer = answer
            self._tell_caller(run, ticket, answer)

    def outcome(self, run: MemoryRun, ticket: str) -> Payload | e.Failure | None:
        """An ending is no answer: after a retry, the run may still give one."""
        answer = run.requests[ticket].answer
        return messages.ended_unanswered(run.id) if answer is None and run.ending else answer

    def run_ended(self, run: MemoryRun) -> None:
        for ticket in list(self._callers.get(run.id, ())):
            self._tell_caller(run, ticket, messages.ended_unanswered(run.id))

    def _tell_caller(self, run: MemoryRun, ticket: str, outcome: Payload | e.Failure) -> None:
        if (waiting := self._callers.get(run.id, {}).pop(ticket, None)) is None:
            return
        (caller, effect), now = waiting, self._now()
        if isinstance(outcome, e.Failure):
            self._post(caller, e.EffectFailed(now, effect, outcome))
        else:
            self._post(caller, e.EffectCompleted(now, effect, outcome.json, outcome.hints))
