"""The kinds of unit, and how to find the unit for a live function or class.

A unit is a node of the dependency graph that the hash walks: a symbol, a whole module, a top-level
statement, a function with its closure, a local class, a workflow or an activity.
"""

import ast
import dataclasses
import inspect
import types
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel

from outlast._code import syntax
from outlast._code.failure import target_error
from outlast._code.inspection import Outline
from outlast._code.mutability import CONTAINERS, parts_of
from outlast._code.names import MISSING, Local, Symbol, Whole
from outlast._code.paths import Code
from outlast._code.project import Module, Project, is_outlast, owner_of, project_of
from outlast._definitions.hashed import hashed_attributes
from outlast._workflow import decorators
from outlast._workflow.decorators import Activity, Workflow

F = TypeVar("F", bound=Callable[..., Any])
AnyWorkflow = Workflow[Any, Any]
AnyActivity = Activity[Any, Any]

_MATERIAL = "__outlast_material__"
_OUTLINE = "__outlast_outline__"


@dataclass(frozen=True)
class Statement:
    """A top-level statement."""

    module: Module
    node: ast.stmt


@dataclass(frozen=True)
class Function:
    """A live function with its source. Its closure tells apart the functions that one `def` made."""

    module: Module
    node: syntax.Callable
    live: types.FunctionType

    def captured(self, local: Local) -> Any:
        """The value of a variable of an enclosing function."""
        cells = dict(zip(self.live.__code__.co_freevars, self.live.__closure__ or (), strict=True))
        if local.name not in cells or self.module.source.is_within(local.scope, self.node):
            return MISSING
        try:
            return cells[local.name].cell_contents
        except ValueError:
            return MISSING


@dataclass(frozen=True)
class LocalClass:
    """A class that no global name stands for: made in a function, or by a call."""

    module: Module
    live: type


Unit = Symbol | Whole | Statement | Function | LocalClass | AnyWorkflow | AnyActivity


def hashed_as(material: object, outline: Outline | None = None) -> Callable[[F], F]:
    """Marks a workflow function of Outlast's own that interprets data, so that `material` is hashed
    instead.

    `material` is plain data in a canonical order. Activities in it are hashed by name and signature.
    `outline` is for display, and is not hashed.
    """

    def mark(fn: F) -> F:
        setattr(fn, _MATERIAL, material)
        setattr(fn, _OUTLINE, outline)
        return fn

    return mark


def material_of(fn: object) -> Any:
    """What `hashed_as` attached to the function, or MISSING."""
    return getattr(fn, _MATERIAL, MISSING) if isinstance(fn, types.FunctionType) else MISSING


def outline_of(workflow: AnyWorkflow) -> Outline | None:
    return getattr(workflow.fn, _OUTLINE, None)


def is_pure(value: object) -> bool:
    return value is not MISSING and inspect.getattr_static(value, "__outlast_pure__", False) is True


def is_outlast_record(value: object) -> bool:
    """Whether the value is one of Outlast's data classes, such as an agent or a retry policy."""
    kind = type(value)
    return is_outlast(kind.__module__) and (dataclasses.is_dataclass(kind) or issubclass(kind, BaseModel))


def file_of(fn: Callable[..., Any]) -> Path | None:
    """The file of the function under all its decorators."""
    fn = inspect.unwrap(getattr(fn, "func", fn))
    file = getattr(fn, "__globals__", {}).get("__file__")
    return Path(file).absolute() if isinstance(file, str) else None


def project_for(workflow: AnyWorkflow, target: Path | None) -> Project:
    material = material_of(workflow.fn)
    functions = [workflow.fn] if material is MISSING else [each.fn for each in definitions_in(material)]
    files = [*map(file_of, functions), target]
    return project_of(frozenset(owner_of(file) for file in files if file))


def function_unit(project: Project, fn: types.FunctionType, beside: Module | None = None) -> Function | None:
    """The unit of a live function. None if it is outside the project, or a library generated it.

    `beside` is the module that refers to it: see `Project.follows`.
    """
    module = project.module(fn.__globals__)
    if module is None or not (is_pure(fn) or project.follows(module, beside)):
        return None
    if fn.__code__.co_filename.startswith("<"):
        return None
    if (node := module.source.function_of(fn.__code__)) is None:
        if Path(fn.__code__.co_filename).name != (module.file and module.file.name):
            return None
        raise target_error(f"{module.file} has changed since {fn.__qualname__} was imported: load it again")
    return Function(module, node, fn)


def class_unit(project: Project, cls: type, beside: Module | None = None) -> Symbol | LocalClass | None:
    """The unit of a live class, or None if it is outside the project."""
    module = project.named(cls.__module__)
    if module is None or not (is_pure(cls) or project.follows(module, beside)):
        return None
    symbol = Symbol(module, cls.__qualname__)
    return symbol if symbol.value is cls and symbol.binders else LocalClass(module, cls)


def class_source(project: Project, cls: type) -> Code | None:
    """The `class` statement that made a class of the project, or of a library that is marked pure."""
    module = project.named(cls.__module__)
    if module is None or not (is_pure(cls) or project.holds(module)):
        return None
    nodes = module.source.classes_named(cls.__qualname__)
    if nodes[1:]:  # Defined twice, as in the branches of an `if`: its methods show which statement ran.
        lines = [
            fn.__code__.co_firstlineno for fn in vars(cls).values() if isinstance(fn, types.FunctionType)
        ]
        holding = [each for each in nodes if any(each.lineno <= n <= (each.end_lineno or 0) for n in lines)]
        nodes = holding or nodes
    return Code(module, nodes[-1]) if nodes else None


def counted_arguments(callee: Any, call: ast.Call) -> list[ast.AST] | None:
    """The arguments that are hashed in a call that makes one of Outlast's objects. None for other calls."""
    is_decorator = callee is decorators.activity or callee is decorators.workflow
    made = (Activity if callee is decorators.activity else Workflow) if is_decorator else callee
    counted = hashed_attributes(made) if isinstance(made, type) else None
    if counted is None:
        return None
    parameters = list(inspect.signature(callee).parameters)
    positional = zip(call.args, parameters, strict=False)
    return [
        *(argument for argument, name in positional if is_decorator or name in counted),
        *(keyword for keyword in call.keywords if keyword.arg is None or keyword.arg in counted),
    ]


def definitions_in(value: Any, project: Project | None = None) -> Iterator[AnyWorkflow | AnyActivity]:
    """The workflows and activities that a container, or an object of the project, holds."""
    pending, seen = [value], set()
    while pending:
        value = pending.pop()
        kind = type(value)
        if issubclass(kind, Workflow | Activity):
            yield value
        elif id(value) not in seen and (issubclass(kind, CONTAINERS) or _is_record_to_search(value, project)):
            seen.add(id(value))
            parts = parts_of(value)
            if issubclass(kind, set | frozenset):
                parts = sorted((p for p in parts if isinstance(p, Workflow | Activity)), key=repr)
            pending += reversed(parts)


def _is_record_to_search(value: Any, project: Project | None) -> bool:
    if is_outlast_record(value):
        return True
    kind = value if issubclass(type(value), type) else type(value)
    return kind is types.SimpleNamespace or (project is not None and class_unit(project, kind) is not None)
