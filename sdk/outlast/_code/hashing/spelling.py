"""Source as tokens, with every global name replaced by a link to what it means.

Imports, module names and paths therefore leave no trace. Part of the content hash: a change here
re-versions users' workflows.
"""

import ast
from collections.abc import Sequence
from typing import Any, Protocol

from outlast._code import syntax
from outlast._code.hashing.canonical import Piece, literal, pieces_of, tokens_of
from outlast._code.hashing.folders import digests_around
from outlast._code.hashing.writers import REFLECTION
from outlast._code.names import MISSING, External, Local, Names, Reference, Symbol, Whole
from outlast._code.project import Module
from outlast._code.source import bound_name
from outlast._code.units import Function, Unit, is_pure
from outlast._workflow.decorators import Activity

IMPORTERS = frozenset(
    {"builtins.__import__", "importlib.import_module", "pkgutil.resolve_name", "pydoc.locate"}
)
_HASHED_OPTIONS = {"activity": ("name",), "workflow": ("name", "signals", "version")}


class Reaching(Protocol):
    """What spelling needs of the reach that it is part of."""

    names: Names

    def link(self, unit: Unit) -> str: ...
    def value(self, value: Any) -> list[str]: ...
    def signature(self, fn: Any) -> list[str]: ...
    def settings_of(self, library: str) -> list[str]: ...
    def include_subclasses(self) -> None: ...


class Spelling:
    """Spells one unit. `unknown` gathers the enclosing variables whose values no closure holds."""

    def __init__(
        self, reach: Reaching, module: Module, root: ast.AST, function: Function | None = None
    ) -> None:
        self._reach = reach
        self._names = reach.names
        self._module = module
        self._root = root
        self._function = function
        self.unknown: list[ast.AST] = []

    def tokens(self, pieces: Sequence[Piece]) -> list[str]:
        return tokens_of(pieces, self._rewrite)

    def reference(self, reference: Reference, at: ast.AST | None = None) -> list[str]:
        rest = [f"attribute:{attribute}" for attribute in reference.rest]
        match reference.target:
            case Symbol(value=Activity() as activity) if {"fn", "__wrapped__"} & {*reference.rest}:
                return [*self._reach.value(activity.fn), *rest]
            case Symbol() | Whole() as unit:
                return [self._reach.link(unit), *rest]
            case External(name=name) as external:
                pure = [token for v in external.values() if is_pure(v) for token in self._reach.value(v)]
                around = [self._reach.link(Whole(self._module))] if name in REFLECTION else []
                return [f"external:{name}", *pure, *around, *self._reach.settings_of(name.partition(".")[0])]
            case Local() as local:
                return [f"local:{local.name}", *self._captured(local, at), *rest]

    def _rewrite(self, node: ast.AST) -> Sequence[Piece] | None:
        match node:
            case ast.Attribute() | ast.Name():
                if "__subclasses__" in _attributes(node):
                    self._reach.include_subclasses()
                return self._chain(node) if syntax.chain_of(node) else None
            case ast.Import() | ast.ImportFrom():
                return self._import(node)
            case ast.FunctionDef() | ast.AsyncFunctionDef():
                return self._definition(node)
            case ast.Call():
                return self._call(node)
            case ast.Subscript() if self._names.external(self._module, node.value) == "sys.modules":
                return [*self._named_module(node.slice), *pieces_of(node)]
            case ast.JoinedStr(values=[]):
                return [literal("")]
            case ast.JoinedStr(values=[ast.Constant() as text]):
                return [text]
        return None

    def _chain(self, node: ast.AST, more: tuple[str, ...] = ()) -> list[str]:
        references = self._names.resolve(self._module, node, more)
        return ["(name", *(token for each in references for token in self.reference(each, node)), ")"]

    def _captured(self, local: Local, at: ast.AST | None) -> list[str]:
        if self._module.source.is_within(local.scope, self._root):
            return []
        value = self._function.captured(local) if self._function else MISSING
        if value is not MISSING:
            return self._reach.value(value)
        if at is not None:
            self.unknown.append(at)
        return []

    def _import(self, node: ast.Import | ast.ImportFrom) -> list[str]:
        """An import matters in itself only where it competes with another binding of the name."""
        competing = (alias for alias in node.names if self._names.competes(self._module, alias))
        return [f"import:{bound_name(alias)}" for alias in competing]

    def _definition(self, node: syntax.Function) -> list[Piece]:
        if self._names.is_activity(self._module, node):
            return ["(activity", *node.decorator_list, *signature_of(node), ")"]
        if self._function and node is self._function.node:
            # The live workflow says what its decorator's options came to.
            kept = [d for d in node.decorator_list if self._names.outlast_name(self._module, d) != "workflow"]
            return pieces_of(node, decorator_list=kept)
        return pieces_of(node)

    def _call(self, node: ast.Call) -> Sequence[Piece] | None:
        callee = self._names.external(self._module, node.func)
        ours = self._names.outlast_name(self._module, node.func)
        if ours in _HASHED_OPTIONS:
            options = [k for k in node.keywords if k.arg is None or k.arg in _HASHED_OPTIONS[ours]]
            given = [
                p for arg in node.args for p in (self._activity_of(arg) if ours == "activity" else [arg])
            ]
            return ["(define", node.func, *given, *options, ")"] if given or options else [node.func]
        match callee, node.args:
            case "builtins.getattr", [owner, ast.Constant(value=str(name)), *default] if syntax.chain_of(
                owner
            ):
                return ["(getattr", *self._chain(owner, (name,)), *default, ")"]
            case _, [name_given, *_] if callee in IMPORTERS:
                return [*self._named_module(name_given), *pieces_of(node)]
        return None

    def _activity_of(self, function: ast.expr) -> Sequence[Piece]:
        match self._names.resolve(self._module, function):
            case [Reference(Symbol(value=live), ())] if callable(live):
                return self._reach.signature(live.fn if isinstance(live, Activity) else live)
        return [function]

    def _named_module(self, name: ast.expr) -> list[str]:
        match name:
            case ast.Name(id="__name__"):
                return [self._reach.link(Whole(self._module))]
            case ast.Constant(value=str(text)) if all(map(str.isidentifier, text.split("."))):
                return [
                    t for found in self._names.of_module(self._module, text) for t in self.reference(found)
                ]
        package = _leading_text(name).rpartition(".")[0]
        if not package or package.startswith("."):
            return digests_around(self._module, self._names.project)
        found = (reference.target for reference in self._names.of_module(self._module, package))
        inside = (target.module for target in found if isinstance(target, Whole))
        return [digest for module in inside for digest in digests_around(module, self._names.project)]


def signature_of(node: syntax.Callable) -> list[Piece]:
    """Whether it is `async` or not is the body's business."""
    returns: ast.expr | None = getattr(node, "returns", None)
    typed: list[ast.AST] = getattr(node, "type_params", [])
    return [literal(getattr(node, "name", None)), *typed, node.args, *([returns] if returns else [])]


def _leading_text(node: ast.expr) -> str:
    match node:
        case ast.Constant(value=str(text)):
            return text.partition("{")[0].partition("%")[0]
        case (
            ast.JoinedStr(values=[first, *_])
            | ast.BinOp(left=first)
            | ast.Call(func=ast.Attribute(value=first, attr="format"))
        ):
            return _leading_text(first)
    return ""


def _attributes(node: ast.AST) -> tuple[str, ...]:
    chain = syntax.chain_of(node)
    return chain[1] if chain else (getattr(node, "attr", ""),)
