"""Infers the classes that an expression may have, where its source or an annotation says so.

Part of the content hash, without `trusting`: a change in behaviour there gives workflows new versions.
"""

import ast
import dataclasses
import inspect
import types
import typing
from collections.abc import Iterable
from typing import Any

from pydantic import BaseModel

from outlast._code import syntax
from outlast._code.names import MISSING, External, Local, Names, Symbol, attribute_of, is_proxy
from outlast._code.project import Module
from outlast._workflow.decorators import Activity, Workflow

BUILTIN_DATA = frozenset({bool, bytes, dict, float, frozenset, int, list, set, str, tuple, types.NoneType})
_DISPLAYS: dict[type, type] = {
    ast.Dict: dict,
    ast.DictComp: dict,
    ast.JoinedStr: str,
    ast.List: list,
    ast.ListComp: list,
    ast.Set: set,
    ast.SetComp: set,
    ast.Tuple: tuple,
}
_MAX_DEPTH = 10


class Types:
    """Each method gives a list of annotations, which is empty where nothing is known.

    Without `trusting`, it reads only the annotations that a run enforces: those of workflows, activities
    and payloads. So a helper's type hints cannot affect the hash.
    """

    def __init__(self, names: Names, *, trusting: bool) -> None:
        self._names = names
        self._trusting = trusting

    def classes_of(self, module: Module, node: ast.AST) -> list[type]:
        found = [typing.get_origin(each) or each for each in self._of(module, node, 0)]
        return found if all(isinstance(each, type) and each is not Any for each in found) else []

    def is_builtin(self, module: Module, node: ast.AST) -> bool:
        """Whether the expression is known to be plain data, which has no method of the project's."""
        classes = self.classes_of(module, node)
        return bool(classes) and all(each in BUILTIN_DATA for each in classes)

    def live(self, module: Module, node: ast.AST) -> Any:
        """The live object that a global or an imported chain names, or MISSING."""
        for reference in self._names.resolve(module, node)[:1]:
            if isinstance(reference.target, Symbol | External):
                value = attribute_of(reference.target.value, *reference.rest)
                return MISSING if is_proxy(value) else value
        return MISSING

    def _of(self, module: Module, node: ast.AST | None, depth: int) -> list[Any]:
        if node is None or depth > _MAX_DEPTH:
            return []
        if self._trusting and (value := self.live(module, node)) is not MISSING:
            return [type(value)]
        match node:
            case ast.Constant(value=value):
                return [type(value)]
            case ast.Name():
                return self._of_name(module, node, depth + 1)
            case ast.Attribute(value=owner, attr=name):
                owners = [each for each in self._of(module, owner, depth + 1) if each is not types.NoneType]
                return _all_known(self._field(each, name) for each in owners)
            case ast.Await(value=ast.Call(func=ast.Call(func=ast.Attribute(value=callee, attr="options")))):
                return self._result(module, callee)
            case ast.Await(value=ast.Call(func=callee) as call):
                if self._names.outlast_name(module, call) == "signal" and call.args[1:]:
                    return self._annotated(module, call.args[1])
                return self._result(module, callee)
            case ast.Call(func=callee):
                made = self.live(module, callee)
                if isinstance(made, type):
                    return [made] if made is not type and made is not super else []
                return self._result(module, callee) if self._trusting else []
            case ast.Subscript(slice=index) if not isinstance(index, ast.Slice):
                return _all_known(_items(each, -1) for each in self._of(module, node.value, depth + 1))
        return [_DISPLAYS[type(node)]] if type(node) in _DISPLAYS else []

    def _of_name(self, module: Module, name: ast.Name, depth: int) -> list[Any]:
        for reference in self._names.resolve(module, name)[:1]:
            if isinstance(local := reference.target, Local) and not _is_rebound_below(local):
                return _all_known(self._bound(local, binder, depth) for binder in local.binders)
        return []

    def _bound(self, local: Local, binder: ast.AST, depth: int) -> list[Any]:
        module, source = local.module, local.module.source
        if isinstance(binder, ast.arg):
            return self._parameter(local, binder)
        match source.parent(binder):
            case ast.AnnAssign(annotation=annotation) if self._trusting:
                return self._annotated(module, annotation)
            case ast.Assign(value=value) | ast.AnnAssign(value=value) | ast.NamedExpr(value=value):
                return self._of(module, value, depth)
            case ast.For(iter=over) | ast.comprehension(iter=over):
                return _all_known(_items(each, 0) for each in self._of(module, over, depth))
            case ast.withitem(context_expr=held) if self._trusting:
                return self._of(module, held, depth)
        return []

    def _parameter(self, local: Local, parameter: ast.arg) -> list[Any]:
        module, function = local.module, local.scope
        if not isinstance(function, syntax.Function) or module.source.field(parameter) in ("vararg", "kwarg"):
            return []
        marks = [self._names.outlast_name(module, each) for each in function.decorator_list]
        owner = module.source.parent(function)
        if self._trusting and parameter.arg == "self" and isinstance(owner, ast.ClassDef):
            return _members(module.namespace.get(owner.name, MISSING))
        return self._annotated(module, parameter.annotation) if self._trusting or "workflow" in marks else []

    def _annotated(self, module: Module, annotation: ast.AST | None) -> list[Any]:
        match annotation:
            case ast.Constant(value=None):
                return [types.NoneType]
            case ast.BinOp(op=ast.BitOr(), left=left, right=right):
                return _all_known([self._annotated(module, left), self._annotated(module, right)])
            case ast.Subscript(value=generic, slice=argument):
                origin = self.live(module, generic)
                arguments = argument.elts if isinstance(argument, ast.Tuple) else [argument]
                if origin is typing.Optional or origin is typing.Annotated:
                    return self._annotated(module, arguments[0])
                items = [(self._annotated(module, each) or [Any]) for each in arguments]
                if origin in (list, dict, set) and all(len(each) == 1 for each in items):
                    return [types.GenericAlias(origin, tuple(each[0] for each in items))]
                return _members(origin)
        return _members(self.live(module, annotation)) if annotation else []

    def _result(self, module: Module, callee: ast.AST) -> list[Any]:
        fn = self.live(module, callee)
        if issubclass(type(fn), Activity | Workflow):
            return _members(_hints(inspect.unwrap(fn.fn)).get("return", MISSING))
        is_hinted = self._trusting and isinstance(fn, types.FunctionType)
        return _members(_hints(fn).get("return", MISSING)) if is_hinted else []

    def _field(self, owner: Any, name: str) -> list[Any]:
        if not isinstance(owner, type):
            return []
        if issubclass(owner, BaseModel):
            return _members(getattr(owner.model_fields.get(name), "annotation", MISSING))
        is_hinted = self._trusting or dataclasses.is_dataclass(owner)
        return _members(_hints(owner).get(name, MISSING)) if is_hinted else []


def _hints(annotated: Any) -> dict[str, Any]:
    try:
        return typing.get_type_hints(annotated)
    except Exception:  # Evaluating an annotation runs the user's code.
        return {}


def _members(annotation: Any) -> list[Any]:
    """The members of a union, or the annotation alone."""
    origin = typing.get_origin(annotation)
    if origin is typing.Annotated:
        return _members(typing.get_args(annotation)[0])
    if origin in (typing.Union, types.UnionType):
        return _all_known(map(_members, typing.get_args(annotation)))
    return [annotation] if annotation is not Any and isinstance(origin or annotation, type) else []


def _items(container: Any, position: int) -> list[Any]:
    """The type argument at `position` of a list, set or dict."""
    arguments = typing.get_args(container) if typing.get_origin(container) in (list, set, dict) else ()
    return _members(arguments[position]) if arguments else []


def _all_known(alternatives: Iterable[list[Any]]) -> list[Any]:
    each = list(alternatives)
    return [kind for kinds in each for kind in kinds] if all(each) else []


def _is_rebound_below(local: Local) -> bool:
    """Whether a nested function may assign to the variable."""
    if b"nonlocal" not in local.module.source.content:
        return False
    return any(isinstance(node, ast.Nonlocal) and local.name in node.names for node in ast.walk(local.scope))
