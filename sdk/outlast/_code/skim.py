"""Tells which names a file may write to, at a fraction of the cost of its symbol table.

The answers come from the syntax tree, so formatting plays no part. They may hold too many names.
"""

import ast
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

from outlast._code.project import Module
from outlast._code.source import bound_name

MUTATING_METHODS = frozenset(
    {"add", "append", "appendleft", "clear", "discard", "extend", "extendleft", "insert", "pop", "popitem"}
    | {"popleft", "remove", "reverse", "setdefault", "sort", "update"}
)


@dataclass(frozen=True)
class Skim:
    """A chain is the names in an expression: `a.b()[0].c` gives `a`, `b` and `c`."""

    assigned: frozenset[tuple[str, ...]]
    """The chains of the attributes and items that are assigned to or deleted."""
    called: frozenset[tuple[str, ...]]
    """The chains of all callees."""
    written: frozenset[str]
    """The names through which something may be changed."""
    handed_on: frozenset[str]
    """The names in chains that are assigned to a variable, looped over or passed as an argument."""
    imported: frozenset[tuple[str, str]]
    """Each name that an import binds, in any scope, with the dotted name of what it imports."""


@lru_cache(maxsize=4096)
def skim(module: Module) -> Skim:
    assigned, called = set(), set()
    written: set[str] = set()
    handed_on: list[ast.AST] = []
    imported: set[tuple[str, str]] = set()
    for node in ast.walk(_tree_of(module)):
        if isinstance(node, ast.Attribute | ast.Subscript):
            if not isinstance(node.ctx, ast.Load):
                assigned.add(_chain(node))
        elif isinstance(node, ast.Call):
            called.add(chain := _chain(node.func))
            handed_on += [*node.args, *(each.value for each in node.keywords)]
            if chain and (chain[-1] in MUTATING_METHODS or is_setter(chain[-1])):
                written.update(chain)
            elif chain[-1:] == ("setattr",):
                written.update(_words_in(node))
        elif isinstance(node, ast.Expr):
            written.update(_chain(node.value))
        elif isinstance(node, ast.Global):
            written.update(node.names)
        elif isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            called.update(map(_chain, node.decorator_list))
        elif isinstance(node, ast.Assign | ast.AnnAssign | ast.NamedExpr) and node.value:
            handed_on.append(node.value)
        elif isinstance(node, ast.For):
            handed_on += getattr(node.iter, "elts", ())
        elif isinstance(node, ast.Import | ast.ImportFrom):
            origin = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            imported.update((bound_name(each), origin + each.name) for each in node.names)
    chains = (_chain(each) for each in handed_on if isinstance(each, ast.Name | ast.Attribute))
    return Skim(
        frozenset(assigned),
        frozenset(called),
        frozenset(written.union(*assigned)),
        frozenset[str]().union(*chains),
        frozenset(imported),
    )


def is_setter(method: str) -> bool:
    """Such a method writes even where its result is used, as in `token = variable.set(1)`."""
    return method.partition("_")[0] == "set"


def _tree_of(module: Module) -> ast.Module:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The import has already shown them.
        try:
            return ast.parse(module.content)
        except (SyntaxError, ValueError):
            return module.source.tree  # Fails with the file's name and line.


def _chain(node: ast.AST) -> tuple[str, ...]:
    match node:
        case ast.Name(id=name):
            return (name,)
        case ast.Attribute(value=owner, attr=name):
            return (*_chain(owner), name)
        case ast.Subscript(value=owner) | ast.Call(func=owner):
            return _chain(owner)
    return ()


def _words_in(call: ast.Call) -> Iterator[str]:
    for node in ast.walk(call):
        match node:
            case ast.Name(id=word) | ast.Attribute(attr=word) | ast.Constant(value=str(word)):
                yield word
