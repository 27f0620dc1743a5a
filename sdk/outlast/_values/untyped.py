"""Values whose sender knows no declared type: signals, state, progress, and inputs by name."""

from collections.abc import Iterable
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from typing import Any
from uuid import UUID

import pydantic_core
from pydantic_core import core_schema

from outlast._model.events import Json
from outlast._model.limits import NESTING_DEPTH
from outlast._model.rules import LATEST_RULES, Rules
from outlast._values.codec import CodecError, codec_for, encode_untyped, step_to, too_deep
from outlast._values.compare import field_names, in_order
from outlast._values.exact import bounded, log_loss
from outlast._values.hints import Hint, Payload, from_text, payload_of
from outlast._values.payloads import exact
from outlast._values.restore import restore
from outlast._values.shapes import Shape, name_of

_PLAIN = frozenset({str, int, bool, float, type(None)})
_STANDARD = (bytes, date, datetime, time, timedelta, Decimal, UUID)


def dump_untyped(value: object, path: str, rules: Rules = LATEST_RULES) -> Payload:
    """The hints name every class, since the receiver's type may allow several."""
    if not rules.exact_values or type(value) in _PLAIN:
        return Payload(encode_untyped(value, path))
    writer = _Writer()
    data, hint = writer.plain(value, path, 0)
    stored = encode_untyped(data, path)
    again = bytes(encode_untyped(writer.plain(value, path, 0)[0], path)) if writer.may_vary else None
    return bounded(payload_of(stored, hint, again), path)


def load_standard(stored: Json, hints: str, path: str) -> Any:
    """Reads with no declared type. The standard library's types come back, and any other as plain data."""
    value = pydantic_core.from_json(bytes(stored))
    if not hints:
        return value
    hint = from_text(hints, path)
    _log_lost_classes(hint, path)
    return restore(_STANDARD_SHAPE, bytes(stored), hint, 0, path, value)


def _log_lost_classes(hint: Hint, path: str) -> None:
    if hint.cls and not _STANDARD_SHAPE.named(name := hint.cls.split()[0]):
        log_loss(path, f"a {name} comes back as its JSON data; build it again from that, or send plain data")
        return
    for label, inner in hint.parts.items():
        # One path for all items of a list, so that a long one logs one line.
        _log_lost_classes(inner, path + (step_to(label) if label.isidentifier() else "[...]"))


class _Writer:
    may_vary = False

    def plain(self, value: Any, path: str, depth: int) -> tuple[Any, Hint | None]:
        """The value as `encode_untyped` writes it, and its hint."""
        cls = type(value)
        if value is None or cls in (str, int, bool):
            return value, None
        if depth > NESTING_DEPTH:
            raise too_deep(path)
        if isinstance(value, dict):
            return self._mapping(value, path, depth)
        if isinstance(value, list | tuple | set | frozenset):
            members = in_order(value) if isinstance(value, set | frozenset) else value
            items = [self.plain(part, f"{path}[{n}]", depth + 1) for n, part in enumerate(members)]
            if isinstance(value, set | frozenset):
                items.sort(key=lambda item: pydantic_core.to_json(item[0]))
            parts = {str(n): hint for n, (_, hint) in enumerate(items) if hint}
            hint = Hint("" if cls is list else _names(cls), parts=parts)
            return [data for data, _ in items], hint if hint.cls or parts else None
        try:
            codec = exact(codec_for(cls))
        except CodecError as error:
            raise CodecError(path, f"a {error.path} cannot be stored as JSON") from None
        self.may_vary |= codec.may_vary
        stored, found = codec.write(value, path)
        if cls is not float:
            found = found or Hint()
            found.cls = _names(cls)
            if codec.has_own_validators or not field_names(cls):
                found.read = None  # Constructing it has not validated it.
        return pydantic_core.from_json(stored), found

    def _mapping(self, value: dict[Any, Any], path: str, depth: int) -> tuple[Any, Hint | None]:
        data, hint = {}, Hint()
        for position, (key, part) in enumerate(value.items()):
            # Readers take bytes as base64, and `encode_untyped` would write such a key as UTF-8.
            written = self.plain(key, path, depth + 1)[0] if type(key) is bytes else key
            if written in data:
                raise CodecError(path + step_to(key), "this key has the same JSON as another")
            data[written], inner = self.plain(part, path + step_to(key), depth + 1)
            if inner:
                hint.parts[key if type(key) is str else f"#{position}"] = inner
            if type(key) is not str and not isinstance(key, tuple | None):
                hint.keys[str(position)] = self.plain(key, path, depth + 1)[1] or Hint(name_of(type(key)))
        return data, hint if hint.parts or hint.keys else None


def _names(cls: type) -> str:
    bases: Iterable[type] = (
        base
        for base in cls.__mro__[1:]
        if base in (tuple, *_STANDARD) or base.__module__.partition(".")[0] not in _LIBRARIES
    )
    return " ".join(map(name_of, [cls, *([] if cls in _STANDARD else bases)]))


_LIBRARIES = ("builtins", "enum", "typing", "pydantic", "abc")


def _standard_shape() -> Shape:
    anything = core_schema.any_schema()
    keys = [codec_for(cls).core_schema for cls in (str, int, float, bool, *_STANDARD)]
    itself = core_schema.definition_reference_schema("standard")
    members: list[Any] = [
        anything,
        *keys,
        core_schema.list_schema(itself),
        core_schema.tuple_variable_schema(itself),
        core_schema.set_schema(itself),
        core_schema.frozenset_schema(itself),
        core_schema.dict_schema(core_schema.union_schema(list(keys)), itself),
    ]
    whole = core_schema.union_schema(members, mode="left_to_right", ref="standard")
    return Shape.of(core_schema.definitions_schema(itself, [whole]))


_STANDARD_SHAPE = _standard_shape()
