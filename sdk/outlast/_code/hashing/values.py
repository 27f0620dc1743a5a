"""Turns a live value into tokens.

The project's functions and classes become links to their units, and a library's become their names. Data is
tokenized by its contents.
"""

import collections
import dataclasses
import enum
import functools
import re
import sys
import types
import typing
from collections.abc import Iterable, Iterator
from typing import Any

from pydantic import BaseModel
from pydantic_core import PydanticUndefined

from outlast._code.canonical import literal
from outlast._code.hashing.hasher import Hasher
from outlast._code.hashing.scanner import Derivation
from outlast._code.log_calls import is_logger
from outlast._code.mutability import CONTAINERS, LITERALS, PRINTABLE, fields_of, non_default_fields, sort_key
from outlast._code.names import MISSING, attribute_of, is_proxy
from outlast._code.project import is_outlast, is_standard, namespace_of
from outlast._code.units import Function, class_unit, function_unit, is_outlast_record, material_of
from outlast._definitions.hashed import hashed_attributes
from outlast._workflow.decorators import Activity, Workflow

_MAX_DEPTH = 60
_WRAPPED = ("__wrapped__", "__func__", "func", "real_func", "fget", "fset", "fdel", "wrapped", "dispatcher")


class Values:
    """Tokenizes one value, whose derivation is `context`.

    Afterwards `opaque` holds the objects in it whose contents cannot be read.
    """

    def __init__(self, hasher: Hasher, context: Derivation) -> None:
        self.opaque: list[Any] = []
        self._hasher = hasher
        self._project = hasher.names.project
        self._context = context
        unit = hasher.graph.current
        self._beside = unit.defined.module if unit and unit.defined else None
        self._met: dict[int, tuple[int, Any]] = {}
        self._unwrapped: set[int] = set()
        self._depth = 0

    def tokens(self, value: Any) -> list[str]:
        kind = type(value)
        if kind in LITERALS:
            if kind is str:
                self._hasher.graph.mention_placeholders(value)
            return [literal(value)]
        if value is PydanticUndefined or value is dataclasses.MISSING or value is MISSING:
            return ["unset"]
        if link := self._link(value):
            return [link]
        if id(value) in self._met:
            return [f"same:{self._met[id(value)][0]}"]
        if self._depth > _MAX_DEPTH or is_proxy(value):
            self.opaque.append(value)
            return ["opaque"]
        # Python decides whether equal immutable values are one object, so that must not show.
        if issubclass(kind, list | dict | set | collections.deque) or self._is_record(value):
            self._met[id(value)] = len(self._met), value
        self._depth += 1
        try:
            return ["(value", *(self._callable(value) or self._type(value) or self._data(value)), ")"]
        finally:
            self._depth -= 1

    def code_in(self, value: Any) -> list[str]:
        """The tokens of the project's code in a value, with the keys that it is under."""
        found = sorted(self._code_below(value, "", set(), 0), key=lambda each: (each[0], sort_key(each[1])))
        return [token for key, code in found for token in (literal(key), *self.tokens(code))]

    def _each(self, values: Iterable[Any]) -> list[str]:
        return [token for value in values for token in self.tokens(value)]

    def _unit(self, value: Any) -> Function | None:
        is_function = type(value) is types.FunctionType and material_of(value) is MISSING
        return function_unit(self._project, value, self._beside) if is_function else None

    def _is_class(self, value: Any) -> bool:
        """Whether the value is a class of the project's. `make_dataclass` leaves its classes no module."""
        if not issubclass(type(value), type) or vars(value).get("__pydantic_generic_metadata__", {}).get(
            "origin"
        ):
            return False
        is_made = value.__module__ == "types" and dataclasses.is_dataclass(value)
        return is_made or class_unit(self._project, value, self._beside) is not None

    def _link(self, value: Any) -> str | None:
        if issubclass(type(value), Workflow | Activity):
            return self._hasher.definition(value, self._context)
        if self._unit(value) and hashed_attributes(value) is not None:
            return self._hasher.definition(value, self._context)
        if unit := self._unit(value):
            return self._hasher.function(unit, self._context)
        if self._is_class(value):
            return self._hasher.cls(value, self._context)
        if issubclass(type(value), types.ModuleType):
            module = self._project.module(namespace_of(value))
            if module and self._project.holds(module):
                return self._hasher.module(module)
            return f"library:{namespace_of(value).get('__name__')}"
        return None

    def _callable(self, value: Any) -> list[str] | None:
        kind = type(value)
        if kind is types.FunctionType:
            if material_of(value) is not MISSING:
                return ["material", *self.tokens(material_of(value))]
            home = str(value.__globals__.get("__name__"))
            if value.__code__.co_filename.startswith("<") and not is_standard(home):
                self.opaque.append(value)  # Made by `exec` or `eval`.
                return ["generated"]
            inner = self._wrapped(value)
            if "<locals>" in value.__code__.co_qualname and not inner:
                self.opaque.append(value)
            return inner or [self._library(home, value.__name__)]
        if kind is types.MethodType:
            return ["method", *self._each([value.__func__, value.__self__])]
        if kind is types.BuiltinFunctionType:
            owner = None if isinstance(value.__self__, types.ModuleType) else value.__self__
            return [self._library(value.__module__ or "", value.__name__), *self.tokens(owner)]
        if kind in (types.MethodDescriptorType, types.WrapperDescriptorType):
            return [self._library("", value.__qualname__)]
        if issubclass(kind, functools.partial | functools.partialmethod):
            self._hasher.graph.mention(*(f"keyword:{name}" for name in value.keywords))
            return ["partial", *self._each([value.func, value.args, value.keywords])]
        if kind in (staticmethod, classmethod):
            return [kind.__name__, *self.tokens(value.__func__)]
        if kind is property:
            return ["property", *self._each([value.fget, value.fset, value.fdel])]
        return None

    def _wrapped(self, wrapper: Any) -> list[str]:
        """The code in a library's wrapper, with its decorators, whose arguments cannot be read."""
        tokens = []
        for inner in wrapped_by(wrapper):
            if id(inner) not in self._unwrapped:
                self._unwrapped.add(id(inner))
                unit = self._unit(inner)
                tokens += [*self.tokens(inner), *([self._hasher.decorators(unit)] if unit else [])]
        tokens += self._each(part for overload in _overloads_of(wrapper) for part in overload)
        if tokens:
            self.opaque.append(wrapper)
        return tokens

    def _type(self, value: Any) -> list[str] | None:
        if (origin := typing.get_origin(value)) is not None:
            union = origin in (typing.Union, types.UnionType)
            special = ["annotated"] if origin is typing.Annotated else ["union"] if union else None
            if origin is not typing.Literal and any(type(each) is str for each in typing.get_args(value)):
                self.opaque.append(value)  # A forward reference, which the derivation resolves.
            return [*(special or self.tokens(origin)), *self._each(typing.get_args(value))]
        if issubclass(type(value), type):
            generic = vars(value).get("__pydantic_generic_metadata__", {})
            if generic.get("origin"):
                return self._each([generic["origin"], *generic["args"]])
            if attribute_of(sys.modules.get(value.__module__, MISSING), value.__name__) is not value:
                self.opaque.append(value)  # A library made it from arguments.
            return [self._library(value.__module__, value.__name__)]
        if type(value).__name__ == "ForwardRef":
            self.opaque.append(value)
            return [literal(value.__forward_arg__)]
        if type(value).__module__ in ("typing", "typing_extensions"):
            parts = (getattr(value, name, None) for name in ("__value__", "__supertype__", "__bound__"))
            self._met[id(value)] = len(self._met), value  # An alias may be recursive.
            return [self._library("typing", str(getattr(value, "__name__", ""))), *self._each(parts)]
        return None

    def _data(self, value: Any) -> list[str]:
        cls = type(value)
        if is_logger(value):
            return ["logger"]
        if (counted := hashed_attributes(value)) is not None:
            return [self._library(cls.__module__, cls.__name__), *self.tokens(declared_parts(value, counted))]
        if issubclass(cls, PRINTABLE) and not self._is_class(cls):
            return [self._library(cls.__module__, cls.__name__), *map(literal, _printed(value))]
        kind = self.tokens(cls)
        if is_outlast_record(value):
            return [*kind, *self.tokens(non_default_fields(value))]
        if issubclass(cls, enum.Enum):
            return [*kind, literal(value._name_), *self.tokens(value._value_)]
        if cls is re.Pattern:
            return [*kind, *self._each([value.pattern, value.flags])]
        if issubclass(cls, BaseModel):
            given = sorted(value.model_fields_set)
            return [
                *kind,
                *self._each([own_fields(value), value.model_extra, value.__pydantic_private__, given]),
            ]
        own = self.tokens(own_fields(value)) if self._is_record(value) else []
        if issubclass(cls, dict | types.MappingProxyType):
            items = (
                dict.items(value)
                if cls.__module__ != "collections" and issubclass(cls, dict)
                else value.items()
            )
            factory = [value.default_factory] if issubclass(cls, collections.defaultdict) else []
            return [*kind, *own, *self._each([*factory, *(part for item in items for part in item)])]
        if issubclass(cls, set | frozenset):
            return [*kind, *own, *self._each(sorted(value, key=sort_key))]
        if issubclass(cls, CONTAINERS):
            return [*kind, *own, *self._each([getattr(value, "maxlen", None), *value])]
        if issubclass(cls, (*PRINTABLE, *LITERALS)):
            return [*kind, *own, literal(str(value))]
        if cls is object or (own and not self._has_hidden_state(cls)):
            return [*kind, *own]
        self.opaque.append(value)
        return [*kind, *self._wrapped(value)] if own or wrapped_by(value) else [*kind, "opaque"]

    def _is_record(self, value: Any) -> bool:
        cls = type(value)
        return cls is types.SimpleNamespace or dataclasses.is_dataclass(cls) or self._is_class(cls)

    def _has_hidden_state(self, cls: type) -> bool:
        """Whether a library's base class may keep state of its own in the instance, such as a connection."""
        bases = (base for base in cls.__mro__[1:] if not self._is_class(base))
        harmless = ("abc", "builtins", "msgspec", "types", "typing")
        return any(base.__module__.partition(".")[0] not in harmless for base in bases)

    def _library(self, module: str, name: str) -> str:
        """Names only the top-level package, since a library moves names between its own modules."""
        top = module.partition(".")[0].lstrip("_")
        if not is_outlast(module):
            self._hasher.library(f"{top}.{name}")
        return f"library:{top}:{name}"

    def _code_below(self, value: Any, key: str, seen: set[int], depth: int) -> Iterator[tuple[str, Any]]:
        cls = type(value)
        if cls in LITERALS or is_proxy(value) or depth > _MAX_DEPTH:
            return
        module = self._project.module(namespace_of(value)) if issubclass(cls, types.ModuleType) else None
        is_module = module is not None and self._project.holds(module)
        if is_module or issubclass(cls, Workflow | Activity) or self._unit(value) or self._is_class(value):
            yield key, value
            return
        if id(value) in seen or issubclass(cls, type | types.ModuleType):
            return
        seen.add(id(value))
        parts: list[tuple[Any, Any]] = [("", each) for each in wrapped_by(value)]
        parts += [(kind.__name__, overload) for kind, overload in _overloads_of(value)]
        if cls is types.MethodType:
            parts.append(("", value.__self__))
        elif issubclass(cls, dict | types.MappingProxyType):
            parts += [*value.items(), *(("", each) for each in value)]
        elif issubclass(cls, CONTAINERS):
            parts += [("", each) for each in value]
        if self._is_record(value):
            parts += [("", cls), *([] if self._has_hidden_state(cls) else own_fields(value).items())]
        for name, part in parts:
            yield from self._code_below(
                part, f"{key}/{name if type(name) in (str, int) else ''}", seen, depth + 1
            )


def wrapped_by(wrapper: Any) -> list[Any]:
    """What a library's decorator or descriptor calls."""
    kind = type(wrapper)
    if is_proxy(wrapper):
        return []
    own = fields_of(wrapper) if not issubclass(kind, type | types.ModuleType) else {}
    if kind in (staticmethod, classmethod, types.MethodType):
        return [wrapper.__func__]
    found = [own[name] for name in _WRAPPED if own.get(name) is not None]
    if kind is types.FunctionType and not found:
        for cell in wrapper.__closure__ or ():
            try:
                found.append(cell.cell_contents)
            except ValueError:  # The variable has no value yet.
                continue
    code = (types.FunctionType, Workflow, Activity, classmethod, staticmethod, property)
    return [each for each in found if issubclass(type(each), code) or "__wrapped__" in fields_of(each)]


def _overloads_of(wrapper: Any) -> list[tuple[type, Any]]:
    """What a `singledispatch` function calls for each class."""
    registry = fields_of(wrapper).get("registry") if "dispatch" in fields_of(wrapper) else None
    if not isinstance(registry, types.MappingProxyType):
        return []
    return [(kind, registry[kind]) for kind in sorted(registry, key=sort_key)]


def own_fields(instance: Any) -> dict[str, Any]:
    """An instance's attributes by name, without the results that a `cached_property` has kept so far."""
    return {
        name: value
        for name, value in sorted(fields_of(instance).items())
        if "cached" not in type(attribute_of(type(instance), name)).__name__.lower()
        and not name.startswith("_sa_")
    }


def declared_parts(value: Any, counted: Iterable[str]) -> dict[str, Any]:
    """The attributes that an object of Outlast's declares to be hashed, without the empty ones."""
    parts = ((name, getattr(value, name)) for name in sorted(counted))
    return {
        name: part
        for name, part in parts
        if part is not None and not (isinstance(part, CONTAINERS) and not part)
    }


def _printed(value: Any) -> list[str]:
    zone = getattr(value, "tzinfo", None)
    return [str(value), *([str(zone)] if zone else [])]
