"""Keeps a signal from being misread where JSON writes two classes alike, as it does bytes and text."""

from datetime import date, datetime
from typing import Any

import msgspec
from pydantic_core import from_json

from outlast._model.events import Json
from outlast._model.rules import LATEST_RULES, Rules
from outlast._values.codec import Codec, CodecError, step_to
from outlast._values.hints import Hint, Payload, from_text, to_text
from outlast._values.payloads import exact
from outlast._values.shapes import Shape
from outlast._values.untyped import dump_untyped

# For a class that was sent, the declared classes that would make another value of its JSON.
_MISREAD_AS: dict[str, tuple[type, ...]] = {
    "str": (bytes,),
    "bytes": (str,),
    "date": (datetime, bytes),
    "datetime": (date, bytes),
    "Decimal": (bytes,),
    "UUID": (bytes,),
}
_NEVER_TEXT = frozenset({bool, int, float, list, tuple, set, frozenset, dict})


def dump_signal(value: object, path: str, rules: Rules = LATEST_RULES) -> Payload:
    payload = dump_untyped(value, path, rules)
    if not rules.exact_values or b'"' not in bytes(payload.json):
        return payload
    hint = from_text(payload.hints, path)
    hint.from_python = True
    return Payload(payload.json, to_text(hint), payload.identity)


def checked_hints(codec: Codec[Any], stored: Json, hints: str, path: str) -> str:
    """The hints to read the signal with. Raises `CodecError` if its type would misread it."""
    if not (hint := from_text(hints, path)).from_python:
        return hints
    _refuse_misread(exact(codec).shape, from_json(bytes(stored)), hint, path)
    return to_text(msgspec.structs.replace(hint, from_python=False))


def _refuse_misread(shape: Shape, data: object, hint: Hint, path: str) -> None:
    if not shape.classes:
        return
    if isinstance(data, str):
        sent = next((name for name in (hint.cls or "str").split() if name in _MISREAD_AS), "")
        readers = shape.classes - _NEVER_TEXT
        # A validator of the user's may convert the value on purpose.
        if readers and readers <= shape.classes_without_validators.intersection(_MISREAD_AS.get(sent, ())):
            name = min(cls.__name__ for cls in readers)
            raise CodecError(path, f"a {sent} value would be read back as {name}; send a {name} value")
    elif isinstance(data, list) and hint.cls in ("", "tuple", "set", "frozenset"):
        for index, item in enumerate(data):
            _refuse_misread(shape.part(index), item, hint.parts.get(str(index), Hint()), f"{path}[{index}]")
    elif isinstance(data, dict) and not hint.cls:  # A model's hints do not name the classes of its fields.
        for position, (key, part) in enumerate(data.items()):
            inner = hint.parts.get(key) or hint.parts.get(f"#{position}") or Hint()
            _refuse_misread(shape.part(key), part, inner, path + step_to(key))
