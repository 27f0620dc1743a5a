"""Reads JSON by a declared type, and applies its hints. A hint that the type does not allow is ignored."""

import contextlib
import copy
import sys
from collections import deque
from collections.abc import MutableMapping
from datetime import datetime, time
from decimal import Decimal
from typing import Any

import msgspec
import pydantic

from outlast._model.events import Json
from outlast._values.codec import CodecError, step_to
from outlast._values.compare import SEQUENCES, SETS, field_names, in_order
from outlast._values.hints import Hint
from outlast._values.readers import EVERYTHING, Keep
from outlast._values.shapes import Shape, name_of
from outlast._values.zones import in_zone

_split = msgspec.json.Decoder(dict[str, Json] | list[Json]).decode
_join = msgspec.json.Encoder().encode
_UNREAD: Any = object()


def read(shape: Shape, stored: bytes, keep: int, path: str) -> Any:
    try:
        return shape.reader(keep).validate_json(stored)
    except pydantic.ValidationError as error:
        raise misfit(error, path) from None


def misfit(error: pydantic.ValidationError, path: str) -> CodecError:
    first = error.errors(include_url=False, include_input=False)[0]
    return CodecError(path + "".join(map(step_to, first["loc"])), first["msg"])


def restore(
    shape: Shape, stored: bytes | None, hint: Hint, keep: int, path: str, value: Any = _UNREAD
) -> Any:
    """`value` is this part as it was read with the whole. `stored` is None if its JSON cannot be found."""
    cls = _class_named(shape, hint, path)
    if hint.read is not None and (cls or not hint.cls) and hint.read != keep and stored is not None:
        keep, value = hint.read & EVERYTHING, _UNREAD
    if stored is None:
        value = copy.copy(value)  # It may be a default, which other values share.
    elif cls and type(value) is not cls:
        value = read(shape.only(cls), stored, keep, path)
    elif value is _UNREAD:
        value = read(shape, stored, keep, path)
    if (hint.unset or hint.omitted) and isinstance(value, pydantic.BaseModel):
        value.__pydantic_fields_set__.difference_update(hint.unset)
        value.__pydantic_fields_set__.update(type(value).model_fields.keys() & hint.omitted)
    if (hint.zone or hint.offset_name or hint.fold) and isinstance(value, datetime | time):
        return in_zone(value, hint)
    if hint.maxlen is not None and isinstance(value, deque) and len(value) <= hint.maxlen <= sys.maxsize:
        value = deque(value, hint.maxlen)
    if not hint.parts and not hint.keys:
        return value
    if field_names(type(value)):
        return _with_fields(shape, stored, hint, keep, path, value)
    if isinstance(value, MutableMapping):
        return _with_entries(shape, stored, hint, keep, path, value)
    if isinstance(value, SEQUENCES + SETS):
        return _with_items(shape, stored, hint, keep, path, value)
    return value


def refuse_other_classes(shape: Shape, stored: bytes | None, hint: Hint, path: str) -> None:
    """Raises `CodecError` where a sender that knew no type sent a class that would be misread.

    That is a subclass of a declared class, or an unrelated class that could pass for several members of a
    union. Any other unrelated class is read by its fields, since a sender may have classes of its own.
    """
    declared = shape.named(hint.cls)
    if hint.cls.strip() and not declared and stored and (alike := _fitting_alike(shape, stored)):
        sent, names = hint.cls.split()[0], " or a ".join(sorted(map(name_of, alike)))
        raise CodecError(path, f"a {sent} is not declared, and could be read as a {names}; send one of those")
    if declared and field_names(declared[0]):
        sent, name = hint.cls.split()[0], name_of(declared[0])
        if sent.partition("[")[0] != name.partition("[")[0]:  # `Page[int]` may be read as `Page`.
            raise CodecError(path, f"a {sent} would be read back as a {name}; declare it, or send a {name}")
    parts = _parts_of(stored) if hint.parts and shape else {}
    by_position = {f"#{position}": part for position, part in enumerate(parts.values())}
    for label, inner in hint.parts.items():
        key = int(label) if label.isdecimal() and len(label) < 10 else label
        places = [key, *shape.written_as(label)]
        part = next((parts[place] for place in places if place in parts), by_position.get(label))
        refuse_other_classes(shape.part(key), part, inner, path + step_to(key))


def _fitting_alike(shape: Shape, stored: bytes) -> list[type]:
    """The declared classes that take this JSON and have the same fields, so that nothing tells them apart."""
    records = sorted(filter(field_names, shape.classes), key=name_of)
    by_fields: dict[frozenset[str], list[type]] = {}
    for cls in records if len(records) > 1 else ():
        with contextlib.suppress(pydantic.ValidationError):
            shape.only(cls).reader(Keep.CONSTRAINTS.value).validate_json(stored)
            by_fields.setdefault(frozenset(field_names(cls)), []).append(cls)
    return next((classes for classes in by_fields.values() if len(classes) > 1), [])


def quote_decimals(shape: Shape, stored: bytes) -> bytes:
    """Turns numbers that are to be decimals into text, since pydantic reads a number through a float."""
    if not shape:
        return stored
    if (text := stored.strip())[:1] not in (b"{", b"["):
        is_fraction = text[:1] in b"-0123456789" and not text.lstrip(b"-").isdigit()
        if is_fraction and Decimal in shape.classes and float not in shape.classes:
            return b'"%b"' % text
        return quote_decimals(shape.part("root"), stored) if is_fraction and _has_root(shape) else stored
    if _has_root(shape):
        stored = quote_decimals(shape.part("root"), stored)
    parts = _split(stored)
    before = {
        key: bytes(part) for key, part in (parts.items() if isinstance(parts, dict) else enumerate(parts))
    }
    after = {key: quote_decimals(shape.part(key), part) for key, part in before.items()}
    if after == before:
        return stored
    quoted = {key: Json(part) for key, part in after.items()}
    return _join(quoted if isinstance(parts, dict) else list(quoted.values()))


def _has_root(shape: Shape) -> bool:
    return any(issubclass(cls, pydantic.RootModel) for cls in shape.classes)


def _class_named(shape: Shape, hint: Hint, path: str) -> type | None:
    classes = shape.named(hint.cls) if hint.cls else []
    if len(classes) > 1:
        raise CodecError(path, f"its type has several classes named {classes[0].__name__}; rename one")
    return classes[0] if classes else None


def _parts_of(stored: bytes | None) -> dict[Any, bytes]:
    """By key or by index."""
    if stored is None or stored.lstrip()[:1] not in (b"{", b"["):
        return {}
    parts = _split(stored)
    return {
        key: bytes(part) for key, part in (parts.items() if isinstance(parts, dict) else enumerate(parts))
    }


def _with_fields(shape: Shape, stored: bytes | None, hint: Hint, keep: int, path: str, value: Any) -> Any:
    own = shape.only(type(value)) or shape
    parts = {"root": stored} if isinstance(value, pydantic.RootModel) else _parts_of(stored)
    for name in field_names(type(value)):
        if (inner := hint.parts.get(name)) is not None:
            part = next((parts[key] for key in own.written_as(name) if key in parts), None)
            restored = restore(own.part(name), part, inner, keep, path + step_to(name), getattr(value, name))
            object.__setattr__(value, name, restored)
    return value


def _with_entries(shape: Shape, stored: bytes | None, hint: Hint, keep: int, path: str, value: Any) -> Any:
    parts = _parts_of(stored)
    texts = list(parts) if len(parts) == len(value) else [None] * len(value)
    entries = list(value.items())
    value.clear()
    for position, ((key, part), text) in enumerate(zip(entries, texts, strict=True)):
        text = key if type(key) is str else text
        if inner := hint.parts.get(text or "") or hint.parts.get(f"#{position}"):
            part = restore(shape.part(text or ""), parts.get(text), inner, keep, path + step_to(key), part)
        if inner := hint.keys.get(str(position)):
            if (cls := _class_named(shape.keys(), inner, path)) and type(key) is not cls and text is not None:
                try:
                    (key,) = shape.keys().only(cls).reader(keep, as_key=True).validate_json(_join({text: 0}))
                except pydantic.ValidationError as error:
                    raise misfit(error, path) from None
            key = restore(shape.keys(), None, inner, keep, path, key)
        value[key] = part
    return value


def _with_items(shape: Shape, stored: bytes | None, hint: Hint, keep: int, path: str, value: Any) -> Any:
    parts, items = _parts_of(stored), in_order(value) if isinstance(value, SETS) else list(value)
    for index, item in enumerate(items):
        if inner := hint.parts.get(str(index)):
            items[index] = restore(shape.part(index), parts.get(index), inner, keep, f"{path}[{index}]", item)
    if isinstance(value, deque):
        return deque(items, value.maxlen)
    return value._make(items) if hasattr(value, "_make") else type(value)(items)
