"""Finds the statements by which a project configures or patches a library: `calendar.setfirstweekday(6)`."""

import ast
import re
import sys
import types
from collections.abc import Iterable, Iterator

from outlast._code.hashing.writes import Time, Writes
from outlast._code.names import Names
from outlast._code.paths import Code, call_of, path_above, statement_of
from outlast._code.project import Module
from outlast._code.skim import skim

# Configuring these changes no value that a workflow may compute.
_WITHOUT_EFFECT = frozenset(
    {"asyncio", "atexit", "builtins", "django", "logging", "loguru", "os", "outlast", "random", "signal"}
    | {"structlog", "sys", "warnings"}
)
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
    setters = (each for each in found.called if each and re.match(f"{_VERBS}|getcontext$", each[-1]))
    return library in _homes_of(module, {each[0] for each in (*setters, *found.assigned) if each})


def _homes_of(module: Module, heads: Iterable[str]) -> frozenset[str]:
    """The top-level packages that the values of these names come from."""
    homes = set()
    for head in heads:
        value = module.namespace.get(head, sys.modules.get(head))
        if type(value) is types.ModuleType:
            homes.add(value.__name__)
        elif type(value) in (types.FunctionType, types.BuiltinFunctionType, types.MethodType, type):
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
        last = str(path[-1]) if path else node.id
        is_setter = call is not None and source.parent(call) is statement and isinstance(statement, ast.Expr)
        is_patch = not isinstance(getattr(top, "ctx", ast.Load()), ast.Load)
        configures = (is_setter and re.match(_VERBS, last)) or is_patch or (call and last == "getcontext")
        if configures and (names.external(module, node) or "").partition(".")[0] == library:
            yield statement
            yield from _writes_through(module, statement)


def _writes_through(module: Module, statement: ast.stmt) -> Iterator[ast.stmt]:
    """After `context = getcontext()`, the statements of the same block that assign to its attributes."""
    match statement:
        case ast.Assign(targets=[ast.Name(id=name)]):
            for each in getattr(module.source.parent(statement), module.source.field(statement)):
                if isinstance(each, ast.Assign) and ast.unparse(each.targets[0]).startswith(f"{name}."):
                    yield each
