"""Requests to a run, as the engine, Postgres and the test kit all name and refuse them.

A request is a signal with a ticket. The ticket follows from the channel and the caller's idempotency key,
so a request that is sent again finds its first answer.
"""

from collections.abc import Collection
from hashlib import sha256

import msgspec

from outlast._model.events import NULL, Failure, Json
from outlast._model.refusals import (
    ConflictError,
    InvalidInputError,
    RefusedError,
    RequestRefusedError,
    RunEndedError,
)

ANY_CHANNEL = "*"
"""Among a version's channels: it has some whose names cannot be read from its source."""
TICKET_DIGITS = 15
"""Hexadecimal ones, so that a ticket fits a `bigint`."""

_NAMES_SHOWN = 10
_REFUSALS = {kind.__name__: kind for kind in (InvalidInputError, RequestRefusedError, RunEndedError)}


class Envelope(msgspec.Struct, frozen=True, omit_defaults=True, gc=False):
    """A message as an inbox loop journals it. A plain signal has no `ticket`."""

    channel: str
    payload: Json = NULL
    ticket: str = ""

    def sealed(self) -> Json:
        return Json(_encode(self))


_encode = msgspec.json.Encoder().encode
open_envelope = msgspec.json.Decoder(Envelope).decode


def is_ticket(text: str) -> bool:
    return len(text) == TICKET_DIGITS and not text.strip("0123456789abcdef")


def ticket_of(channel: str, key: str) -> str:
    return sha256(f"{channel}\n{key}".encode()).hexdigest()[:TICKET_DIGITS]


def ticket_of_effect(channel: str, sender: int | str, effect: int) -> str:
    """For a request from a run. Its key begins with a tab, which no client's key can."""
    return ticket_of(channel, f"\t{sender}:{effect}")


def quoted(name: str) -> str:
    """Quotes a name as Postgres does in the same refusals. A workflow can read their text."""
    return _encode(name).decode()


def misfit(reason: str) -> Failure:
    return Failure(InvalidInputError.__name__, reason)


def ended_unanswered(run_id: str) -> Failure:
    return Failure(RunEndedError.__name__, f"run {quoted(run_id)} ended without answering")


def continued_unanswered(run_id: str) -> Failure:
    problem = f"run {quoted(run_id)} read the request, and continued as new without answering"
    return Failure(ConflictError.__name__, problem)


def no_such_channel(run_id: str, name: str) -> Failure:
    return misfit(f"run {quoted(run_id)} has no inbox loop over a channel {quoted(name)}")


def with_known_channels(failure: Failure, channels: Collection[str]) -> Failure:
    names = [quoted(name) for name in sorted(channels)[:_NAMES_SHOWN]]
    more = f" and {len(channels) - len(names)} more" if len(channels) > len(names) else ""
    return Failure(failure.type, f"{failure.message}; its channels: {', '.join(names) or 'none'}{more}")


def key_reused(key: str | None, by_class: bool = False) -> ConflictError:
    other = "a payload of another class" if by_class else "another payload"
    return ConflictError(f"key {key!r} was used for {other}; choose a new key", "key")


def refusal_of(failure: Failure) -> RefusedError:
    """What a client raises for a request that got this failure."""
    return _REFUSALS.get(failure.type, ConflictError)(failure.message)
