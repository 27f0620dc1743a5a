"""Tells which names a file may write to, at a fraction of the cost of its symbol table.

The answers come from the syntax tree, so formatting plays no part. They may hold too many names.
"""

import ast
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

from outlast._code.project import Module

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


@lru_cache(maxsize=4096)
def skim(module: Module) -> Skim:
    assigned, called = set(), set()
    written: set[str] = set()
    for node in ast.walk(_tree_of(module)):
        if isinstance(node, ast.Attribute | ast.Subscript):
            if not isinstance(node.ctx, ast.Load):
                assigned.add(_chain(node))
        elif isinstance(node, ast.Call):
            called.add(chain := _chain(node.func))
            if MUTATING_METHODS.intersection(chain[-1:]):
                written.update(chain)
            elif chain[-1:] == ("setattr",):
                written.update(_words_in(node))
        elif isinstance(node, ast.Expr):
            written.update(_chain(node.value))
        elif isinstance(node, ast.Global):
            written.update(node.names)
        elif isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
            called.update(map(_chain, node.decorator_list))
    return Skim(frozenset(assigned), frozenset(called), frozenset(written.union(*assigned)))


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
