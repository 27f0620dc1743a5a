"""Takes the steps of a path through live objects, without running any of their code."""

import ast
import collections
import enum
import functools
import types
from typing import Any

from outlast._code import syntax
from outlast._code.hashing.values import own_fields, wrapped_by
from outlast._code.mutability import CONTAINERS, LITERALS, PRINTABLE
from outlast._code.names import MISSING, attribute_of, is_proxy
from outlast._code.paths import (
    ANY_KEY,
    Key,
    Path,
    as_lookup,
    first_parameter_uses,
    path_above,
)
from outlast._code.project import Project
from outlast._code.units import Function, class_unit, function_unit
from outlast._definitions.hashed import hashed_attributes
from outlast._workflow.decorators import Activity, Workflow

_LOOKUPS = (dict.__getitem__, collections.OrderedDict.__getitem__, types.MappingProxyType.__getitem__)


class Descent:
    def __init__(self, project: Project) -> None:
        self._project = project

    def descend(self, value: Any, path: Path) -> tuple[Any, int]:
        """The value that the path leads to without running any code, and the number of steps to it."""
        taken = 0
        while taken < len(path):
            is_lookup = (
                issubclass(type(value), dict | types.MappingProxyType) and type(value).__getitem__ in _LOOKUPS
            )
            steps = (
                as_lookup(path[taken:])
                if is_lookup and not self.method(value, path[taken:])
                else path[taken:]
            )
            match steps[0]:
                case Key(value=key) as step if is_lookup and step != ANY_KEY and key in value:
                    value, taken = value[key], len(path) - len(steps) + 1
                case str(name) if (found := self._attribute(value, name)) is not MISSING:
                    value, taken = found, taken + 1
                case _:
                    break
        return value, taken

    def _attribute(self, owner: Any, name: str) -> Any:
        """An attribute that is stored as it is read. MISSING for any that Python computes."""
        kind = type(owner)
        whole = (
            *LITERALS,
            *PRINTABLE,
            *CONTAINERS,
            enum.Enum,
            types.ModuleType,
            types.FunctionType,
            Activity,
            Workflow,
        )
        if (
            name.endswith("__")
            or is_proxy(owner)
            or issubclass(kind, whole)
            or hashed_attributes(owner) is not None
        ):
            return MISSING
        is_class = issubclass(kind, type)
        found = attribute_of(owner if is_class else kind, name)
        is_stored = type(found) is types.MemberDescriptorType or not hasattr(type(found), "__set__")
        if not is_class and is_stored and name in (own := own_fields(owner)):
            return own[name]
        if type(found) is staticmethod or (is_class and type(found) is types.FunctionType):
            function = getattr(found, "__func__", found)
            return function if self.function(function) or issubclass(type(function), Activity) else MISSING
        return MISSING if hasattr(type(found), "__get__") else found

    def function(self, value: Any) -> Function | None:
        return function_unit(self._project, value) if type(value) is types.FunctionType else None

    def method(self, owner: Any, rest: Path) -> tuple[Function, list[Path]] | None:
        """The method that `rest` starts with, and the paths that it reads from `self` or `cls`.

        None if it is no plain method of the project's, or if it may use all of its object.
        """
        is_class = issubclass(type(owner), type)
        cls = owner if is_class else type(owner)
        if not rest or not isinstance(rest[0], str) or not class_unit(self._project, cls):
            return None
        member = attribute_of(cls, rest[0])
        if is_class and type(member) is not classmethod:
            return None
        is_descriptor = type(member) in (classmethod, property, functools.cached_property)
        unit = self.function(wrapped_by(member)[0] if is_descriptor and wrapped_by(member) else member)
        if unit is None or unit.live.__closure__ or not isinstance(unit.node, syntax.Function):
            return None
        source = unit.module.source
        uses = [path_above(source, use) for use in first_parameter_uses(source, unit.node)]
        stored = [(path, isinstance(getattr(top, "ctx", None), ast.Store)) for path, top in uses]
        paths = [path[:-1] if is_stored and path[1:] else path for path, is_stored in stored]
        return (unit, paths) if all(paths) else None
