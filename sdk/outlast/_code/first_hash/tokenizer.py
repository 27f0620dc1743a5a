"""Turns a unit's source into tokens, with each global name replaced by a link to the unit that it means.

Imports, module names and paths therefore do not affect the hash.

Part of the content hash: a change in behaviour here gives users' workflows new versions.
"""

import ast
from collections.abc import Sequence
from typing import Any, Protocol

from outlast._code import syntax
from outlast._code.canonical import Piece, literal, pieces_of, tokens_of
from outlast._code.first_hash.dynamic_imports import digests_around
from outlast._code.first_hash.writers import REFLECTION
from outlast._code.names import MISSING, External, Local, Names, Reference, Symbol, Whole
from outlast._code.project import Module
from outlast._code.source import bound_name
from outlast._code.units import Function, Unit, is_pure
from outlast._workflow.decorators import Activity

IMPORTERS = frozenset(
    {"builtins.__import__", "importlib.import_module", "pkgutil.resolve_name", "pydoc.locate"}
)
# The options of Outlast's decorators that are in the hash.
_HASHED_OPTIONS = {"activity": ("name",), "workflow": ("name", "signals", "version")}


class Linker(Protocol):
    """What a tokenizer needs from the walk in `reach`."""

    names: Names

    def link(self, unit: Unit) -> str: ...
    def value(self, value: Any) -> list[str]: ...
    def signature(self, fn: Any) -> list[str]: ...
    def settings_of(self, library: str) -> list[str]: ...
    def include_subclasses(self) -> None: ...


class Tokenizer:
    """Tokenizes the source of one unit, whose node is `root`.

    `unknown` collects the uses of an enclosing function's variables whose values no closure holds.
    """

    def __init__(
        self, linker: Linker, module: Module, root: ast.AST, function: Function | None = None
    ) -> None:
        self._linker = linker
        self._names = linker.names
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
                return [*self._linker.value(activity.fn), *rest]
            case Symbol() | Whole() as unit:
                return [self._linker.link(unit), *rest]
            case External(name=name) as external:
                pure = [token for v in external.values() if is_pure(v) for token in self._linker.value(v)]
                around = [self._linker.link(Whole(self._module))] if name in REFLECTION else []
                return [f"external:{name}", *pure, *around, *self._linker.settings_of(name.partition(".")[0])]
            case Local() as local:
                return [f"local:{local.name}", *self._captured(local, at), *rest]

    def _rewrite(self, node: ast.AST) -> Sequence[Piece] | None:
        match node:
            case ast.Attribute() | ast.Name():
                if "__subclasses__" in _attributes(node):
                    self._linker.include_subclasses()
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
            return self._linker.value(value)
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
            # Leave out `@outlast.workflow`: its options are hashed from the live workflow.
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
        """For the `fn` of `outlast.activity(fn)`: its signature, if it can be resolved."""
        match self._names.resolve(self._module, function):
            case [Reference(Symbol(value=live), ())] if callable(live):
                return self._linker.signature(live.fn if isinstance(live, Activity) else live)
        return [function]

    def _named_module(self, name: ast.expr) -> list[str]:
        """Tokens for the modules that `import_module(name)` or `sys.modules[name]` may give."""
        match name:
            case ast.Name(id="__name__"):
                return [self._linker.link(Whole(self._module))]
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
    """A function's name, parameters and return type. `async` is left out: callers cannot see it."""
    returns: ast.expr | None = getattr(node, "returns", None)
    typed: list[ast.AST] = getattr(node, "type_params", [])
    return [literal(getattr(node, "name", None)), *typed, node.args, *([returns] if returns else [])]


def _leading_text(node: ast.expr) -> str:
    """The constant prefix of a computed string: `f"plugins.{name}"` gives `plugins.`."""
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
