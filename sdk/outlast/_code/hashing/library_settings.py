"""Finds the statements by which a project configures or patches a library: `calendar.setfirstweekday(6)`."""

import ast
import re
import sys
import types
from collections.abc import Iterable, Iterator
from typing import Any

from outlast._code.hashing.writes import Time, Writes
from outlast._code.names import External, Names, Symbol
from outlast._code.paths import Code, call_of, path_above, statement_of
from outlast._code.project import Module
from outlast._code.skim import skim

# Configuring these changes no value that a workflow may compute.
_WITHOUT_EFFECT = frozenset(
    {"asyncio", "atexit", "builtins", "django", "logging", "loguru", "os", "outlast", "random", "signal"}
    | {"structlog", "sys", "warnings"}
)
_FUNCTIONS = (types.FunctionType, types.BuiltinFunctionType)
_VERBS = "activate|add|configure|init|install|register|set|use"


def settings_for(library: str, names: Names, writes: Writes) -> list[Code]:
    """The statements that run at import and may change how a top-level package behaves."""
    if library in _WITHOUT_EFFECT:
        return []
    modules = (module for module in writes.modules if _may_configure(module, library))
    found = (Code(module, each) for module in modules for each in _statements(library, module, names))
    return [each for each in dict.fromkeys(found) if writes.time_of(each) is Time.AT_IMPORT]


def _may_configure(module: Module, library: str) -> bool:
    """A guess from the globals and a skim, which spares resolving the names of most modules."""
    if library.encode() not in module.content and library not in _homes_of(module, module.namespace):
        return False
    found = skim(module)
    heads = {each[0] for each in found.assigned if each}
    for chain in filter(None, found.called):
        spellings = _own_names(module, chain[0]) if len(chain) == 1 else {chain[-1]}
        if any(re.match(f"{_VERBS}|getcontext$", each) for each in spellings):
            heads.add(chain[0])
    imported = {origin.partition(".")[0] for bound, origin in found.imported if bound in heads}
    return library in imported or library in _homes_of(module, heads)


def _own_names(module: Module, name: str) -> set[str]:
    """A name, and those that its function may have been defined under before an import or an assignment."""
    names = {origin.rpartition(".")[2] for bound, origin in skim(module).imported if bound == name}
    value: Any = module.namespace.get(name)
    return {name, *names, *([value.__name__] if type(value) in _FUNCTIONS else [])}


def _homes_of(module: Module, heads: Iterable[str]) -> frozenset[str]:
    """The top-level packages that the values of these names come from."""
    homes = set()
    for head in heads:
        value = module.namespace.get(head, sys.modules.get(head))
        if type(value) is types.ModuleType:
            homes.add(value.__name__)
        elif type(value) in (*_FUNCTIONS, types.MethodType, type):
            homes.add(str(value.__module__))
        else:
            homes.add(str(type(value).__module__))
    return frozenset(home.partition(".")[0].lstrip("_") for home in homes)


def _statements(library: str, module: Module, names: Names) -> Iterator[ast.stmt]:
    source = module.source
    for node in source.nodes:
        if not (isinstance(node, ast.Name) and isinstance(node.ctx, ast.Load)):
            continue
        statement = statement_of(source, node)
        if not isinstance(statement, ast.Expr | ast.Assign):
            continue
        path, top = path_above(source, node)
        call = call_of(source, top)
        last = {str(path[-1])} if path else _own_names(module, node.id) if call else set()
        is_setter = call is not None and source.parent(call) is statement and isinstance(statement, ast.Expr)
        is_patch = not isinstance(getattr(top, "ctx", ast.Load()), ast.Load)
        is_setter = is_setter and any(re.match(_VERBS, each) for each in last)
        if (is_setter or is_patch or (call and "getcontext" in last)) and _is_from(
            library, module, node, names
        ):
            yield statement
            yield from _writes_through(module, statement)


def _is_from(library: str, module: Module, name: ast.Name, names: Names) -> bool:
    """Whether the name is imported from the library, or is a global that holds it or one of its functions."""
    for target in (each.target for each in names.resolve(module, name)):
        if isinstance(target, External) and target.name.partition(".")[0] == library:
            return True
        if isinstance(target, Symbol) and type(target.value) in (*_FUNCTIONS, types.ModuleType):
            return library in _homes_of(target.module, [target.name])
    return False


def _writes_through(module: Module, statement: ast.stmt) -> Iterator[ast.stmt]:
    """After `context = getcontext()`, the statements of the same block that assign to its attributes."""
    match statement:
        case ast.Assign(targets=[ast.Name(id=name)]):
            for each in getattr(module.source.parent(statement), module.source.field(statement)):
                if isinstance(each, ast.Assign) and ast.unparse(each.targets[0]).startswith(f"{name}."):
                    yield each
