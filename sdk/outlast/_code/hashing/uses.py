"""Finds where a global is used, also under other names: a renamed import, or a variable that holds it."""

import ast
from collections.abc import Callable, Iterator
from functools import cached_property, lru_cache
from typing import TypeAlias

from outlast._code.names import Local, Names, Symbol
from outlast._code.paths import path_above
from outlast._code.project import Module, is_test
from outlast._code.skim import skim
from outlast._code.source import Source

Wanted: TypeAlias = Callable[[Module, str], bool]
"""Whether a module is worth searching for a name. Resolving names is slow, so it answers from a skim."""

Use: TypeAlias = tuple[Module, ast.AST, tuple[str, ...]]
"""A node, and the attributes of the original object that it stands for."""


class Uses:
    def __init__(self, names: Names) -> None:
        self._names = names

    @cached_property
    def modules(self) -> list[Module]:
        """The project's loaded modules without its tests, in an order that does not depend on the imports."""
        loaded = (module for module in self._names.project.loaded() if not is_test(module))
        return sorted(loaded, key=lambda module: module.name)

    def spelling(self, name: str, wanted: Wanted, home: Module) -> Iterator[tuple[Module, ast.AST]]:
        """The nodes that spell `name`, or a name that it is imported under. The caller resolves them."""
        spellings = [name]
        for spelled in spellings:
            for module in dict.fromkeys([home, *self.modules]):
                if spelled.encode() not in module.content:
                    continue
                imports = skim(module).imported
                renamed = {bound for bound, origin in imports if origin.rpartition(".")[2] == spelled}
                spellings += sorted(renamed.difference(spellings))
                if module is home or wanted(module, spelled):
                    yield from ((module, node) for node in _nodes_by_name(module.source).get(spelled, ()))

    def of_aliases(self, use: Use, seen: set[Symbol | Local] | None = None) -> Iterator[Use]:
        """After `b = a.set` or `for b in (a, c)`, given the use of `a`: those of `b`, and of its aliases."""
        module, node, rest = use
        seen = set() if seen is None else seen
        above, top = path_above(module.source, node)
        attributes = tuple(step for step in above if isinstance(step, str))
        for target in _bound_to(module.source, top) if attributes == above else ():
            for variable in (each.target for each in self._names.resolve(module, target)):
                if isinstance(variable, Symbol | Local) and variable not in seen:
                    seen.add(variable)
                    for further in self.of_variable(variable, (*rest, *attributes)):
                        yield further
                        yield from self.of_aliases(further, seen)

    def of_variable(self, variable: Symbol | Local, rest: tuple[str, ...]) -> Iterator[Use]:
        """The reads of a variable that holds the attributes `rest` of the original object."""
        home = variable.module
        if isinstance(variable, Symbol):
            nodes = self.spelling(variable.name, lambda module, name: True, home)
        else:
            nodes = ((home, node) for node in _nodes_by_name(home.source).get(variable.name, ()))
        for module, node in nodes:
            is_read = isinstance(getattr(node, "ctx", None), ast.Load)
            if is_read and any(each.target == variable for each in self._names.resolve(module, node)):
                yield module, node, rest


def _bound_to(source: Source, value: ast.AST) -> list[ast.expr]:
    """The plain variables that are given this very value."""
    targets: list[ast.expr] = []
    match parent := source.parent(value):
        case ast.Assign() if parent.value is value:
            targets = parent.targets
        case ast.AnnAssign() | ast.NamedExpr() if parent.value is value:
            targets = [parent.target]
        case ast.Tuple() | ast.List() if isinstance(loop := source.parent(parent), ast.For):
            targets = [loop.target] if loop.iter is parent else []
    return [each for each in targets if isinstance(each, ast.Name)]


@lru_cache(maxsize=1024)
def _nodes_by_name(source: Source) -> dict[str, list[ast.AST]]:
    found: dict[str, list[ast.AST]] = {}
    for node in source.nodes:
        match node:
            case ast.Name(id=name) | ast.Attribute(attr=name) | ast.Constant(value=str(name)):
                found.setdefault(name, []).append(node)
    return found
