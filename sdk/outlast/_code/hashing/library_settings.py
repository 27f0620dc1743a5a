"""Finds the statements by which a project configures or patches a library: `calendar.setfirstweekday(6)`."""

import ast
import re
import sys
import types
from collections.abc import Iterator
from functools import lru_cache

from outlast._code.hashing.writes import Time, Writes
from outlast._code.names import Names
from outlast._code.paths import Code, call_of, path_above, statement_of
from outlast._code.project import Module

# Configuring these changes no value that a workflow may compute.
_WITHOUT_EFFECT = frozenset(
    {"asyncio", "atexit", "builtins", "django", "logging", "loguru", "os", "outlast", "random", "signal"}
    | {"structlog", "sys", "warnings"}
)
_VERBS = "activate|add|configure|init|install|register|set|use"
# A statement that starts with a name, and calls a setter or assigns to an attribute.
_METHOD = rf"(\w+)[\w.()\[\]]*\.(?:(?:{_VERBS})\w*\(|\w+(?:\[.*\])?[ \t]*=(?!=))"
_FUNCTION = rf"((?:{_VERBS})\w*)\(|\w+ = (\w*\.?getcontext)\("
_CANDIDATE = re.compile(rf"(?:^|[;:])[ \t]*(?:{_METHOD}|{_FUNCTION})".encode(), re.MULTILINE)


def settings_for(library: str, names: Names, writes: Writes) -> list[Code]:
    """The statements that run at import and may change how a top-level package behaves."""
    if library in _WITHOUT_EFFECT:
        return []
    modules = (module for module in writes.modules if library in _libraries_configured_in(module))
    found = (Code(module, each) for module in modules for each in _statements(library, module, names))
    return [each for each in dict.fromkeys(found) if writes.time_of(each) is Time.AT_IMPORT]


@lru_cache(maxsize=4096)
def _libraries_configured_in(module: Module) -> frozenset[str]:
    """A guess from the text and the globals, which spares parsing most modules."""
    heads = {b"".join(groups).decode().partition(".")[0] for groups in _CANDIDATE.findall(module.content)}
    homes = set()
    for head in heads:
        value = module.namespace.get(head, sys.modules.get(head))
        if type(value) is types.ModuleType:
            homes.add(value.__name__)
        elif type(value) in (types.FunctionType, types.BuiltinFunctionType, types.MethodType, type):
            homes.add(str(value.__module__))
        else:
            homes.add(type(value).__module__)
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
