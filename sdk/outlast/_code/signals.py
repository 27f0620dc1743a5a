"""Infers the names and payload types of a version's signals, so that the gateway can warn or refuse early.

A payload is refused only if nothing that may wait for its name would accept it.
"""

import ast
import fnmatch
import glob
import inspect
import operator
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import reduce
from types import FunctionType, ModuleType
from typing import Any, NamedTuple, Union

from outlast._code import syntax
from outlast._code.check.places import Place, When
from outlast._code.check.trace import Trace
from outlast._code.names import MISSING, External, Local, Names, Symbol, attribute_of
from outlast._code.project import is_outlast, is_standard, namespace_of
from outlast._code.units import AnyWorkflow
from outlast._definitions.channel import Channel
from outlast._model.messages import ANY_CHANNEL
from outlast._model.names import MESSAGE_SIGNAL
from outlast._workflow.inbox import inbox
from outlast._workflow.signals import signal


@dataclass(frozen=True)
class _Wait:
    """One call of `outlast.signal`, or one channel of an inbox loop."""

    pattern: str
    """A glob of the names that it may wait for."""
    name: str | None
    """None if the name is computed at run time."""
    type: Any
    can_reply: bool = False


class Signals(NamedTuple):
    types: dict[str, Any]
    patterns: tuple[str, ...]
    """Globs of every name that may be waited for."""
    channels: tuple[str, ...]
    """The names that inbox loops read, and `ANY_CHANNEL` if there may be others."""


def signals_of(workflows: Sequence[AnyWorkflow], names: Names) -> Signals:
    """Children run under their parent's version, so theirs count."""
    walks = {workflow: list(_names_in(workflow, names)) for workflow in workflows}
    waits = {workflow: list(_waits_of(walk, names)) for workflow, walk in walks.items()}
    types = _types(workflows, waits)
    patterns = {*map(glob.escape, types), *(wait.pattern for each in waits.values() for wait in each)}
    in_libraries = {pattern for walk in walks.values() for pattern in _patterns_in_libraries(walk, names)}
    channels = {wait.name or ANY_CHANNEL for each in waits.values() for wait in each if wait.can_reply}
    if "*" in in_libraries:
        channels.add(ANY_CHANNEL)
    return Signals(types, tuple(sorted(patterns | in_libraries)), tuple(sorted(channels)))


def _types(workflows: Sequence[AnyWorkflow], waits: dict[AnyWorkflow, list[_Wait]]) -> dict[str, Any]:
    known = {wait.name for each in waits.values() for wait in each if wait.name is not None}
    types: dict[str, list[Any]] = {name: [] for name in sorted(known.union(*(w.signals for w in workflows)))}
    for name, taken in types.items():
        for workflow in workflows:
            awaited = [wait.type for wait in waits[workflow] if fnmatch.fnmatchcase(name, wait.pattern)]
            taken += [workflow.signals[name]] if name in workflow.signals else awaited
    return {name: _any_of(taken) for name, taken in types.items()}


def _names_in(workflow: AnyWorkflow, names: Names) -> Iterator[tuple[Place, ast.expr]]:
    for place, node in Trace(names).walk(workflow):
        if isinstance(node, ast.Name | ast.Attribute) and place.when is not When.TYPE:
            yield place, node


def _patterns_in_libraries(walk: Sequence[tuple[Place, ast.expr]], names: Names) -> Iterator[str]:
    """Code outside the project is not read. A library that uses Outlast may wait for any name."""
    for place, node in walk:
        for target in (reference.target for reference in names.resolve(place.module, node)):
            if isinstance(target, Local):
                value = place.captured(target)
            else:
                value = target.value if isinstance(target, Symbol | External) else MISSING
            is_code = issubclass(type(value), type | FunctionType | ModuleType)
            module = inspect.getmodule(value if is_code else type(value))
            if module is None:
                continue
            if is_outlast(module.__name__):
                if module.__name__.startswith("outlast.agents"):
                    yield MESSAGE_SIGNAL
            elif not is_standard(module.__name__) and _is_library_on_outlast(module, names):
                yield "*"


def _is_library_on_outlast(module: ModuleType, names: Names) -> bool:
    namespace = namespace_of(module)
    if (known := names.project.module(namespace)) is not None and names.project.holds(known):
        return False
    return any(
        value is way for value in list(namespace.values()) for way in (sys.modules["outlast"], signal, inbox)
    )


def _waits_of(walk: Sequence[tuple[Place, ast.expr]], names: Names) -> Iterator[_Wait]:
    for place, node in walk:
        if (function := names.outlast_name(place.module, node)) not in ("signal", "inbox"):
            continue
        call = place.module.source.parent(node)
        if function == "inbox":
            is_called = isinstance(call, ast.Call) and call.func is node
            yield from _channels_of(place, getattr(call, "args", []) if is_called else [node], names)
            continue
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


def _channels_of(place: Place, arguments: Sequence[ast.expr], names: Names) -> Iterator[_Wait]:
    for argument in arguments:
        given = _evaluate(place, argument.value if isinstance(argument, ast.Starred) else argument, names)
        for channel in given if type(given) in (tuple, list) else [given]:
            if issubclass(type(channel), Channel):
                yield _Wait(glob.escape(channel.name), channel.name, channel.payload, can_reply=True)
            else:
                yield _Wait("*", None, Any, can_reply=True)


def _is_plain(call: ast.Call) -> bool:
    starred = any(isinstance(argument, ast.Starred) for argument in call.args)
    return not starred and all(keyword.arg for keyword in call.keywords)


def _any_of(types: list[Any]) -> Any:
    if any(each is Any or each is MISSING for each in types):
        return Any
    try:
        return Union[tuple(types)]  # noqa: UP007 - the members are only known at run time
    except (TypeError, SyntaxError):  # typing compiles text as a forward reference.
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
    except (TypeError, LookupError, SyntaxError):
        return MISSING
