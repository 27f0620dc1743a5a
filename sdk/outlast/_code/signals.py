"""Infers the payload types of a version's signals, so that the gateway can refuse a payload early.

A payload is refused only if no `outlast.signal` call that may wait for its name would accept it.
"""

import ast
import fnmatch
import glob
import operator
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, Union

from outlast._code import syntax
from outlast._code.check.places import Place, When
from outlast._code.check.trace import Trace
from outlast._code.names import MISSING, External, Local, Names, Symbol, attribute_of
from outlast._code.units import AnyWorkflow


@dataclass(frozen=True)
class _Wait:
    """One call of `outlast.signal`. `pattern` is a glob of the names that it may wait for."""

    pattern: str
    name: str | None
    """None if the name is computed at run time."""
    type: Any


def signal_types(workflows: Sequence[AnyWorkflow], names: Names) -> dict[str, Any]:
    """The type of each signal name. Children run under their parent's version, so theirs count."""
    waits = {workflow: list(_waits_of(workflow, names)) for workflow in workflows}
    known = {wait.name for each in waits.values() for wait in each if wait.name is not None}
    types: dict[str, list[Any]] = {name: [] for name in sorted(known.union(*(w.signals for w in workflows)))}
    for name, taken in types.items():
        for workflow in workflows:
            awaited = [wait.type for wait in waits[workflow] if fnmatch.fnmatchcase(name, wait.pattern)]
            taken += [workflow.signals[name]] if name in workflow.signals else awaited
    return {name: _any_of(taken) for name, taken in types.items()}


def _waits_of(workflow: AnyWorkflow, names: Names) -> Iterator[_Wait]:
    for place, node in Trace(names).walk(workflow):
        if not isinstance(node, ast.Name | ast.Attribute) or place.when is When.TYPE:
            continue
        if names.outlast_name(place.module, node) != "signal":
            continue
        call = place.module.source.parent(node)
        if not (isinstance(call, ast.Call) and call.func is node and _is_plain(call)):
            yield _Wait("*", None, Any)  # Passed on as a value: anything may be awaited through it.
            continue
        given = dict(zip(("name", "type"), call.args, strict=False))
        given |= {keyword.arg or "": keyword.value for keyword in call.keywords}
        wanted = _evaluate(place, given["type"], names) if "type" in given else Any
        name = _evaluate(place, given["name"], names) if "name" in given else MISSING
        if isinstance(name, str):
            yield _Wait(glob.escape(name), str.__str__(name), wanted)
        else:
            yield _Wait(_pattern(given.get("name")), None, wanted)


def _is_plain(call: ast.Call) -> bool:
    starred = any(isinstance(argument, ast.Starred) for argument in call.args)
    return not starred and all(keyword.arg for keyword in call.keywords)


def _any_of(types: list[Any]) -> Any:
    if any(each is Any or each is MISSING for each in types):
        return Any
    try:
        return Union[tuple(types)]  # noqa: UP007 - the members are only known at run time
    except TypeError:
        return Any


def _pattern(name: ast.expr | None) -> str:
    """A glob for a computed name: `f"paid-{id}"` gives `paid-*`."""
    match name:
        case ast.Constant(value=str(text)):
            return glob.escape(text)
        case ast.JoinedStr(values=values):
            return "".join(map(_pattern, values))
        case ast.BinOp(op=ast.Add()):
            return _pattern(name.left) + _pattern(name.right)
    return "*"


def _evaluate(place: Place, node: ast.expr, names: Names) -> Any:
    """The value of a constant or of a type expression, or MISSING. It calls nothing."""
    match node, names.resolve(place.module, node):
        case ast.Constant(value=value), _:
            return value
        case syntax.Forward(value=value), _:
            return _evaluate(place, value, names)
        case _, [reference]:
            match reference.target:
                case Symbol(value=value) | External(value=value):
                    return attribute_of(value, *reference.rest)
                case Local() as local:
                    return attribute_of(place.captured(local), *reference.rest)
        case ast.Tuple(elts=elements), _:
            return _applied(lambda *parts: parts, place, elements, names)
        case ast.Subscript(), _:
            return _applied(_subscripted, place, [node.value, node.slice], names)
        case ast.BinOp(op=ast.BitOr()), _:
            return _applied(lambda *parts: reduce(operator.or_, parts), place, [node.left, node.right], names)
    return MISSING


def _subscripted(generic: Any, arguments: Any) -> Any:
    return MISSING if isinstance(generic, dict | list) else generic[arguments]


def _applied(function: Any, place: Place, operands: list[ast.expr], names: Names) -> Any:
    values = [_evaluate(place, operand, names) for operand in operands]
    try:
        return MISSING if any(value is MISSING for value in values) else function(*values)
    except (TypeError, LookupError):
        return MISSING
