"""Finds an expression's origins: the dotted library names that it may refer to.

This is a shallow alias analysis, which follows imports, assignments, parameter annotations and calls. In
an origin, `()` marks an instance or a call's result: `Path("a").read_text` is `pathlib.Path().read_text`.
"""

import ast
import os
import random
import types
from dataclasses import dataclass
from typing import Any

from outlast._code import syntax
from outlast._code.check.places import Place
from outlast._code.names import MISSING, External, Local, Names, Reference, Symbol, attribute_of, is_proxy
from outlast._code.project import Project
from outlast._code.units import class_unit, function_unit, is_pure

# The standard library's implementation modules, and the names that users import them by.
_PUBLIC_MODULES = {
    "posix": "os",
    "posixpath": "os.path",
    "genericpath": "os.path",
    "pathlib._local": "pathlib",
    "pathlib._abc": "pathlib",
    "_io": "io",
    "_socket": "socket",
}
_MAX_DEPTH = 8


@dataclass(frozen=True)
class Origin:
    name: str
    value: Any = MISSING
    is_made_here: bool = False
    """Whether it comes from the result of a call, which the check has already looked at."""
    is_pure: bool = False

    def then(self, *attributes: str) -> "Origin":
        """The origin of an attribute of this one."""
        name = ".".join((self.name, *attributes))
        return Origin(name, attribute_of(self.value, *attributes), self.is_made_here, self.is_pure)


class Origins:
    def __init__(self, names: Names) -> None:
        self._names = names

    def of(self, place: Place, node: ast.AST | None, depth: int = 0) -> list[Origin]:
        if node is None or depth > _MAX_DEPTH:
            return []
        if chain := syntax.chain_of(node):
            references = self._names.resolve(place.module, node)
            first, source = chain[0], place.module.source
            if references[1:] and source.scopes_of(first) == [source.tree]:
                # A global with several binders: its live value shows which of them took effect.
                return self._live(place.module.namespace.get(first.id, MISSING), chain[1])
            return [origin for each in references for origin in self._referred(place, each, depth + 1)]
        match node:
            case ast.Attribute():
                return [origin.then(node.attr) for origin in self.of(place, node.value, depth + 1)]
            case ast.Call(args=[owner, ast.Constant(value=str(name)), *_]) if self._calls(
                place, node, "getattr"
            ):
                return [origin.then(name) for origin in self.of(place, owner, depth + 1)]
            case ast.Call(args=[ast.Constant(value=str(name))]) if self._calls(
                place, node, "import_module", "__import__"
            ):
                found = self._names.of_module(place.module, name)
                return [origin for each in found for origin in self._referred(place, each, depth + 1)]
            case ast.Call():
                return [_result_of(origin) for origin in self.of(place, node.func, depth + 1)]
            case ast.BinOp(op=ast.Div() | ast.BitOr()):
                return self.of(place, node.left, depth + 1) or self.of(place, node.right, depth + 1)
            case ast.IfExp():
                return [*self.of(place, node.body, depth + 1), *self.of(place, node.orelse, depth + 1)]
        return []

    def _calls(self, place: Place, call: ast.Call, *functions: str) -> bool:
        return (self._names.external(place.module, call.func) or "").rpartition(".")[2] in functions

    def _referred(self, place: Place, reference: Reference, depth: int) -> list[Origin]:
        match reference.target:
            case External() as external:
                values = external.values()
                return [Origin(external.name, values[-1], is_pure=any(map(is_pure, values)))]
            case Symbol() as symbol:
                return self._live(symbol.value, reference.rest)
            case Local() as local if (value := place.captured(local)) is not MISSING:
                return self._live(value, reference.rest)
            case Local() as local:
                found = [each for binder in local.binders for each in self._bound(place, binder, depth)]
                # `f = time.time` is reported at the assignment, so a bare use of `f` is not reported again.
                return [each.then(*reference.rest) for each in found if reference.rest or depth > 1]
        return []

    def _bound(self, place: Place, binder: ast.AST, depth: int) -> list[Origin]:
        """The origins that a binder gives a local variable, by its annotation or its assigned value."""
        if isinstance(binder, ast.arg):
            return [_result_of(origin) for origin in self.of(place, binder.annotation, depth)]
        match place.module.source.parent(binder):
            case ast.Assign(value=value) | ast.AnnAssign(value=value) | ast.NamedExpr(value=value):
                return self.of(place, value, depth)
        return []

    def _live(self, value: Any, rest: tuple[str, ...]) -> list[Origin]:
        """The origin of the first library object along the attributes `rest` of a live value."""
        while value is not MISSING:
            if origin := origin_of(self._names.project, value):
                return [origin.then(*rest)]
            if not rest:
                break
            value, rest = attribute_of(value, rest[0]), rest[1:]
        return []


def origin_of(project: Project, value: Any) -> Origin | None:
    """The origin of a live value. None for what the project itself defines."""
    name = _name_of(project, value)
    return Origin(name, value, is_pure=is_pure(value)) if name else None


def _result_of(origin: Origin) -> Origin:
    return Origin(f"{origin.name}()", is_made_here=True)


def _name_of(project: Project, value: Any) -> str | None:
    match value:
        case _ if is_proxy(value):
            pass
        case _ if value is os.environ:
            return "os.environ"
        case types.ModuleType():
            module = project.module(vars(value))
            return None if module and project.holds(module) else _public(value.__name__)
        case types.FunctionType():
            home = str(value.__globals__.get("__name__"))
            own = function_unit(project, value) or value.__code__.co_filename == "<string>"
            return None if own else f"{_public(home)}.{value.__code__.co_qualname.partition('.<locals>')[0]}"
        case types.MethodType() | types.BuiltinFunctionType():
            if value.__self__ is getattr(random.random, "__self__", MISSING):
                return f"random.{value.__name__}"
            owner = _name_of(project, value.__self__) if value.__self__ is not None else "builtins"
            return owner and f"{owner}.{value.__name__}"
        case type():
            return None if class_unit(project, value) else f"{_public(value.__module__)}.{value.__qualname__}"
    kind = _name_of(project, type(value))
    return kind and f"{kind}()"


def _public(module: str) -> str:
    return _PUBLIC_MODULES.get(module, module)
