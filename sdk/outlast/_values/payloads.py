"""Chooses the codec for a journal's rules."""

import asyncio
import functools
from typing import Any, Protocol

from outlast._model.events import Json
from outlast._model.rules import Rules
from outlast._values.codec import Codec
from outlast._values.exact import ExactCodec
from outlast._values.hints import Payload, unvalidated


class PayloadCodec(Protocol):
    """`ExactCodec` describes the methods."""

    has_checks: bool

    def dump(self, value: Any, path: str) -> Payload: ...
    def check(self, payload: Payload, path: str) -> None: ...
    def load(self, stored: Json, hints: str, path: str) -> Any: ...
    def accept(self, stored: Json, hints: str, path: str, trusted: bool = False) -> Payload: ...


class _WithoutHints:
    """For rules 1, and for types of plain data, on which the rules agree."""

    has_checks = False

    def __init__(self, codec: Codec[Any]) -> None:
        self._codec = codec

    def dump(self, value: Any, path: str) -> Payload:
        return Payload(self._codec.encode(value, path))

    def check(self, payload: Payload, path: str) -> None:
        """`dump` has validated the value."""

    def load(self, stored: Json, hints: str, path: str) -> Any:
        return self._codec.decode(stored, path)

    def accept(self, stored: Json, hints: str, path: str, trusted: bool = False) -> Payload:
        self._codec.decode(stored, path)
        return Payload(self._codec.freeze(stored))


def under(rules: Rules, codec: Codec[Any]) -> PayloadCodec:
    return _exact_unless_plain(codec) if rules.exact_values else _without_hints(codec)


def dump_checked(codec: PayloadCodec, value: Any, path: str) -> Payload:
    """For code that is never replayed."""
    payload = codec.dump(value, path)
    if codec.has_checks:
        codec.check(payload, path)
    return payload


def accepted_or_left(rules: Rules, codec: Codec[Any], stored: Json, hints: str, trusted: bool) -> Payload:
    """The form to journal. Where the type refuses the value, the workflow meets the error on loading it."""
    try:
        return under(rules, codec).accept(stored, hints, "", trusted)
    except (Exception, SystemExit, asyncio.CancelledError):  # A validator may raise anything.
        return left_to_the_workflow(rules, stored, hints)


def left_to_the_workflow(rules: Rules, stored: Json, hints: str) -> Payload:
    """A form that is validated in full each time it is loaded."""
    return Payload(stored, unvalidated(hints) if rules.exact_values else "")


exact = functools.lru_cache(maxsize=4096)(ExactCodec)
_without_hints = functools.lru_cache(maxsize=4096)(_WithoutHints)


@functools.lru_cache(maxsize=4096)
def _exact_unless_plain(codec: Codec[Any]) -> PayloadCodec:
    return _without_hints(codec) if exact(codec).is_plain else exact(codec)
