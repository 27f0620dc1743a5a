"""Turns a live value into tokens, for values that the source does not show, such as those in a closure.

The project's functions and classes become links to their units, a library's become their names, and data
is tokenized by its contents.
"""

import dataclasses
import enum
import functools
import inspect
import logging
import re
import types
import typing
from collections.abc import Callable, Iterable
from typing import Any

from pydantic import BaseModel
from pydantic.fields import FieldInfo
from pydantic_core import PydanticUndefined

from outlast._code.canonical import literal
from outlast._code.mutability import CONTAINERS, LITERALS, PRINTABLE, fields_of, non_default_fields, sort_key
from outlast._code.names import MISSING, Whole
from outlast._code.project import Project, namespace_of
from outlast._code.units import Unit, class_unit, function_unit, is_outlast_record, material_of
from outlast._workflow.decorators import Activity, Workflow

_DATA = (*LITERALS, *PRINTABLE, *CONTAINERS)


class Values:
    """`link` gives the token for a unit. `opaque` gives the tokens for a value that cannot be read."""

    def __init__(
        self, project: Project, link: Callable[[Unit], str], opaque: Callable[[], list[str]]
    ) -> None:
        self._project = project
        self._link = link
        self._opaque = opaque
        self._inside: list[int] = []

    def tokens(self, value: Any) -> list[str]:
        if type(value) in LITERALS:
            return [literal(value)]
        if value is PydanticUndefined or value is dataclasses.MISSING:
            return ["unset"]
        if id(value) in self._inside:
            return [f"cycle:{self._inside.index(id(value))}"]
        self._inside.append(id(value))
        try:
            return ["(value", *(self._code(value) or self._type(value) or self._data(value)), ")"]
        finally:
            self._inside.pop()

    def _each(self, values: Iterable[Any]) -> list[str]:
        return [token for value in values for token in self.tokens(value)]

    def _code(self, value: Any) -> list[str] | None:
        match value:
            case Workflow() | Activity():
                return [self._link(value)]
            case types.FunctionType() if material_of(value) is not MISSING:
                return ["material", *self.tokens(material_of(value))]
            case types.FunctionType() if unit := function_unit(self._project, value):
                return [self._link(unit)]
            case types.FunctionType():
                home = str(value.__globals__.get("__name__"))
                inner = [value.__wrapped__] if hasattr(value, "__wrapped__") else _functions_held(value)
                return [_external_token(home, value.__name__), *self._each(inner)]
            case types.MethodType():
                return ["method", *self._each([value.__func__, value.__self__])]
            case types.BuiltinFunctionType():
                owner = None if isinstance(value.__self__, types.ModuleType) else value.__self__
                return [_external_token(value.__module__ or "", value.__name__), *self.tokens(owner)]
            case types.MethodDescriptorType() | types.WrapperDescriptorType():
                return [_external_token("", value.__qualname__)]
            case functools.partial():
                return ["partial", *self._each([value.func, value.args, value.keywords])]
            case staticmethod() | classmethod():
                return [type(value).__name__, *self.tokens(value.__func__)]
            case property():
                return ["property", *self._each([value.fget, value.fset, value.fdel])]
            case functools.cached_property():
                return ["property", *self.tokens(value.func)]
            case types.ModuleType():
                module = self._project.module(namespace_of(value))
                inside = module and self._project.holds(module)
                return [self._link(Whole(module)) if module and inside else f"external:{value.__name__}"]
        return None

    def _type(self, value: Any) -> list[str] | None:
        if (origin := typing.get_origin(value)) is not None:
            union = origin in (typing.Union, types.UnionType)
            special = ["annotated"] if origin is typing.Annotated else ["union"] if union else None
            return [*(special or self.tokens(origin)), *self._each(typing.get_args(value))]
        if isinstance(value, type):
            generic = vars(value).get("__pydantic_generic_metadata__", {})
            if generic.get("origin"):
                return self._each([generic["origin"], *generic["args"]])
            unit = class_unit(self._project, value)
            return [self._link(unit) if unit else _external_token(value.__module__, value.__qualname__)]
        if isinstance(value, typing.ForwardRef):
            return [literal(value.__forward_arg__)]
        if type(value).__module__ in ("typing", "typing_extensions"):
            parts = (getattr(value, name, None) for name in ("__value__", "__supertype__", "__bound__"))
            return [_external_token("typing", str(getattr(value, "__name__", ""))), *self._each(parts)]
        return None

    def _data(self, value: Any) -> list[str]:
        kind = self.tokens(type(value))
        match value:
            case _ if is_outlast_record(value):
                return [*kind, *self.tokens(non_default_fields(value))]
            case enum.Enum():
                return [*kind, literal(value.name), *self.tokens(value.value)]
            case re.Pattern():
                return [*kind, *self._each([value.pattern, value.flags])]
            case logging.Logger():
                return ["logger"]
            case FieldInfo():
                given = [value.default, value.default_factory, value.alias, value.metadata]
                return ["field", *self._each(given)]
            case BaseModel():
                return [*kind, *self._each([vars(value), value.model_extra, value.__pydantic_private__])]
            case dict() | types.MappingProxyType():
                return [*kind, *self._each(part for item in value.items() for part in item)]
            case set() | frozenset():
                return [*kind, *self._each(sorted(value, key=sort_key))]
        if isinstance(value, CONTAINERS):
            return [*kind, *self._each(value)]
        if isinstance(value, (*PRINTABLE, *LITERALS)):
            return [*kind, literal(str(value))]
        if type(value) is object:
            return kind
        if self._is_record(value):
            return [*kind, *self.tokens(dict(sorted(fields_of(value).items())))]
        return [*kind, *self.tokens(getattr(value, "__wrapped__", None)), *self._opaque()]

    def _is_record(self, value: Any) -> bool:
        plain = isinstance(value, types.SimpleNamespace) or dataclasses.is_dataclass(value)
        return plain or class_unit(self._project, type(value)) is not None


def class_contents(cls: type, named: list[str]) -> list[Any]:
    """A live class's name, bases, members and fields, without those that Python or a library adds."""
    members = {
        name: member
        for name, member in vars(cls).items()
        if (name in named or (not name.startswith(("_", "model_")) and isinstance(member, _DATA)))
        and not inspect.ismemberdescriptor(member)
        and type(member).__name__ != "_tuplegetter"
    }
    fields: Any = getattr(cls, "_field_defaults", None)
    if issubclass(cls, BaseModel):
        private = {
            name: [each.default, each.default_factory] for name, each in cls.__private_attributes__.items()
        }
        fields = [cls.model_fields, private]
    elif dataclasses.is_dataclass(cls):
        fields = {each.name: [each.default, each.default_factory] for each in dataclasses.fields(cls)}
    return [cls.__name__, cls.__bases__, inspect.get_annotations(cls), dict(sorted(members.items())), fields]


def _external_token(module: str, name: str) -> str:
    """Names only the top-level package, since a library moves names between its own modules."""
    return f"external:{module.partition('.')[0].lstrip('_')}:{name}"


def _functions_held(fn: types.FunctionType) -> list[Any]:
    """What a library's wrapper calls, where it does not say so with `functools.wraps`."""
    held = []
    for cell in fn.__closure__ or ():
        try:
            held.append(cell.cell_contents)
        except ValueError:
            continue
    return [each for each in held if isinstance(each, Workflow | Activity | types.FunctionType)]
