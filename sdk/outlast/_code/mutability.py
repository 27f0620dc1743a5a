"""Whether a live object is mutable, and which objects it contains.

Part of the content hash: a change in behaviour here gives users' workflows new versions.
"""

import dataclasses
import datetime
import decimal
import enum
import fractions
import logging
import pathlib
import re
import types
import uuid
from collections import deque
from typing import Any

from pydantic import BaseModel

from outlast._code.names import MISSING, attribute_of
from outlast._workflow.decorators import Activity, Workflow

PRINTABLE = (
    datetime.date,
    datetime.time,
    datetime.timedelta,
    datetime.tzinfo,
    decimal.Decimal,
    fractions.Fraction,
    pathlib.PurePath,
    range,
    uuid.UUID,
)
"""Values that `str` describes in full."""
LITERALS = (types.NoneType, bool, int, float, complex, str, bytes, types.EllipsisType)
CONTAINERS = (list, tuple, set, frozenset, dict, deque, types.MappingProxyType)

_IMMUTABLE = (*LITERALS, *PRINTABLE, enum.Enum, re.Pattern, logging.Logger, Activity, Workflow)
_TYPING = frozenset({"typing", "typing_extensions"})
_MAX_DEPTH = 20


def is_immutable(value: Any, depth: int = 0) -> bool:
    """True where no use of the value, short of assigning to an attribute, can change it."""
    kind = type(value)
    if issubclass(kind, _IMMUTABLE) or kind.__module__ in _TYPING:
        return True
    if issubclass(kind, types.GenericAlias | types.UnionType | types.BuiltinFunctionType | type):
        owner = value.__self__ if kind is types.BuiltinFunctionType else None
        return not isinstance(owner, CONTAINERS) and not (isinstance(value, type) and _holds_state(value))
    if kind is types.FunctionType:
        return not value.__closure__ or hasattr(value, "__wrapped__")
    if issubclass(kind, tuple | frozenset) or _is_frozen_record(value):
        return depth < _MAX_DEPTH and all(is_immutable(part, depth + 1) for part in parts_of(value))
    return False


def is_plain_data(value: Any, depth: int = 0) -> bool:
    """Whether the value is a literal, a date or the like, or a container of nothing else."""
    if type(value) in CONTAINERS:
        return depth < _MAX_DEPTH and all(is_plain_data(part, depth + 1) for part in parts_of(value))
    return type(value) in LITERALS or issubclass(type(value), PRINTABLE)


def parts_of(value: Any) -> list[Any]:
    """The objects directly inside a value: its keys and values, its items or its attributes."""
    if issubclass(type(value), dict | types.MappingProxyType):
        return [*value.keys(), *value.values()]
    return list(value) if issubclass(type(value), CONTAINERS) else list(fields_of(value).values())


def access_results(value: Any, attribute: str | None) -> list[Any]:
    """What `value.attribute` may evaluate to or, if `attribute` is None, what `value[...]` may.

    Where that is unknown, as for a property, the result is approximated by `value` itself.
    """
    if attribute is None:
        return parts_of(value) if isinstance(value, CONTAINERS) else [value]
    found = fields_of(value).get(attribute, attribute_of(value, attribute))
    return [value if found is MISSING or hasattr(type(found), "__get__") else found]


def fields_of(value: Any) -> dict[str, Any]:
    """An instance's own attributes, slots included."""
    fields: dict[str, Any] = {}
    for kind in reversed(type(value).__mro__):
        for name, slot in vars(kind).items():
            if isinstance(slot, types.MemberDescriptorType) and not name.startswith("__"):
                try:
                    fields[name] = slot.__get__(value)
                except AttributeError:
                    continue
    try:
        return fields | dict(object.__getattribute__(value, "__dict__"))
    except AttributeError:
        return fields


def non_default_fields(record: Any) -> dict[str, Any]:
    """Defaults are left out, so that a field that a later Outlast adds changes no hash."""
    if isinstance(record, BaseModel):
        declared = type(record).model_fields.items()
        defaults = {name: field.get_default(call_default_factory=True) for name, field in declared}
    else:
        defaults = {
            field.name: field.default_factory() if callable(field.default_factory) else field.default
            for field in dataclasses.fields(record)
            if field.init
        }
    return {
        name: getattr(record, name) for name in sorted(defaults) if getattr(record, name) != defaults[name]
    }


def sort_key(value: Any) -> str:
    """Orders a set's items the same way in every process, so without memory addresses."""
    if isinstance(value, tuple | frozenset):
        parts = [sort_key(part) for part in value]
        return repr(parts if isinstance(value, tuple) else sorted(parts))
    return getattr(value, "__qualname__", None) or re.sub(r" at 0x[0-9a-f]+", "", repr(value))


def _is_frozen_record(value: Any) -> bool:
    if issubclass(type(value), BaseModel):
        return bool(type(value).model_config.get("frozen"))
    return dataclasses.is_dataclass(type(value)) and value.__dataclass_params__.frozen


def _holds_state(cls: type) -> bool:
    """Whether the class or a base has a mutable container as a class attribute."""
    if issubclass(cls, enum.Enum):
        return False
    return any(
        isinstance(value, list | dict | set | deque)
        for kind in cls.__mro__
        if kind.__module__.partition(".")[0] not in ("builtins", "pydantic", *_TYPING)
        for name, value in vars(kind).items()
        if not name.startswith("__") and name not in ("model_config", "_field_defaults")
    )
