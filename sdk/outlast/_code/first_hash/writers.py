"""Finds writers: the top-level statements that may mutate a global while modules are imported.

A registry is filled by statements that never bind its name: `X.append(1)`, a decorator, a subclass, a call
of `setup()`, often in another module. This is a conservative side-effect analysis: a statement that uses a
mutable global is taken to write it, unless the use is a known way of only reading.
"""

import ast
import types
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any

from outlast._code import syntax
from outlast._code.mutability import CONTAINERS, access_results, is_immutable, parts_of
from outlast._code.names import MISSING, External, Local, Names, Symbol, Whole
from outlast._code.project import Module, Project
from outlast._workflow.decorators import Activity, Workflow

REFLECTION = frozenset(f"builtins.{name}" for name in ("eval", "exec", "globals"))
_READING_METHODS = frozenset(
    {"copy", "count", "difference", "get", "index", "intersection", "items", "keys", "union", "values"}
)
_INSPECTING_BUILTINS = frozenset(
    f"builtins.{name}" for name in ("bool", "isinstance", "issubclass", "len", "print", "repr", "str", "type")
)
_ITERATING_BUILTINS = frozenset(
    f"builtins.{name}"
    for name in ("all", "any", "dict", "enumerate", "frozenset", "list", "max", "min", "set", "sorted", "sum")
) | {"builtins.reversed", "builtins.tuple", "builtins.zip"}
_LIBRARY_SETTINGS = ("decimal.getcontext", "decimal.setcontext", "decimal.DefaultContext")
_CLASS_HOOKS = ("__init_subclass__", "__pydantic_init_subclass__")


@dataclass(frozen=True)
class Subclassed:
    """The write of defining a subclass, which matters only to code that calls `__subclasses__`."""

    symbol: Symbol


Written = Symbol | Whole | Subclassed | External
"""What a statement may write. An `External` is a library whose settings or attributes it changes."""


class Writers:
    def __init__(self, project: Project) -> None:
        self._names = Names(project, importing=False)
        self._by_module: dict[Module, dict[ast.stmt, set[Written]]] = {}
        self._by_body: dict[tuple[Module, ast.AST], tuple[set[Written], set[Symbol]]] = {}

    def in_module(self, module: Module) -> dict[ast.stmt, set[Written]]:
        """The statements that may write anything, with what they may write."""
        if module not in self._by_module:
            writes = {statement: self._writes(module, statement) for statement in module.source.statements}
            self._by_module[module] = {statement: found for statement, found in writes.items() if found}
        return self._by_module[module]

    def _writes(self, module: Module, statement: ast.stmt) -> set[Written]:
        """What a statement may write, itself or through the functions that it may call."""
        nodes = list(self._executed(module, statement, bodies=False))
        written, mentioned = self._touched(module, nodes)
        if not any(isinstance(node, ast.Call | ast.ClassDef) or _is_decorated(node) for node in nodes):
            return written
        pending = list(mentioned)
        while pending:  # A statement that makes any call may call every symbol that it mentions.
            symbol = pending.pop()
            if issubclass(type(symbol.value), Activity | Workflow):
                continue
            for binder in symbol.binders:
                more, further = self._touched_by_body(symbol.module, binder)
                written |= more
                pending += further - mentioned
                mentioned |= further
        return written

    def _touched_by_body(self, module: Module, binder: ast.AST) -> tuple[set[Written], set[Symbol]]:
        if (module, binder) not in self._by_body:
            nodes = list(self._executed(module, module.source.top_statement(binder), bodies=True))
            written, _ = self._touched(module, [n for n in nodes if module.source.function_around(n)])
            self._by_body[module, binder] = written, self._touched(module, nodes)[1]
        return self._by_body[module, binder]

    def _executed(self, module: Module, statement: ast.stmt, *, bodies: bool) -> Iterator[ast.AST]:
        """The nodes that may run with a statement. With `bodies`, its functions' bodies too."""
        pending: list[ast.AST] = [statement]
        while pending:
            node = pending.pop()
            if self._names.outlast_name(module, node) in ("activity", "workflow"):
                continue
            yield node
            if syntax.chain_of(node):
                continue
            skipped: list[object] = [getattr(node, "annotation", None), getattr(node, "returns", None)]
            if isinstance(node, syntax.Callable) and not self._may_run(module, node, bodies):
                skipped += node.body if isinstance(node.body, list) else [node.body]
            pending += (child for child in ast.iter_child_nodes(node) if child not in skipped)

    def _may_run(self, module: Module, function: syntax.Callable, bodies: bool) -> bool:
        if isinstance(function, ast.Lambda):
            return bodies or isinstance(module.source.parent(function), ast.Call | ast.keyword)
        decorators = function.decorator_list
        if any(self._names.outlast_name(module, each) in ("activity", "workflow") for each in decorators):
            return False
        return bodies or any(self._is_project(module, each) for each in decorators)

    def _touched(self, module: Module, nodes: list[ast.AST]) -> tuple[set[Written], set[Symbol]]:
        """What these nodes may write, and the symbols that they mention."""
        written: set[Written] = set()
        mentioned: set[Symbol] = set()
        for node in nodes:
            if isinstance(node, ast.Name) and _only_binds(module, node):
                continue
            if self._names.external(module, node) in REFLECTION or _is_own_namespace(module, node):
                written.add(Whole(module))
            for reference in self._names.resolve(module, node):
                match reference.target:
                    case Symbol() as symbol:
                        mentioned.add(symbol)
                        if self._may_write(module, node, symbol.value, reference.rest):
                            written.add(symbol)
                        elif _is_base(module, node):
                            written.add(Subclassed(symbol))
                    case Whole(module=used) if not reference.rest or reference.rest[0] == "__dict__":
                        written.add(Whole(used))
                    case Whole(module=used) if _is_assigned(node):
                        written.add(Symbol(used, reference.rest[0]))
                    case Local(name="cls") if reference.rest and _is_assigned(node):
                        if isinstance(owner := module.source.top_statement(node), ast.ClassDef):
                            written.add(Symbol(module, owner.name))
                    case External(name=name) if name.startswith(_LIBRARY_SETTINGS) or _is_assigned(node):
                        written.add(External(name.partition(".")[0]))
        return written, mentioned

    def _may_write(self, module: Module, node: ast.AST, value: Any, rest: tuple[str, ...]) -> bool:
        """Whether this use of a global may mutate its `value`. `rest` is the attributes read."""
        source = module.source
        steps: list[str | None] = [*rest]
        while source.field(node) == "value" and isinstance(
            above := source.parent(node), ast.Attribute | ast.Subscript
        ):
            steps.append(getattr(above, "attr", None))
            node = above
        if _is_assigned(node) or value is MISSING:
            return True
        user, field = source.parent(node), source.field(node)
        called = field in ("func", "decorator_list")
        if isinstance(value, type) and (called or _is_base(module, node)) and self._has_hooks(value):
            return True
        method = steps.pop() if called and steps else None
        values = [value]
        for step in steps:
            values = [part for each in values for part in access_results(each, step)]
        if all(map(is_immutable, values)):
            definition = any(isinstance(each, type | types.FunctionType) for each in values)
            return definition and self._runs_for_effect(module, node, is_method=method is not None)
        callee = self._names.external(module, user.func) if isinstance(user, ast.Call) else None
        if (
            callee in _INSPECTING_BUILTINS
            or isinstance(user, ast.Compare | ast.FormattedValue)
            or field == "test"
        ):
            return False
        copied = (
            method in _READING_METHODS
            or callee in _ITERATING_BUILTINS
            or isinstance(user, ast.BinOp | ast.Starred)
            or field == "iter"
            or _is_unpacked(user, node)
        )
        return not (copied and all(map(_is_flat, values)))

    def _runs_for_effect(self, module: Module, node: ast.AST, *, is_method: bool) -> bool:
        """Whether a class or function is used in a call that is made for its side effect.

        Examples are `@show.register`, `Model.configure()` and `patch(Model)`.
        """
        source = module.source
        call = source.parent(node)
        if not isinstance(call, ast.Call):
            return is_method
        unused = isinstance(source.parent(call), ast.Expr) or source.field(call) == "decorator_list"
        if node is call.func:
            return unused and is_method
        sets = self._names.external(module, call.func) in ("builtins.setattr", "builtins.delattr")
        return sets or (unused and self._is_project(module, call))

    def _has_hooks(self, cls: type) -> bool:
        """Whether making a subclass or an instance may write to the class."""
        if self._module_of(type(cls)):
            return True
        return any(
            any(hook in vars(kind) for hook in _CLASS_HOOKS) for kind in cls.__mro__ if self._module_of(kind)
        )

    def _module_of(self, cls: type) -> Module | None:
        module = self._names.project.named(cls.__module__)
        return module if module and self._names.project.holds(module) else None

    def _is_project(self, module: Module, node: ast.AST) -> bool:
        references = self._names.resolve(module, node.func if isinstance(node, ast.Call) else node)
        return any(isinstance(reference.target, Symbol) for reference in references)


@cache
def writers_of(project: Project) -> Writers:
    return Writers(project)


def _is_flat(value: Any) -> bool:
    """Whether the value is a container of immutable items, so a shallow copy shares no state with it."""
    return isinstance(value, CONTAINERS) and all(map(is_immutable, parts_of(value)))


def _is_unpacked(user: ast.AST, node: ast.AST) -> bool:
    if isinstance(user, ast.Dict):
        return any(key is None and value is node for key, value in zip(user.keys, user.values, strict=True))
    return isinstance(user, ast.keyword) and user.arg is None


def _only_binds(module: Module, name: ast.Name) -> bool:
    source = module.source
    plain = not isinstance(name.ctx, ast.Load) and not isinstance(source.parent(name), ast.AugAssign)
    return plain and name.id not in source.declared_global


def _is_base(module: Module, node: ast.AST) -> bool:
    source = module.source
    if isinstance(source.parent(node), ast.Subscript | ast.keyword):
        node = source.parent(node)
    return source.field(node) in ("bases", "keywords") and isinstance(source.parent(node), ast.ClassDef)


def _is_assigned(node: ast.AST) -> bool:
    return not isinstance(getattr(node, "ctx", None), ast.Load)


def _is_decorated(node: ast.AST) -> bool:
    return bool(getattr(node, "decorator_list", None))


def _is_own_namespace(module: Module, node: ast.AST) -> bool:
    match node:
        case ast.Call(func=ast.Name(id="vars" | "locals"), args=[]):
            return module.source.function_around(node) is None
        case ast.Subscript(value=ast.Attribute(attr="modules"), slice=ast.Name(id="__name__")):
            return True
    return False
