"""Finds calls that are sure to go wrong: a forgotten `await`, a bad duration, a signal that is not declared,
coroutines in a set, and the machine's own time zone.
"""

import ast
import inspect
import typing
from collections.abc import Iterator, Sequence
from datetime import timedelta
from typing import Any

from outlast._code.check import rules
from outlast._code.check.origins import Origin
from outlast._code.check.places import Place
from outlast._code.check.rules import Rule
from outlast._code.inference import Types
from outlast._code.names import MISSING, Local, Names
from outlast._code.units import AnyWorkflow
from outlast._definitions.activity import CallOptions
from outlast._definitions.resource import ResourceDefinition
from outlast._model.duration import to_seconds
from outlast._workflow.decorators import Activity, Workflow

# These take the local time zone when called with fewer arguments than this.
_LOCAL_WITHOUT_ARGUMENTS = {
    "datetime.datetime.fromtimestamp": 2,
    **dict.fromkeys(("datetime.date.fromtimestamp", "time.ctime", "time.localtime", "time.mktime"), 3),
}
# The position and the name of the parameter that takes seconds, and neither text nor a timedelta.
_IN_SECONDS = {
    **dict.fromkeys(("asyncio.sleep", "asyncio.timeout", "anyio.sleep"), (0, "delay")),
    **dict.fromkeys(("anyio.fail_after", "anyio.move_on_after"), (0, "delay")),
    **dict.fromkeys(("asyncio.as_completed", "asyncio.wait", "asyncio.wait_for"), (1, "timeout")),
}
_SETS = ("builtins.set", "builtins.frozenset")
_COLLECTORS = frozenset({"builtins.dict", "builtins.list", "builtins.set", "builtins.tuple"})


class Mistakes:
    def __init__(self, names: Names, workflows: Sequence[AnyWorkflow]) -> None:
        self._names = names
        self._types = Types(names, trusting=True)
        self._workflows = {getattr(each.fn, "__name__", each.name): each for each in workflows}

    def in_call(self, place: Place, call: ast.Call, origins: list[Origin]) -> Iterator[tuple[str, Rule]]:
        callee = self._callee(place, call.func)
        is_async = issubclass(type(callee), Activity | Workflow) or (
            inspect.isfunction(callee) and inspect.iscoroutinefunction(callee)
        )
        if is_async and self._is_dropped(place, call):
            yield f"{ast.unparse(call.func)}()", rules.FORGOTTEN_AWAIT
        owner = call.func.value if isinstance(call.func, ast.Attribute) and call.func.attr == "get" else None
        if owner and issubclass(type(self._constant(place, owner)), ResourceDefinition):
            yield ast.unparse(owner), rules.RESOURCE
        if is_async and self._is_in_a_set(place, call):
            yield f"{ast.unparse(call.func)}()", rules.UNORDERED_CALLS
        for name, argument in self._durations(place, call):
            if isinstance(text := self._constant(place, argument), str):
                try:
                    to_seconds(text, name)
                except ValueError as error:
                    yield str(error).partition(";")[0], rules.BAD_DURATION
        for origin in origins:
            if origin.name in _IN_SECONDS and self._is_not_seconds(place, call, *_IN_SECONDS[origin.name]):
                yield origin.name, rules.NOT_SECONDS
        if self._names.outlast_name(place.module, call) == "signal":
            if signal := self._undeclared(place, call):
                yield f"the signal {signal!r}", rules.UNDECLARED_SIGNAL
            if call.args[1:] and isinstance(
                self._constant(place, call.args[1]), str | int | float | timedelta
            ):
                yield ast.unparse(call.args[1]), rules.TIMEOUT_AS_TYPE
        if subject := _local_time(call, origins):
            yield subject, rules.LOCAL_TIME

    def _callee(self, place: Place, node: ast.expr) -> Any:
        match node:
            case ast.Call(func=ast.Attribute(value=activity, attr="options")):
                return self._callee(place, activity)
            case ast.Attribute(value=owner, attr=name) if self._types.live(place.module, node) is MISSING:
                classes = self._types.classes_of(place.module, owner)
                return inspect.getattr_static(classes[0], name, MISSING) if len(classes) == 1 else MISSING
        return self._constant(place, node)

    def _constant(self, place: Place, node: ast.expr) -> Any:
        if isinstance(node, ast.Constant):
            return node.value
        for reference in self._names.resolve(place.module, node):
            if isinstance(reference.target, Local) and not reference.rest:
                return place.captured(reference.target)
        return self._types.live(place.module, node)

    def _is_dropped(self, place: Place, node: ast.expr, depth: int = 0) -> bool:
        """Whether a coroutine is thrown away, or used as if it were its own result."""
        source = place.module.source
        function = source.function_around(node)
        if collection := self._collection_around(place, node):
            return self._is_discarded(place, collection)
        match source.parent(node):
            case ast.IfExp() | ast.BoolOp() as choice if source.field(node) != "test":
                return self._is_dropped(place, choice, depth)
            case ast.Expr() | ast.Subscript() | ast.BinOp() | ast.FormattedValue() | ast.UnaryOp():
                return source.field(node) != "slice"
            case ast.Compare(ops=operators):
                return not any(isinstance(each, ast.Is | ast.IsNot) for each in operators)
            case ast.Attribute(attr=name):
                return name not in ("close", "send", "throw") and not name.startswith(("_", "cr_"))
            case ast.Return() if isinstance(function, ast.AsyncFunctionDef):
                return any(
                    self._names.outlast_name(place.module, d) == "workflow" for d in function.decorator_list
                )
            case ast.Assign(targets=[ast.Name(id=name)]) | ast.AnnAssign(target=ast.Name(id=name)) if (
                function
            ):
                uses = [each for each in ast.walk(function) if isinstance(each, ast.Name) and each.id == name]
                reads = [each for each in uses if isinstance(each.ctx, ast.Load)]
                return not depth and all(self._is_dropped(place, each, 1) for each in reads)
        return source.field(node) in ("test", "iter")

    def _is_in_a_set(self, place: Place, call: ast.Call) -> bool:
        """A set orders coroutines by their addresses. Tasks are safe there: the engine numbers them."""
        source = place.module.source
        if collection := self._collection_around(place, call):
            if isinstance(collection, ast.Set):
                return len(collection.elts) > 1
            outer = source.parent(collection)
            return isinstance(collection, ast.SetComp) or self._makes_a_set(place, outer)
        match source.parent(call):
            case ast.Call(func=ast.Attribute(value=ast.Name(id=name) as owner, attr="add")):
                return any(
                    isinstance(each, ast.Assign | ast.AnnAssign)
                    and ast.unparse(each.targets[0] if isinstance(each, ast.Assign) else each.target) == name
                    and self._makes_a_set(place, each.value)
                    for each in ast.walk(source.scopes_of(owner)[0])
                )
        return False

    def _makes_a_set(self, place: Place, node: ast.AST | None) -> bool:
        return isinstance(node, ast.Call) and self._names.external(place.module, node.func) in _SETS

    def _collection_around(self, place: Place, node: ast.expr) -> ast.expr | None:
        """The display or comprehension that has the node as an item."""
        parent, field = place.module.source.parent(node), place.module.source.field(node)
        is_value = isinstance(parent, ast.Dict | ast.DictComp) and field in ("value", "values")
        return parent if isinstance(parent, ast.expr) and (is_value or field in ("elt", "elts")) else None

    def _is_discarded(self, place: Place, collection: ast.expr) -> bool:
        """Whether nothing can take the items out of a collection."""
        source = place.module.source
        if outer := self._collection_around(place, collection):
            return self._is_discarded(place, outer)
        match source.parent(collection):
            case ast.Expr() | ast.Await():
                return True
            case ast.Call(func=callee) as call if self._names.external(place.module, callee) in _COLLECTORS:
                return self._is_discarded(place, call)
            case ast.Assign(targets=[ast.Name() as target]) | ast.AnnAssign(target=ast.Name() as target):
                scope = source.scopes_of(target)[0]
                uses = (
                    each for each in ast.walk(scope) if isinstance(each, ast.Name) and each.id == target.id
                )
                return scope is not source.tree and not any(isinstance(each.ctx, ast.Load) for each in uses)
        return False

    def _is_not_seconds(self, place: Place, call: ast.Call, position: int, name: str) -> bool:
        given = [*call.args[position : position + 1], *(k.value for k in call.keywords if k.arg == name)]
        classes = self._types.classes_of(place.module, given[0]) if given else []
        return bool(classes) and all(issubclass(each, str | timedelta) for each in classes)

    def _durations(self, place: Place, call: ast.Call) -> Iterator[tuple[str, ast.expr]]:
        """The arguments that one of Outlast's functions takes as durations, with their parameters."""
        given = {each.arg: each.value for each in call.keywords if each.arg}
        hints: dict[str, Any] = {}
        if isinstance(call.func, ast.Attribute) and call.func.attr == "options":
            if issubclass(type(self._callee(place, call.func.value)), Activity):
                hints = typing.get_type_hints(CallOptions)
        elif self._names.outlast_name(place.module, call.func):
            callee = self._types.live(place.module, call.func)
            try:
                parameters = inspect.signature(callee).parameters
            except (TypeError, ValueError):  # A built-in, such as an exception's constructor.
                return
            hints = {name: each.annotation for name, each in parameters.items()}
            given |= dict(zip(parameters, call.args, strict=False))
        for name, argument in given.items():
            if {str, timedelta} <= {
                each for each in typing.get_args(hints.get(name)) if isinstance(each, type)
            }:
                yield name, argument

    def _undeclared(self, place: Place, call: ast.Call) -> str | None:
        """A workflow that declares no signals has chosen not to, and gets no finding."""
        owners = [self._workflows[step] for step in place.path if step in self._workflows]
        given = [*call.args[:1], *(each.value for each in call.keywords if each.arg == "name")]
        name = self._constant(place, given[0]) if given else None
        is_missing = (
            isinstance(name, str) and owners and owners[-1].signals and name not in owners[-1].signals
        )
        return str.__str__(name) if is_missing and isinstance(name, str) else None


def _local_time(call: ast.Call, origins: list[Origin]) -> str | None:
    given = [each for each in (*call.args, *(k.value for k in call.keywords)) if ast.unparse(each) != "None"]
    if any(isinstance(each, ast.Starred) for each in given) or any(not each.arg for each in call.keywords):
        return None
    for origin in origins:
        if 0 < len(given) < _LOCAL_WITHOUT_ARGUMENTS.get(origin.name, 0):
            return origin.name
    match call.func:
        case ast.Attribute(attr="astimezone") if not given:
            return ".astimezone()"
        case ast.Attribute(attr="timestamp", value=ast.Call(args=parts, keywords=[])) if 3 <= len(parts) < 8:
            is_naive = any(each.name == "datetime.datetime().timestamp" for each in origins)
            return ".timestamp() of a naive datetime" if is_naive else None
    return None
