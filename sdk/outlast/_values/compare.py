"""Compares a value with what its JSON reads back as, and finds the hints that would close the gap.

It goes by classes and fields. `==` alone would not do: a class may define it loosely, or as an array does.
"""

import dataclasses
import enum
import functools
import sys
from collections import defaultdict, deque
from collections.abc import Callable, Iterable, Mapping
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from typing import Any
from uuid import UUID

import msgspec
import pydantic
import pydantic_core

from outlast._values.codec import CodecError, step_to
from outlast._values.hints import Hint
from outlast._values.shapes import Shape, name_of
from outlast._values.zones import LOST_ZONE, loses_zone, zone_hint

SEQUENCES = (list, tuple, deque)
SETS = (set, frozenset)
_SCALARS = frozenset({str, int, float, bool, type(None), bytes, date, timedelta, UUID})
_ABSENT = object()
_BOOKKEEPING = ("__", "_sa_")  # Attributes that Python and SQLAlchemy put on an instance.
_OTHER_DEFAULT = (
    "this defaultdict loses its default_factory, and gets that of its declared type; "
    "send a dict, or declare the factory with pydantic.Field(default_factory=...) on the values' type"
)


class Comparison:
    """`between` raises `CodecError`, with a path from the value down, where no hint can help."""

    def __init__(self) -> None:
        self.conversions = 0
        """The differences that are allowed, such as 1.0 for 1."""
        self.unverified: CodecError | None = None
        """Set once a hint is found that may not work. It is the error to raise if it does not."""
        self.losses: list[tuple[str, str]] = []
        """What the copy lacks though it is accepted: the path from the value down, and the problem."""

    def between(self, value: Any, copy: Any, shape: Shape) -> Hint | None:
        cls = type(value)
        if cls is not type(copy):
            if cls in shape.classes and len(shape.classes) > 1:
                self.unverified = _other_class(value, copy)
                return Hint(name_of(cls))
            if not _converts(value, copy):
                raise _other_class(value, copy)
            self.conversions += 1
        if isinstance(value, pydantic.BaseModel):
            return _told_from_twins(self._models(value, copy, shape), cls, shape)
        if names := field_names(cls):
            return _told_from_twins(self._objects(value, copy, names, shape), cls, shape)
        if isinstance(value, SEQUENCES) and isinstance(copy, SEQUENCES):
            return self._sequences(value, copy, shape)
        if isinstance(value, Mapping) and isinstance(copy, Mapping):
            return self._mappings(value, copy, shape)
        if isinstance(value, SETS):
            if _SCALARS.issuperset(map(type, value)) and _typed(value) == _typed(copy):
                return None
            return self._sequences(in_order(value), in_order(copy), shape)
        if isinstance(value, datetime | time):
            return self._moments(value, copy)
        if cls is type(copy) and not self._same(value, copy):
            raise _other_value(value)
        return None

    def _parts(self, pairs: Iterable[tuple[Any, str, Any, Any]], shape: Shape) -> Hint | None:
        """Each of the `pairs` is a key, its label in hints, the part and its copy."""
        parts = {}
        for key, label, part, copy in pairs:
            if type(part) is type(copy) and type(part) in _SCALARS and part == copy:
                continue
            earlier, known = self.unverified, len(self.losses)
            try:
                hint = self.between(part, copy, shape.part(key if isinstance(key, str | int) else ""))
            except CodecError as error:
                raise CodecError(step_to(key) + error.path, error.problem) from None
            if self.unverified is not earlier and self.unverified:
                self.unverified = CodecError(step_to(key) + self.unverified.path, self.unverified.problem)
            if len(self.losses) > known:
                self.losses[known:] = [(step_to(key) + path, loss) for path, loss in self.losses[known:]]
            if hint is not None:
                parts[label or str(key)] = hint
        return Hint(parts=parts) if parts else None

    def _objects(self, value: Any, copy: Any, names: tuple[str, ...], shape: Shape) -> Hint | None:
        if len(state := getattr(value, "__dict__", ())) > len(names):
            # An attribute that is no field is not stored. An initialiser may set it again.
            copied = getattr(copy, "__dict__", ())
            lost = [x for x in state if x not in names and x not in copied and not hasattr(type(value), x)]
            self.conversions += len(lost)
            problem = f"this attribute is no field of {type(value).__name__}, and is left behind; make it one"
            self.losses += [(step_to(name), problem) for name in lost if not name.startswith(_BOOKKEEPING)]
        pairs = [(name, name, getattr(value, name, _ABSENT), getattr(copy, name, _ABSENT)) for name in names]
        return self._parts(pairs, shape)

    def _models(self, value: pydantic.BaseModel, copy: pydantic.BaseModel, shape: Shape) -> Hint | None:
        hint = self._objects(value, copy, field_names(type(value)), shape)
        for own, copied in (
            (value.__pydantic_extra__, copy.__pydantic_extra__),
            (getattr(value, "__pydantic_private__", None), getattr(copy, "__pydantic_private__", None)),
        ):
            if own or copied:
                self._unhinted(own or {}, copied or {})
        if getattr(value, "__pydantic_private__", None) is not None and copy.__pydantic_private__ is None:
            self.conversions += 1
        if (were_set := value.__pydantic_fields_set__) != (are_set := copy.__pydantic_fields_set__):
            hint = hint or Hint()
            hint.unset, hint.omitted = sorted(are_set - were_set), sorted(were_set - are_set)
        return hint

    def _unhinted(self, state: Mapping[str, Any], copied: Mapping[str, Any]) -> None:
        """Compares attributes that hints cannot reach."""
        for name in sorted(state.keys() ^ copied.keys()):
            raise CodecError(step_to(name), "this attribute would not be read back; make it a field")
        self._parts([(name, name, part, copied[name]) for name, part in state.items()], Shape([], {}))

    def _sequences(self, value: Any, copy: Any, shape: Shape) -> Hint | None:
        if len(value) != len(copy):
            raise _other_value(value)
        hint = self._parts(((n, "", *pair) for n, pair in enumerate(zip(value, copy, strict=True))), shape)
        if (maxlen := getattr(value, "maxlen", None)) != getattr(copy, "maxlen", None):
            if maxlen is None or not isinstance(copy, deque):
                self.conversions += 1
            else:
                hint = hint or Hint()
                hint.maxlen = maxlen
        return hint

    def _mappings(self, value: Mapping[Any, Any], copy: Mapping[Any, Any], shape: Shape) -> Hint | None:
        if len(value) != len(copy):
            raise _other_value(value)
        if (
            isinstance(value, defaultdict)
            and isinstance(copy, defaultdict)
            and value.default_factory is not copy.default_factory
        ):
            self.losses.append(("", _OTHER_DEFAULT))
        if {str}.issuperset(map(type, [*value, *copy])) and value.keys() == copy.keys():
            return self._parts(((key, key, part, copy[key]) for key, part in value.items()), shape)
        keys, pairs = {}, []
        for position, ((key, part), (copied_key, copied)) in enumerate(
            zip(value.items(), copy.items(), strict=True)
        ):
            try:
                if hint := self.between(key, copied_key, shape.keys()):
                    keys[str(position)] = hint
            except CodecError:
                raise CodecError(
                    step_to(key), "this key would be read back as another; declare its type"
                ) from None
            pairs.append((key, f"#{position}", part, copied))
        parts = self._parts(pairs, shape)
        return Hint(keys=keys, parts=parts.parts if parts else {}) if keys else parts

    def _moments(self, value: Any, copy: Any) -> Hint | None:
        """`==` is false between zones for any time in a repeated hour, so compare clock and offset."""
        if value.replace(tzinfo=None) != copy.replace(tzinfo=None) or value.utcoffset() != copy.utcoffset():
            if value != copy:
                raise _other_value(value)
            return None  # A serializer of the user's writes the same instant in another zone.
        if loses_zone(value, copy):
            self.losses.append(("", LOST_ZONE))
        hint = zone_hint(value)
        return None if hint == zone_hint(copy) else hint

    def _same(self, value: Any, copy: Any) -> bool:
        cls: Any = type(value)
        if value is copy:
            return True
        if cls is Decimal:
            return bool(value.as_tuple() == copy.as_tuple())
        state, copied = getattr(value, "__dict__", None), getattr(copy, "__dict__", {})
        if cls.__eq__ is object.__eq__ and not isinstance(value, enum.Enum):
            if state:
                self._unhinted(state, copied)
            return bool(state)
        equal = value == copy
        if not isinstance(equal, bool):
            return _same_elements(value, copy, equal)
        if equal and state and cls.__module__.partition(".")[0] not in sys.stdlib_module_names:
            public = [name for name in state if name in copied and not name.startswith("_")]
            self._unhinted({name: state[name] for name in public}, {name: copied[name] for name in public})
        return bool(equal)


def _field_names(cls: type) -> tuple[str, ...]:
    if issubclass(cls, pydantic.BaseModel):
        return tuple(cls.model_fields)
    return tuple(field.name for field in dataclasses.fields(cls)) if dataclasses.is_dataclass(cls) else ()


field_names: Callable[[type], tuple[str, ...]] = functools.lru_cache(maxsize=4096)(_field_names)


def in_order(members: Iterable[Any]) -> list[Any]:
    """A set's members in the order of their JSON, as they are stored."""
    return sorted(members, key=lambda x: pydantic_core.to_json(x, bytes_mode="base64", fallback=repr))


def _same_elements(value: Any, copy: Any, equal: Any) -> bool:
    """For arrays and tables, whose `==` compares element by element."""
    if hasattr(value, "equals"):
        return bool(value.equals(copy))
    alike = all(getattr(value, name, None) == getattr(copy, name, None) for name in ("shape", "dtype"))
    return alike and bool(equal.all() if hasattr(equal, "all") else equal)


def _told_from_twins(hint: Hint | None, cls: type, shape: Shape) -> Hint | None:
    """Names the class if another member of its union has the same fields, even where it is read first."""
    if len(shape.classes) > 1 and cls in shape.classes:
        names = set(field_names(cls))
        if any(other is not cls and set(field_names(other)) == names for other in shape.classes):
            return msgspec.structs.replace(hint or Hint(), cls=name_of(cls))
    return hint


def _converts(value: Any, copy: Any) -> bool:
    """Whether a value of another class than the declared one may arrive as that: only if nothing is lost."""
    if isinstance(value, pydantic.BaseModel) and isinstance(copy, pydantic.BaseModel):
        return _origin(value) is _origin(copy)
    if isinstance(value, pydantic.BaseModel) or dataclasses.is_dataclass(value):
        return False
    if any(
        isinstance(value, kind) and isinstance(copy, kind) for kind in (Mapping, list, tuple, SETS, datetime)
    ):
        return True  # The caller compares their contents.
    try:
        return bool(value == copy)
    except (TypeError, ValueError):
        return False


def _origin(model: pydantic.BaseModel) -> type:
    return model.__pydantic_generic_metadata__["origin"] or type(model)


def _typed(members: Iterable[Any]) -> set[tuple[type, Any]]:
    return {(type(member), member) for member in members}


def _other_class(value: object, copy: object) -> CodecError:
    shown = repr(value) if isinstance(value, float) else f"a {type(value).__name__}"
    return CodecError(
        "",
        f"{shown} would be read back as {'None' if copy is None else f'a {type(copy).__name__}'}; "
        "declare its type in the signature, or pass what is declared there",
    )


def _other_value(value: object) -> CodecError:
    return CodecError("", f"this {type(value).__name__} would be read back with another value")
