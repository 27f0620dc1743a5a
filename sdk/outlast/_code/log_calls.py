"""Recognises the calls that only write a log line.

Part of the content hash: a change in behaviour here gives users' workflows new versions.
"""

import ast
import logging
from typing import Any

from outlast._code import syntax
from outlast._code.names import External, Local, Names, Symbol, attribute_of
from outlast._code.project import Module

LOG_METHODS = frozenset(
    {"critical", "debug", "error", "exception", "fatal", "info", "log", "msg", "success", "trace", "warn"}
    | {"warning"}
)
_LIBRARIES = frozenset({"logging", "loguru", "structlog", "warnings"})
_MAX_DEPTH = 4


def is_log_call(names: Names, module: Module, call: ast.AST) -> bool:
    match call:
        case ast.Call(func=ast.Attribute(value=owner, attr=method)) if method in LOG_METHODS:
            return _is_logger(names, module, owner, 0)
        case ast.Call(func=ast.Name(id="print")):
            files = [ast.unparse(keyword.value) for keyword in call.keywords if keyword.arg in ("file", None)]
            is_builtin = names.external(module, call.func) == "builtins.print"
            return is_builtin and all(file.endswith(("stdout", "stderr")) for file in files)
    return False


def is_logger(value: Any) -> bool:
    kind = type(value)
    from_library = kind.__module__.partition(".")[0] in ("loguru", "structlog")
    return from_library or issubclass(kind, logging.Logger | logging.LoggerAdapter)


def _is_logger(names: Names, module: Module, node: ast.AST, depth: int) -> bool:
    if isinstance(node, ast.Call):  # `getLogger(name)`, or `logger.bind(user=id)`.
        owner = node.func.value if isinstance(node.func, ast.Attribute) else node.func
        return _is_logger(names, module, owner, depth)
    if not syntax.chain_of(node) or depth > _MAX_DEPTH:
        return False
    for reference in names.resolve(module, node)[:1]:
        match reference.target:
            case External(name=name, value=value):
                return name.partition(".")[0] in _LIBRARIES or is_logger(value)
            case Symbol(value=value):
                return is_logger(attribute_of(value, *reference.rest))
            case Local(binders=[binder]) if not reference.rest:
                assignment = module.source.parent(binder)
                return isinstance(assignment, ast.Assign) and _is_logger(
                    names, module, assignment.value, depth + 1
                )
    return False
