"""The fields of an exception, to JSON and back. Neither way calls its constructor.

A field is stored by its annotation, in the class or in `__init__`, and otherwise as plain data. One that
would not come back equal is lost, and the reason is stored in its place.
"""

import contextlib
import inspect
import sys
import types
import typing
from collections.abc import Iterator
from typing import Any

import msgspec

from outlast._model.events import NULL, Json
from outlast._model.limits import ERROR_FIELDS_BYTES
from outlast._model.rules import LATEST_RULES
from outlast._values.codec import CodecError, codec_for
from outlast._values.payloads import PayloadCodec, dump_checked, under
from outlast._values.untyped import dump_untyped, load_standard

_MOST_FIELDS = 100
_CONSTANTS = (str, int, float, bool, type(None))


class Field(msgspec.Struct, frozen=True, omit_defaults=True):
    value: Json = NULL
    hints: str = ""
    annotated: bool = False
    lost: str = ""
    """Why the value is not stored."""


class Fields(msgspec.Struct, frozen=True):
    named: dict[str, Field]
    args: list[Field | str]
    """Text names the field that holds the same object."""


def dump_fields(error: BaseException, declared: type[BaseException]) -> Fields:
    """`declared` is the base of the error's class that the reader is sure to have."""
    values, room = dict(_fields_of(error, declared)), ERROR_FIELDS_BYTES

    def stored(name: str, value: object) -> Field:
        nonlocal room
        field = _dump(type(error), name, value)
        if (size := len(field.value) + len(field.hints)) > room:
            return Field(lost=f"an error's fields may take {ERROR_FIELDS_BYTES >> 10} KiB in all")
        room -= size
        return field

    named = {name: stored(name, values[name]) for name in list(values)[:_MOST_FIELDS]}
    holders = {id(values[name]): name for name in named}
    given = BaseException.args.__get__(error)[:_MOST_FIELDS]  # type: ignore[attr-defined]
    return Fields(named, [holders.get(id(arg)) or stored("args", arg) for arg in given])


def load_fields(
    error: BaseException, cls: type[BaseException], fields: Fields, message: str
) -> dict[str, str]:
    """Fills a blank `error` by the annotations of `cls`. Returns why each missing field is missing."""
    values: dict[str, Any] = {}
    lost: dict[str, str] = {}
    for name, field in fields.named.items():
        try:
            values[name] = _load(cls, name, field)
        except Exception as fault:  # Annotations and validators are the user's code.
            lost[name] = field.lost or f"it no longer fits its type: {fault}"
        else:
            slot = inspect.getattr_static(cls, name, None)
            with contextlib.suppress(AttributeError, TypeError):  # A built-in's field may be read-only.
                if isinstance(slot, types.MemberDescriptorType):
                    slot.__set__(error, values[name])
                else:
                    vars(error)[name] = values[name]
    try:
        args = [values[arg] if isinstance(arg, str) else _load(cls, "args", arg) for arg in fields.args]
    except (KeyError, CodecError):
        args = [message]
    BaseException.args.__set__(error, args)  # type: ignore[attr-defined]
    return lost


def _fields_of(error: BaseException, declared: type[BaseException]) -> Iterator[tuple[str, object]]:
    """Slots, the constants of subclasses below `declared`, and attributes. The last of a name counts."""
    for cls in reversed(type(error).__mro__):
        for name, member in vars(cls).items():
            if isinstance(member, types.MemberDescriptorType) and not name.startswith("__"):
                with contextlib.suppress(AttributeError):
                    yield name, member.__get__(error)
            elif not (name.startswith("_") or issubclass(declared, cls)) and type(member) in _CONSTANTS:
                yield name, inspect.getattr_static(error, name)
    yield from ((name, value) for name, value in vars(error).items() if not name.startswith("__"))


def _dump(cls: type, name: str, value: object) -> Field:
    with contextlib.suppress(Exception):  # The value may not be of its annotation's type.
        payload = dump_checked(_codec(cls, name), value, name)
        return Field(payload.json, payload.hints, annotated=True)
    with contextlib.suppress(Exception):
        payload = dump_untyped(value, name)
        if load_standard(payload.json, payload.hints, name) == value:
            return Field(payload.json, payload.hints)
    return Field(
        lost=f"it held a {type(value).__name__}; annotate the field with a type that can be stored as JSON"
    )


def _load(cls: type, name: str, field: Field) -> Any:
    if field.lost:
        raise CodecError(name, field.lost)
    if field.annotated:
        return _codec(cls, name).load(field.value, field.hints, name)
    return load_standard(field.value, field.hints, name)


def _codec(cls: type, name: str) -> PayloadCodec:
    """Resolves one annotation alone, since another may name a class that exists only for type checkers."""
    for base in cls.__mro__:
        parameters = getattr(vars(base).get("__init__"), "__annotations__", {})
        annotation = inspect.get_annotations(base).get(name, parameters.get(name.lstrip("_")))
        if annotation is not None:
            holder = types.SimpleNamespace(__annotations__={name: annotation})
            namespace = getattr(sys.modules.get(base.__module__), "__dict__", {})
            resolved = typing.get_type_hints(holder, namespace, include_extras=True)[name]
            return under(LATEST_RULES, codec_for(resolved))
    raise CodecError(name, "it has no annotation")
