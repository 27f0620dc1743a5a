"""The requests that a snapshot's run has been sent, so that each key keeps its one answer elsewhere."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import msgspec

from outlast._engine.compaction import expand
from outlast._model import events as e
from outlast._model.messages import Envelope, is_ticket, misfit, open_envelope
from outlast._snapshot import token as tokens
from outlast._snapshot.document import Snapshot
from outlast._values.hints import Payload


class KnownRequest(NamedTuple):
    channel: str
    answer: Payload | e.Failure | None


def requests_in(snapshot: Snapshot) -> dict[str, KnownRequest]:
    """By ticket."""
    steps = [event for step in snapshot.steps if step.kind in ("inbox", "reply") for event in expand(step)]
    known = {x.ticket: KnownRequest(x.name, None) for x in snapshot.signals}
    known |= {x.ticket: KnownRequest(x.name, misfit(x.reason)) for x in snapshot.set_aside}
    turns = set()
    for event in _with_carried([*steps, *snapshot.tail]):
        if isinstance(event, e.MessageAwaited):
            turns.add(event.id)
        elif isinstance(event, e.EffectCompleted) and event.id in turns:
            envelope = _opened(event)
            known.setdefault(envelope.ticket, KnownRequest(envelope.channel, None))
        elif isinstance(event, e.RequestAnswered):
            known[event.ticket] = KnownRequest(event.name, event.failure or Payload(event.value, event.hints))
    known.pop("", None)  # Plain signals.
    for ticket, request in known.items():
        if not (is_ticket(ticket) and request.channel.isprintable()):
            raise tokens.damaged(f"the request {ticket!r:.40} on {request.channel!r:.80} is malformed")
    return known


def _opened(answer: e.EffectCompleted) -> Envelope:
    try:
        return open_envelope(answer.value)
    except msgspec.DecodeError as error:
        raise tokens.damaged(f"step {answer.id} holds no message: {error}") from None


def _with_carried(events: Sequence[e.Event]) -> Iterator[e.Event]:
    for event in events:
        yield from _with_carried(event.events) if isinstance(event, e.StepsCarried) else (event,)
