"""The tokens of a live function, and of the signature of an activity or a workflow."""

import ast
import functools
import inspect
import types
import typing
from typing import Any

from outlast._code import syntax
from outlast._code.canonical import literal
from outlast._code.hashing.hasher import Hasher
from outlast._code.hashing.scanner import Derivation
from outlast._code.hashing.tokenizer import DOCS, HINTS, defaults_of, hints_of, reads_hints, signature_of
from outlast._code.names import Local
from outlast._code.paths import Code
from outlast._code.units import Function, function_unit


def function_form(hasher: Hasher, unit: Function, context: Derivation) -> list[str]:
    code, graph = Code(unit.module, unit.node), hasher.graph
    tokens = [*hasher.source(code, function=unit), *_defaults(hasher, unit, context)]
    # A decorator may have left its mark on the function, as in `fn.priority = 3`.
    for name, value in sorted(vars(unit.live).items()):
        if not name.startswith("__"):
            label = f"{name_of(unit)}.{name}"
            graph.offer([name], functools.partial(_attribute, hasher, name, label, value, context))
    graph.offer([DOCS], lambda: [literal(inspect.cleandoc(unit.live.__doc__ or ""))])
    graph.offer([HINTS, f"called:{unit.live.__name__}"], lambda: hints(hasher, unit, context))
    return tokens


def decorators_form(hasher: Hasher, unit: Function) -> list[str]:
    node = unit.node
    if not isinstance(node, syntax.Function):
        return []
    hinted = hints(hasher, unit, Derivation()) if reads_hints(hasher, unit.module, node) else []
    return [*hasher.source(Code(unit.module, node), node.decorator_list), *hinted]


def hints(hasher: Hasher, unit: Function, context: Derivation) -> list[str]:
    tokens = hasher.source(Code(unit.module, unit.node), hints_of(unit.node), unit)
    return [*tokens, *_evaluated_hints(hasher, unit, context)]


def signature(hasher: Hasher, fn: Any, context: Derivation) -> list[str]:
    """An activity function's name, parameters, defaults and hints, without its body."""
    unit = innermost(hasher, fn)
    if unit is None:
        return []
    code = Code(unit.module, unit.node)
    with hasher.graph.in_journal():  # The activity's own side fills in its defaults.
        defaults = hasher.source(code, defaults_of(unit.node))
    return [
        *hasher.source(code, signature_of(unit.node), unit),
        *_evaluated_hints(hasher, unit, context),
        *defaults,
    ]


def innermost(hasher: Hasher, fn: Any) -> Function | None:
    """The project's function under a callable's decorators."""
    fn = inspect.unwrap(fn)
    fn = inspect.unwrap(getattr(fn, "__func__", None) or getattr(fn, "func", fn))
    if not isinstance(fn, types.FunctionType):
        fn = inspect.getattr_static(fn, "__call__", None)
    return function_unit(hasher.names.project, fn) if isinstance(fn, types.FunctionType) else None


def name_of(unit: Function) -> str:
    return unit.module.source.qualified_name(unit.node).replace("<locals>.", "")


def uses_enclosing_variables(hasher: Hasher, code: Code) -> bool:
    """Whether the node names a variable of a function around it, whose value the source does not show."""
    source = code.module.source
    names = (node for node in ast.walk(code.node) if isinstance(node, ast.Name))
    targets = (each.target for name in names for each in hasher.names.resolve(code.module, name))
    return any(
        isinstance(each, Local)
        and isinstance(each.scope, syntax.Callable)
        and not source.is_within(each.scope, code.node)
        for each in targets
    )


def _attribute(hasher: Hasher, name: str, label: str, value: Any, context: Derivation) -> list[str]:
    return [literal(name), *hasher.held(label, value, context)]


def _defaults(hasher: Hasher, unit: Function, context: Derivation) -> list[str]:
    arguments, live = unit.node.args, unit.live
    positional = [*arguments.posonlyargs, *arguments.args][::-1]
    defaults = [
        *zip(positional, arguments.defaults[::-1], (live.__defaults__ or ())[::-1], strict=False),
        *(
            (each, default, (live.__kwdefaults__ or {}).get(each.arg))
            for each, default in zip(arguments.kwonlyargs, arguments.kw_defaults, strict=True)
            if default
        ),
    ]
    tokens = [literal(each is not None) for each in arguments.kw_defaults]
    for parameter, default, value in defaults:
        code = hasher.graph.at = Code(unit.module, default)
        if isinstance(default, ast.Dict | ast.List | ast.Set):  # Calls may have changed it since.
            tokens += hasher.source(code)
            continue
        derivation = hasher.search().of_expression(code)
        if uses_enclosing_variables(hasher, code):
            derivation = derivation.joined(context)
        tokens += hasher.held(f"the default of {parameter.arg} in {name_of(unit)}", value, derivation)
    return tokens


def _evaluated_hints(hasher: Hasher, unit: Function, context: Derivation) -> list[str]:
    """The live hints, where their source names a factory's variables."""
    written = (each for each in hints_of(unit.node) if isinstance(each, ast.AST))
    if not any(uses_enclosing_variables(hasher, Code(unit.module, each)) for each in written):
        return []
    try:
        evaluated = typing.get_type_hints(unit.live, include_extras=True)
    except Exception:  # The hints are strings that name those variables. The codec reports that.
        return []
    return hasher.held(name_of(unit), evaluated, context)
