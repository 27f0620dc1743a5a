"""Hints: what a value's JSON cannot say, such as which fields were unset or which member of a union it is.

They travel as text beside the JSON, which they leave unchanged for readers that know nothing of them. Most
values have none. A class is only ever named, and the name is matched against the receiver's declared types.

Stored hints are read for ever: a field may be added with a default, and nothing else may change.
"""

from typing import Any

import msgspec

from outlast._model.events import Json
from outlast._values.codec import CodecError


class Hint(msgspec.Struct, omit_defaults=True):
    """About one part of a value."""

    cls: str = msgspec.field(default="", name="class")
    """The name of its class, then those of the base classes, with spaces between."""
    read: int | None = None
    """It has been validated, and is rebuilt with only these `readers.Keep` flags. None validates it."""
    unset: list[str] = []
    """A model's fields that are in the JSON, though they were not set."""
    omitted: list[str] = []
    """A model's fields that were set, though its serializer leaves them out of the JSON."""
    zone: str = ""
    fold: int = 0
    offset_name: str = ""
    """The name of a zone that is a fixed offset."""
    maxlen: int | None = None
    """The bound of a deque."""
    parts: dict[str, "Hint"] = {}
    """By field name, text key or index. The value under any other key is `#` and its position."""
    keys: dict[str, "Hint"] = {}
    """About a mapping's keys, by position."""
    given: bool = False
    """A null input is None, and not the absence of an input."""
    varies: bool = False
    """The same value gives other JSON each time, as an encrypted field does."""
    from_python: bool = False
    """On a whole value: text in it that has no label was a `str`, and not the JSON form of another class."""
    texts: Any = None
    """On a whole value: the labels of `text_classes.py`."""

    def unvalidated(self) -> "Hint":
        parts = {key: hint.unvalidated() for key, hint in self.parts.items()}
        return msgspec.structs.replace(self, read=None, parts=parts)

    def merge(self, more: "Hint") -> None:
        self.cls, self.zone, self.fold = more.cls or self.cls, more.zone or self.zone, more.fold or self.fold
        self.unset, self.omitted = more.unset or self.unset, more.omitted or self.omitted
        self.offset_name = more.offset_name or self.offset_name
        self.maxlen = self.maxlen if more.maxlen is None else more.maxlen
        for known, found in ((self.parts, more.parts), (self.keys, more.keys)):
            for key, hint in found.items():
                known.setdefault(key, Hint()).merge(hint)


class Payload(msgspec.Struct, frozen=True, gc=False):
    """A value as it is stored."""

    json: Json
    hints: str = ""
    stable: bytes | None = None
    """Where there are hints: the JSON and the hints, without whatever may differ in a replay."""

    @property
    def identity(self) -> bytes:
        """What an effect's digest is made from."""
        return self.stable or bytes(self.json)


_BLANK = Hint()
_encode = msgspec.json.Encoder().encode
_decode = msgspec.json.Decoder(Hint).decode


def to_text(hint: Hint | None) -> str:
    return "" if hint is None or hint == _BLANK else _encode(hint).decode()


def from_text(hints: str, path: str) -> Hint:
    try:
        return _decode(hints) if hints else Hint()
    except (msgspec.DecodeError, RecursionError, UnicodeError) as error:
        raise CodecError(path, f"its hints are malformed: {error}") from None


NONE_GIVEN = to_text(Hint(given=True))


def payload_of(stored: Json, hint: Hint | None, again: bytes | None = None) -> Payload:
    """`again` is the JSON of the same value, written a second time."""
    identity = bytes(stored)
    if again is not None and again != identity:
        hint = hint or Hint()
        hint.varies = True
        identity = _encode(_common(msgspec.json.decode(identity), msgspec.json.decode(again)))
    if hint is None or not (hints := to_text(hint)):
        return Payload(stored)
    meaning = hints if hint.read is None else to_text(msgspec.structs.replace(hint, read=None))
    return Payload(stored, hints, identity + meaning.encode())


def of_other_classes(hints: str, others: str) -> bool:
    """Whether two values with equal JSON are known to differ, as the members of a union may."""
    return _name_other_classes(from_text(hints, "hints"), from_text(others, "hints"))


def _name_other_classes(one: Hint, other: Hint) -> bool:
    if one.cls.split() and other.cls.split() and one.cls.split()[0] != other.cls.split()[0]:
        return True
    return any(
        _name_other_classes(one.parts[key], other.parts[key]) for key in one.parts.keys() & other.parts
    )


def unvalidated(hints: str) -> str:
    """The same hints, without the claim that the value has been validated."""
    return to_text(from_text(hints, "hints").unvalidated()) if hints else ""


def varies(hints: str) -> bool:
    return bool(hints) and from_text(hints, "hints").varies


def _common(first: object, second: object) -> object:
    """The data with null wherever the two differ."""
    if isinstance(first, dict) and isinstance(second, dict) and first.keys() == second.keys():
        return {key: _common(part, second[key]) for key, part in first.items()}
    if isinstance(first, list) and isinstance(second, list) and len(first) == len(second):
        # Random bytes written as numbers would agree here and there by chance.
        return (
            first
            if first == second
            else [None if isinstance(a, int) else _common(a, b) for a, b in zip(first, second, strict=True)]
        )
    return first if first == second else None
