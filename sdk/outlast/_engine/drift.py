"""Compares what the code asks for with what the journal holds, and describes a mismatch."""

from hashlib import blake2b
from typing import Literal

import msgspec

from outlast._engine.compaction import kind_of
from outlast._model import events as e
from outlast._values.hints import varies

_SHOWN_BYTES = 200
_EMPTY = blake2b(digest_size=8)


class SortedJournal(list[e.Event]):
    """A journal whose payloads have lost the order of their keys. Replay uses `matches_in_any_order`."""


def digest(arguments: e.Json | bytes) -> str:
    state = _EMPTY.copy()
    state.update(arguments)
    return state.hexdigest()


def duration_text(milliseconds: int) -> str:
    """A wait's length, as it stands in an effect's identity."""
    return f"{milliseconds // 1000}.{milliseconds % 1000:03}".rstrip("0").rstrip(".") + "s"


def matches(recorded: e.Event | None, asked: e.Event) -> bool:
    if type(recorded) is not type(asked):
        return False
    if isinstance(recorded, e.Effect) and isinstance(asked, e.Effect):
        return recorded.digest == asked.digest and recorded.name == asked.name and recorded.id == asked.id
    if isinstance(recorded, e.RunFailed) and isinstance(asked, e.RunFailed):
        return recorded.failure.type == asked.failure.type  # Messages and tracebacks hold line numbers.
    if isinstance(asked, e.RunCompleted | e.RunContinued) and varies(asked.hints):
        return varies(getattr(recorded, "hints", ""))
    return (
        isinstance(asked, e.RunCancelled) or recorded == asked or _normalised(recorded) == _normalised(asked)
    )


def matches_in_any_order(recorded: e.Event | None, asked: e.Event) -> bool:
    """A digest covers the order of keys. So where it differs, an effect's arguments are compared instead."""
    if matches(recorded, asked):
        return True
    # Only an event with an object in its payload can differ by order alone.
    if type(recorded) is not type(asked) or b"{" not in msgspec.json.encode(asked)[1:]:
        return False
    if isinstance(recorded, e.Effect) and isinstance(asked, e.Effect):
        asked = msgspec.structs.replace(asked, digest=recorded.digest)
    return _normalised(recorded, "sorted") == _normalised(asked, "sorted")


def _normalised(event: e.Event | None, order: Literal["sorted"] | None = None) -> bytes:
    """The event with its JSON normalised, since a formatter may have escaped text in a history file."""
    return msgspec.json.encode(msgspec.json.decode(msgspec.json.encode(event)), order=order)


def describe(event: e.Event | None) -> str:
    """An event in words. None or an input means that the workflow asked for nothing more, and waited."""
    if isinstance(event, e.Effect):
        arguments = next(
            (getattr(event, n) for n in ("input", "subject", "payload") if hasattr(event, n)), e.NULL
        )
        words = [
            kind_of(event).replace("_", " "),
            ", ".join(event.channels) if isinstance(event, e.MessageAwaited) else event.name,
            "" if arguments == e.NULL else _shown(arguments),
        ]
        return " ".join(filter(None, [*words, event.digest and f"[{event.digest}]"]))
    match event:
        case e.EffectCancelled():
            return f"the cancelling of effect {event.id}"
        case e.RunCompleted():
            return f"the end of the run with the result {_shown(event.result)}"
        case e.RunFailed():
            return f"the failure of the run ({event.failure.type}: {event.failure.message})"
        case e.RunCancelled():
            return "the end of the run as cancelled"
        case e.RunContinued():
            return f"continue_as_new({_shown(event.input)})"
        case _:
            return "nothing more at this point"


def _shown(value: e.Json) -> str:
    stored = bytes(value)
    return stored[:_SHOWN_BYTES].decode(errors="ignore") + ("…" if len(stored) > _SHOWN_BYTES else "")
