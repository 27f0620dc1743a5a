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
