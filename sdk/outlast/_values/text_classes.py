"""Keeps a value from being misread where JSON writes two classes alike, as it does bytes and text.

A sender that does not know the declared type labels each text in the JSON with the class that it was made
from. The labels are a tree beside the data: a class's name, or an object with the labels of the parts by
position. That of a key is under `k` and its position. A `str` has no label.
"""

import dataclasses
from collections import deque
from collections.abc import Iterator, Mapping
from datetime import date, datetime
from decimal import Decimal
from typing import Any
from uuid import UUID

import msgspec
import pydantic
from pydantic_core import from_json

from outlast._model.events import Json
from outlast._values.codec import Codec, CodecError, step_to
from outlast._values.compare import SEQUENCES, SETS, field_names, in_order
from outlast._values.exact import bounded, log_loss
from outlast._values.hints import Payload, from_text, to_text
from outlast._values.payloads import exact
from outlast._values.shapes import Shape

# For a class that was sent, the declared classes that would make another value of its JSON.
_MISREAD_AS: dict[type, tuple[type, ...]] = {
    str: (bytes,),
    bytes: (str,),
    datetime: (date, bytes),  # Before `date`, which is its base.
    date: (datetime, bytes),
    Decimal: (bytes,),
    UUID: (bytes,),
}
_BY_NAME = {cls.__name__: readers for cls, readers in _MISREAD_AS.items()}
_NEVER_TEXT = frozenset({bool, int, float, list, tuple, set, frozenset, dict, deque})
_UNKNOWN = "?"
"""The label of any other class, and of all that is inside a part whose JSON does not follow its structure."""


def labelled(payload: Payload, value: object, path: str, as_json: bool = False) -> Payload:
    """`payload` is the value as `dump_untyped` gave it. With `as_json`, a `str` may stand for any class."""
    if b'"' not in (stored := bytes(payload.json)):
        return payload
    hint = from_text(payload.hints, path)
    hint.from_python, hint.texts = not as_json, _labels(value, from_json(stored))
    return (
        bounded(Payload(payload.json, hints, payload.identity), path) if (hints := to_text(hint)) else payload
    )


def without_labels(codec: Codec[Any], stored: Json, hints: str, path: str) -> str:
    """The hints to read the value with. Raises `CodecError` if its type would misread it."""
    if not hints or not ((hint := from_text(hints, path)).from_python or hint.texts):
        return hints
    unlabelled = "str" if hint.from_python else _UNKNOWN
    _refuse_misread(exact(codec).shape, from_json(bytes(stored)), hint.texts, unlabelled, path)
    return to_text(msgspec.structs.replace(hint, from_python=False, texts=None))


def _labels(value: Any, data: Any) -> Any:
    while isinstance(value, pydantic.RootModel):
        value = value.root
    if isinstance(data, str):
        cls = next((cls for cls in _MISREAD_AS if isinstance(value, cls)), None)
        return None if cls is str else cls.__name__ if cls else _UNKNOWN
    if not isinstance(data, list | dict):
        return None
    keys: list[Any] = []
    if isinstance(data, list) and isinstance(value, SEQUENCES + SETS):
        parts = in_order(value) if isinstance(value, SETS) else list(value)
    elif isinstance(data, dict) and isinstance(value, Mapping):
        # A `TypedDict` may be written in another order than its own.
        keys = list(data if data.keys() == value.keys() else value)
        parts = [value[key] for key in keys]
    elif isinstance(data, dict) and field_names(type(value)):
        fields = dict(_fields_as_written(value))
        parts = [fields.get(key) for key in data]
    else:
        return _UNKNOWN
    if len(parts) != len(data):
        return _UNKNOWN
    written = data.values() if isinstance(data, dict) else data
    labels = {str(n): _labels(*pair) for n, pair in enumerate(zip(parts, written, strict=True))}
    labels |= {f"k{n}": _labels(*pair) for n, pair in enumerate(zip(keys, data, strict=False))}
    return {place: label for place, label in labels.items() if label} or None


def _fields_as_written(record: Any) -> Iterator[tuple[str, Any]]:
    declared = getattr(type(record), "__pydantic_fields__", {})
    for name in field_names(type(record)):
        alias = getattr(declared.get(name), "serialization_alias", None)
        yield alias or name, getattr(record, name, None)
    if not dataclasses.is_dataclass(record):
        yield from (record.model_extra or {}).items()


def _refuse_misread(shape: Shape, data: object, labels: object, unlabelled: str, path: str) -> None:
    if not shape.classes:
        return
    if all(issubclass(cls, pydantic.RootModel) for cls in shape.classes):
        _refuse_misread(shape.part("root"), data, labels, unlabelled, path)
    elif isinstance(data, str):
        sent = str(labels or unlabelled)
        readers = shape.classes - _NEVER_TEXT
        # A validator of the user's may convert the value on purpose.
        if readers and readers <= shape.classes_without_validators.intersection(_BY_NAME.get(sent, ())):
            name = min(cls.__name__ for cls in readers)
            if sent != "str":
                raise CodecError(path, f"a {sent} value would be read back as {name}; send a {name} value")
            # A caller may be passing on JSON data, in which bytes are base64. So this cannot be refused.
            log_loss(
                path, "a str is read as base64, since bytes are declared; send bytes if it is plain text"
            )
    elif isinstance(data, list | dict) and isinstance(inner := labels or {}, dict):
        for position, (key, part) in enumerate(data.items() if isinstance(data, dict) else enumerate(data)):
            place = path + step_to(key)
            _refuse_misread(shape.keys(), key, inner.get(f"k{position}"), unlabelled, place)
            _refuse_misread(shape.part(key), part, inner.get(str(position)), unlabelled, place)
