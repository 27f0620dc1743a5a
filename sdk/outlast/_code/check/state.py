"""Finds writes to shared state, which outlives a run: globals, class attributes and captured variables.

It follows local aliases of such state, and follows it into the project's functions that get it as an
argument. There, `given` pairs the parameter with the state that was passed for it.
"""

import ast
import asyncio
import functools
import inspect
import queue
import random
import types
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

from outlast._code import syntax
from outlast._code.check import rules
from outlast._code.check.places import Place
from outlast._code.mutability import CONTAINERS, access_results
from outlast._code.names import MISSING, External, Local, Names, Symbol, Whole, attribute_of
from outlast._code.units import Function, function_unit

_MUTATING_METHODS = frozenset(
    {"add", "append", "appendleft", "clear", "difference_update", "discard", "extend", "extendleft", "insert"}
    | {"intersection_update", "move_to_end", "pop", "popitem", "popleft", "remove", "reverse", "rotate"}
    | {"setdefault", "sort", "subtract", "symmetric_difference_update", "update", "__setitem__"}
)
_MUTATING_FUNCTIONS = frozenset(
    [f"builtins.{name}" for name in ("anext", "delattr", "next", "setattr")]
    + [f"heapq.{name}" for name in ("heapify", "heappop", "heappush", "heappushpop", "heapreplace")]
    + [f"bisect.{name}" for name in ("insort", "insort_left", "insort_right")]
    + ["operator.setitem", "operator.delitem"]
)
_MUTATED_BY_USE = (
    random.Random,
    queue.Queue,
    asyncio.Queue,
    asyncio.Lock,
    asyncio.Event,
    asyncio.Semaphore,
    asyncio.Condition,
)
_ELEMENT_METHODS = frozenset({"get", "items", "setdefault", "values"})
_CACHED_FUNCTION: type = type(functools.cache(len))
_COPIERS = frozenset({"builtins.dict", "builtins.list", "copy.copy"})
_MAX_DEPTH = 8


@dataclass(frozen=True)
class _Shared:
    """Shared state, by the name to report. `values` are the live objects it may be; empty if unknown."""

    name: str
    values: tuple[Any, ...] = ()
    is_copy: bool = False
    """Whether it is a shallow copy, which is the run's own while its items are not."""
    is_in_copy: bool = False
    is_cached: bool = False

    @property
    def rule(self) -> rules.Rule:
        if self.is_cached:
            return rules.CACHED_STATE
        return rules.STATE_IN_A_COPY if self.is_in_copy else rules.STATE

    def step(self, attribute: str | None) -> "_Shared":
        """The state at an attribute of this one or, if `attribute` is None, at a subscript."""
        values = tuple(part for value in self.values for part in access_results(value, attribute))
        return replace(self, values=values, is_copy=False, is_in_copy=self.is_copy or self.is_in_copy)

    def may_be(self, *kinds: type) -> bool:
        return not self.values or any(isinstance(value, kinds) for value in self.values)

    def is_a(self, *kinds: type) -> bool:
        return any(isinstance(value, kinds) for value in self.values)


class Writes:
    def __init__(self, names: Names) -> None:
        self._names = names
        self._in_progress: set[tuple[ast.AST, str]] = set()

    def shared_by(
        self, place: Place, node: ast.AST, given: tuple[Local, _Shared] | None = None
    ) -> _Shared | None:
        """The shared state that this node changes.

        With `given`, only that parameter counts as shared.
        """
        changed = [found for found in self._changed(place, node, given) if found and not found.is_copy]
        changed.sort(key=lambda each: each.is_cached)  # A warning must not hide an error.
        return next((each for each in changed if not each.is_in_copy or each.is_a(list, dict, set)), None)

    def _changed(
        self, place: Place, node: ast.AST, given: tuple[Local, _Shared] | None
    ) -> Iterator[_Shared | None]:
        match node:
            case ast.Name(ctx=ast.Store() | ast.Del()) if not given:
                yield self._rebound(place, node)
            case ast.Attribute(ctx=ast.Store() | ast.Del()) | ast.Subscript(ctx=ast.Store() | ast.Del()):
                yield self._shared(place, node.value, given)
            case ast.AugAssign(target=ast.Name() as target):
                shared = self._shared(place, target, given)
                yield shared if shared and shared.is_a(list, set, dict) else None
            case ast.withitem(context_expr=held):
                shared = self._shared(place, held, given)
                yield shared if shared and shared.is_a(*_MUTATED_BY_USE) else None
            case ast.Call():
                yield from self._changed_by_call(place, node, given)

    def _changed_by_call(
        self, place: Place, call: ast.Call, given: tuple[Local, _Shared] | None
    ) -> Iterator[_Shared | None]:
        shuffles = getattr(call.func, "attr", None) == "shuffle"
        if call.args and (shuffles or self._names.external(place.module, call.func) in _MUTATING_FUNCTIONS):
            yield self._shared(place, call.args[0], given)
        if isinstance(call.func, ast.Attribute) and (owner := self._shared(place, call.func.value, given)):
            method = call.func.attr
            if owner.is_a(*_MUTATED_BY_USE) or (method in _MUTATING_METHODS and owner.may_be(*CONTAINERS)):
                yield owner
            for value in owner.values:
                unit = self._unit(attribute_of(type(value), method))
                if unit and self._writes_to(place, unit, 0, replace(owner, values=(value,))):
                    yield owner
        for reference in self._names.resolve(place.module, call.func):
            is_function = isinstance(reference.target, Symbol) and not reference.rest
            if is_function and (unit := self._unit(getattr(reference.target, "value", None))):
                arguments: dict[int | str, ast.expr] = dict(enumerate(call.args))
                arguments |= {keyword.arg: keyword.value for keyword in call.keywords if keyword.arg}
                for parameter, argument in arguments.items():
                    shared = self._shared(place, argument, given)
                    if shared and self._writes_to(place, unit, parameter, shared):
                        yield shared

    def _unit(self, value: Any) -> Function | None:
        if isinstance(value, types.FunctionType):
            inner = inspect.unwrap(value)
            return (
                function_unit(self._names.project, inner) if isinstance(inner, types.FunctionType) else None
            )
        return None

    def _writes_to(self, caller: Place, unit: Function, parameter: int | str, shared: _Shared) -> bool:
        """Whether the function mutates `shared` when that is passed as this parameter."""
        positional = [each.arg for each in (*unit.node.args.posonlyargs, *unit.node.args.args)]
        name = parameter if isinstance(parameter, str) else next(iter(positional[parameter:]), "")
        if name not in unit.module.source.names(unit.node) or (unit.node, name) in self._in_progress:
            return False
        self._in_progress.add((unit.node, name))
        try:
            place = Place(unit.module, caller.path, function=unit)
            given = Local(unit.module, unit.node, name), shared
            return any(self.shared_by(place, node, given) for node in ast.walk(unit.node))
        finally:
            self._in_progress.discard((unit.node, name))

    def _rebound(self, place: Place, name: ast.Name) -> _Shared | None:
        """The global or captured variable that an assignment to this name rebinds, if any."""
        source = place.module.source
        [scope] = source.scopes_of(name)
        outside = place.function is not None and not source.is_within(scope, place.function.node)
        return _Shared(name.id) if scope is source.tree or outside else None

    def _shared(
        self, place: Place, node: ast.AST, given: tuple[Local, _Shared] | None, depth: int = 0
    ) -> _Shared | None:
        """The shared state that an expression may evaluate to, if any."""
        if depth > _MAX_DEPTH:
            return None
        if syntax.chain_of(node):
            return self._named(place, node, given, depth)
        match node:
            case _ if not given and (original := self._copied(place, node)):
                shared = self._shared(place, original, given, depth + 1)
                return replace(shared, is_copy=True) if shared and shared.is_a(*CONTAINERS) else None
            case ast.Subscript(slice=ast.Slice()):
                return None
            case ast.Subscript(value=owner) | ast.Attribute(value=owner):
                shared = self._shared(place, owner, given, depth + 1)
                if shared and shared.is_copy and _is_replaced(place, node):
                    return None
                return shared and shared.step(getattr(node, "attr", None))
            case ast.Call(func=ast.Attribute(value=owner, attr=method)) if method in _ELEMENT_METHODS:
                shared = self._shared(place, owner, given, depth + 1)
                return shared.step(None) if shared and shared.may_be(*CONTAINERS) else None
            case ast.Call(func=ast.Name(id="globals"), args=[]) if not given:
                return _Shared("globals()")
            case ast.Call(func=ast.Name(id="type"), args=[_]) if not given:
                return _Shared(ast.unparse(node))
            case ast.Call(func=function) if not given:
                return self._cached(place, function)
        return None

    def _cached(self, place: Place, function: ast.expr) -> _Shared | None:
        """The result of a function under `functools.cache` or `lru_cache`, which every caller gets."""
        for reference in self._names.resolve(place.module, function):
            value: Any = getattr(reference.target, "value", None)
            if _CACHED_FUNCTION in type(value).__mro__ and not reference.rest:
                unit = self._unit(inspect.unwrap(value))
                return _Shared(
                    f"the cached result of {ast.unparse(function)}", self._samples(unit), is_cached=True
                )
        return None

    def _samples(self, unit: Function | None) -> tuple[Any, ...]:
        """A new instance of each lock, queue or the like that the function makes. It is never called."""
        if unit is None:
            return ()
        called = [
            getattr(reference.target, "value", None)
            for node in ast.walk(unit.node)
            if isinstance(node, ast.Call)
            for reference in self._names.resolve(unit.module, node.func)
        ]
        return tuple(kind() for kind in _MUTATED_BY_USE if any(kind is each for each in called))

    def _copied(self, place: Place, node: ast.AST) -> ast.expr | None:
        """The container of which this expression is a shallow copy."""
        match node:
            case ast.Call(args=[original]) if self._names.external(place.module, node.func) in _COPIERS:
                return original
            case (
                ast.Call(func=ast.Attribute(value=original, attr="copy"), args=[])
                | ast.Subscript(value=original, slice=ast.Slice())
                | ast.Dict(keys=[None, *_], values=[original, *_])
                | ast.List(elts=[ast.Starred(value=original), *_])
                | ast.BinOp(left=original, op=ast.BitOr())
            ):
                return original
        return None

    def _named(
        self, place: Place, node: ast.AST, given: tuple[Local, _Shared] | None, depth: int
    ) -> _Shared | None:
        for reference in self._names.resolve(place.module, node):
            shared, rest = None, reference.rest
            match reference.target:
                case Local() as local:
                    shared = self._local(place, local, given, depth)
                    if shared is None and rest and not given:
                        shared, rest = self._of_class(place, local, rest[0]), rest[1:]
                case _ if given:
                    pass
                case Symbol(name=name, value=value):
                    shared = _Shared(name, () if value is MISSING else (value,))
                case Whole(module=module):
                    shared = _Shared(ast.unparse(node), (module,))
                case External(name=name, value=value) if not name.startswith("os.environ"):
                    shared = _Shared(name, (value,))
            if shared:
                for attribute in rest:
                    shared = shared.step(attribute)
                return shared
        return None

    def _local(
        self, place: Place, local: Local, given: tuple[Local, _Shared] | None, depth: int
    ) -> _Shared | None:
        source = place.module.source
        binders = [each for each in local.binders if not isinstance(source.parent(each), ast.AugAssign)]
        if not given and (value := place.captured(local)) is not MISSING:
            return _Shared(local.name, (value,))
        if len(binders) != 1:
            return None  # Rebound, most often to a copy.
        if given and local == given[0]:
            return given[1]
        if isinstance(binders[0], ast.arg):
            return None if given else _parameter(place, local, binders[0])
        match source.parent(binders[0]):
            case ast.Assign(value=value) | ast.AnnAssign(value=value) | ast.NamedExpr(value=value) if value:
                return self._shared(place, value, given, depth + 1)
            case ast.For(iter=over) | ast.comprehension(iter=over):
                shared = self._shared(place, over, given, depth + 1)
                return shared if shared is None or isinstance(over, ast.Call) else shared.step(None)
        return None

    def _of_class(self, place: Place, local: Local, attribute: str) -> _Shared | None:
        """The shared state in `self.seen`, if `seen` is a class's container that no instance replaces."""
        source = place.module.source
        if attribute == "__class__":
            return _Shared(f"{local.name}.__class__")
        owner = source.parent(local.scope) if local.scope is not source.tree else None
        if local.name != "self" or not isinstance(owner, ast.ClassDef):
            return None
        value = attribute_of(place.module.namespace.get(owner.name, MISSING), attribute)
        stores = (
            n for n in ast.walk(source.tree) if isinstance(n, ast.Attribute) and isinstance(n.ctx, ast.Store)
        )
        if isinstance(value, CONTAINERS) and all(store.attr != attribute for store in stores):
            return _Shared(f"{owner.name}.{attribute}", (value,))
        return None


def _is_replaced(place: Place, item: ast.AST) -> bool:
    """Whether the function assigns to this item of a copy, after which the item is the run's own."""
    function = place.module.source.function_around(item)
    stores = (n for n in ast.walk(function or item) if isinstance(getattr(n, "ctx", None), ast.Store))
    return any(each is not item and ast.unparse(each) == ast.unparse(item) for each in stores)


def _parameter(place: Place, local: Local, parameter: ast.arg) -> _Shared | None:
    """The shared state in a parameter: a class method's class, or a mutable default."""
    function = local.scope
    if not isinstance(function, syntax.Function):
        return None
    positional = [*function.args.posonlyargs, *function.args.args]
    if positional[:1] == [parameter] and "classmethod" in map(ast.unparse, function.decorator_list):
        return _Shared(f"the class {local.name}")
    is_shared = place.function is not None and function is place.function.node
    if is_shared and parameter.arg in _with_mutable_defaults(function):
        return _Shared(f"the default of {local.name}")
    return None


def kept_default(place: Place, node: ast.AST) -> str | None:
    """The parameter in `self.items = items`, if it has a mutable default and the module changes `.items`."""
    match node:
        case (
            ast.Assign(targets=[ast.Attribute(attr=attribute)], value=ast.Name(id=name))
            | ast.AnnAssign(target=ast.Attribute(attr=attribute), value=ast.Name(id=name))
        ):
            source = place.module.source
            function = source.function_around(node)
        case _:
            return None
    if not isinstance(function, syntax.Function) or name not in _with_mutable_defaults(function):
        return None
    if any(
        isinstance(n, ast.Name) and n.id == name and isinstance(n.ctx, ast.Store) for n in ast.walk(function)
    ):
        return None  # Rebound, most often to a copy.
    for each in ast.walk(source.tree):
        match each:
            case (
                ast.Subscript(value=ast.Attribute(attr=changed), ctx=ast.Store() | ast.Del())
                | ast.AugAssign(target=ast.Attribute(attr=changed))
            ) if changed == attribute:
                return name
            case ast.Attribute(value=ast.Attribute(attr=changed), attr=method) if (
                changed == attribute and method in _MUTATING_METHODS
            ):
                return name
    return None


def _with_mutable_defaults(function: syntax.Function) -> set[str]:
    positional = [*function.args.posonlyargs, *function.args.args]
    defaults = [
        *zip(reversed(positional), reversed(function.args.defaults), strict=False),
        *zip(function.args.kwonlyargs, function.args.kw_defaults, strict=True),
    ]
    return {each.arg for each, default in defaults if isinstance(default, ast.List | ast.Dict | ast.Set)}
