"""Recognises the calls that only write a log line.

Part of the content hash: a change in behaviour here gives users' workflows new versions.
"""

import ast
import functools
import logging
import types
from collections.abc import Iterator
from typing import Any

from outlast._code import syntax
from outlast._code.inference import Types
from outlast._code.names import MISSING, External, Local, Names, Symbol, attribute_of
from outlast._code.project import Module, is_test
from outlast._code.skim import skim
from outlast._code.units import function_unit

LOG_METHODS = frozenset(
    {"critical", "debug", "error", "exception", "fatal", "info", "log", "msg", "success", "trace", "warn"}
    | {"warning"}
)
_LIBRARIES = frozenset({"logging", "loguru", "structlog", "warnings"})
_MAX_DEPTH = 4


def is_log_call(names: Names, module: Module, call: ast.AST) -> bool:
    match call:
        case ast.Call(func=ast.Attribute(value=owner, attr=method)) if method in LOG_METHODS:
            return _is_logger(names, module, owner, 0)
        case ast.Call(func=ast.Name(id="print")):
            files = [ast.unparse(keyword.value) for keyword in call.keywords if keyword.arg in ("file", None)]
            is_builtin = names.external(module, call.func) == "builtins.print"
            return is_builtin and all(file.endswith(("stdout", "stderr")) for file in files)
    return False


def is_logger(value: Any) -> bool:
    kind = type(value)
    from_library = kind.__module__.partition(".")[0] in ("loguru", "structlog")
    return from_library or issubclass(kind, logging.Logger | logging.LoggerAdapter)


def _is_logger(names: Names, module: Module, node: ast.AST, depth: int) -> bool:
    if isinstance(node, ast.Call):  # `getLogger(name)`, or `logger.bind(user=id)`.
        owner = node.func.value if isinstance(node.func, ast.Attribute) else node.func
        return _is_logger(names, module, owner, depth)
    if not syntax.chain_of(node) or depth > _MAX_DEPTH:
        return False
    for reference in names.resolve(module, node)[:1]:
        match reference.target:
            case External(name=name, value=value):
                return name.partition(".")[0] in _LIBRARIES or is_logger(value)
            case Symbol(value=value):
                return is_logger(attribute_of(value, *reference.rest))
            case Local(binders=[binder]) if not reference.rest:
                assignment = module.source.parent(binder)
                return isinstance(assignment, ast.Assign) and _is_logger(
                    names, module, assignment.value, depth + 1
                )
            case Local() if isinstance(node, ast.Attribute):
                own = _class_of_self(module, node.value)
                classes = [own] if own else Types(names, trusting=False).classes_of(module, node.value)
                return bool(classes) and all(
                    _holds_logger(names, each, node.attr, depth + 1) for each in classes
                )
    return False


def _holds_logger(names: Names, cls: type, name: str, depth: int) -> bool:
    """Whether every value that the project gives to this attribute of the class's instances is a logger."""
    family = {base for each in _with_subclasses(names, cls) for base in each.__mro__}
    for each in family:
        fields = (
            vars(each).get(table, ()) for table in ("__dataclass_fields__", "__pydantic_fields__", "_fields")
        )
        attributes = [field.name for field in vars(each).get("__attrs_attrs__", ())]
        if any(isinstance(table, dict | tuple | list) and name in table for table in (*fields, attributes)):
            return False  # The constructor takes any value for it.
    members = (vars(each).get(name, MISSING) for each in family)
    stored = (
        each for each in members if each is not MISSING and type(each) is not types.MemberDescriptorType
    )
    verdicts = [
        *(_gives_logger(names, each, depth) for each in stored if each is not None),
        *(_is_logger(names, module, value, depth) for module, value in _assigned_to(names, family, name)),
    ]
    return bool(verdicts) and all(verdicts)


def _with_subclasses(names: Names, cls: type) -> Iterator[type]:
    yield cls
    subclasses: list[type] = type.__subclasses__(cls)
    for each in subclasses:
        if (home := names.project.named(each.__module__)) and not is_test(home):
            yield from _with_subclasses(names, each)


def _gives_logger(names: Names, member: Any, depth: int) -> bool:
    """Whether a member of a class is a logger, or a property that returns one."""
    if type(member) not in (property, functools.cached_property):
        return is_logger(member)
    getter = member.fget if type(member) is property else member.func
    unit = function_unit(names.project, getter) if isinstance(getter, types.FunctionType) else None
    if unit is None:
        return False
    results = [each.value for each in ast.walk(unit.node) if isinstance(each, ast.Return) and each.value]
    return bool(results) and all(_is_logger(names, unit.module, each, depth) for each in results)


def _assigned_to(names: Names, family: set[type], name: str) -> Iterator[tuple[Module, ast.AST]]:
    """What is assigned to an attribute of this name, on any object that may be of one of these classes."""
    for module in names.project.loaded():
        if is_test(module) or name.encode() not in module.content:
            continue
        if not any(chain[-1:] == (name,) for chain in skim(module).assigned):
            continue
        for node in module.source.nodes:
            if isinstance(node, ast.Attribute) and node.attr == name and isinstance(node.ctx, ast.Store):
                owner = _class_of_self(module, node.value)
                if owner is None or owner in family:
                    yield module, getattr(module.source.parent(node), "value", None) or node


def _class_of_self(module: Module, node: ast.AST) -> type | None:
    """The class of `self` or `cls`, in a method of a global class."""
    if not isinstance(node, ast.Name) or node.id not in ("self", "cls"):
        return None
    method = module.source.scopes_of(node)[0]
    owner = module.source.parent(method) if isinstance(method, syntax.Function) else None
    if not isinstance(owner, ast.ClassDef) or module.source.qualified_name(owner) != owner.name:
        return None
    cls = module.namespace.get(owner.name)
    return cls if isinstance(cls, type) else None
