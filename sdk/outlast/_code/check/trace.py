"""Walks the call graph from a workflow, and yields each syntax node that may run, with its place.

The trace is narrower than the hash's reach: it holds only what runs in the workflow, so `side_effect`
functions are left out. Methods are resolved by name alone: a member of a reached class waits
in `_members` until running code mentions an attribute of that name. The mention `*`, from a `getattr` with
a computed name, matches every member.
"""

import ast
import contextlib
import functools
import inspect
import types
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from outlast._code import syntax
from outlast._code.check.computed_imports import modules_imported_by
from outlast._code.check.model_defaults import defaults_used
from outlast._code.check.places import IndirectCallable, Place, When
from outlast._code.inference import Types
from outlast._code.mutability import CONTAINERS, LITERALS, parts_of
from outlast._code.names import MISSING, External, Local, Names, Reference, Symbol, Whole, is_proxy
from outlast._code.project import Module
from outlast._code.units import (
    AnyWorkflow,
    Function,
    class_source,
    class_unit,
    function_unit,
    is_outlast_record,
    is_pure,
    material_of,
)
from outlast._workflow.decorators import Activity, Workflow

_ALWAYS_RUN = frozenset({"model_post_init", "_missing_"})
_RUN_WHEN_BUILT = frozenset({"__init__", "__new__"})
_RUN_AT_IMPORT = frozenset({"__init_subclass__", "__pydantic_init_subclass__", "__set_name__", "__del__"})
# The position of the argument that only names a type.
_TYPE_ARGUMENTS = {"builtins.isinstance": 1, "builtins.issubclass": 1, "typing.cast": 0}
_RUNNING = (When.RUN, When.MAYBE)


class Trace:
    def __init__(self, names: Names) -> None:
        self._names = names
        self._project = names.project
        self._types = Types(names, trusting=True)
        self._queue: deque[tuple[Place, ast.AST | IndirectCallable]] = deque()
        self._seen: set[tuple[object, ...]] = set()
        self._kept: list[Any] = []  # Kept alive so that their ids in `_seen` are not reused.
        self._mentioned: dict[str, Place] = {}
        self._members: dict[str, list[tuple[Place, ast.AST, type | None]]] = defaultdict(list)

    def walk(self, workflow: AnyWorkflow) -> Iterator[tuple[Place, ast.AST | IndirectCallable]]:
        """Breadth first, so that each node comes with its shortest call path."""
        self._value(Place(Module("", None, {}), ()), workflow.fn, None)
        while self._queue:
            place, start = self._queue.popleft()
            pending = [start]
            while pending:
                yield place, (node := pending.pop())
                if not isinstance(node, IndirectCallable):
                    pending += reversed(self._inside(place, node))

    def _add(self, place: Place, *nodes: ast.AST | None) -> None:
        for node in filter(None, nodes):
            if self._is_new(place, node, place.function):
                self._queue.append((place, node))

    def _is_new(self, place: Place, *key: object) -> bool:
        size = len(self._seen)
        self._seen.add((place.when, place.vouched, place.advisory, *key))
        return len(self._seen) > size

    def _inside(self, place: Place, node: ast.AST) -> list[ast.AST]:
        """Queues what a node refers to, and returns the children that run when it does."""
        typed = replace(place, when=When.TYPE) if place.when in _RUNNING else None
        types_only: list[ast.AST | None] = []
        match node:
            case ast.Name() | ast.Attribute() if syntax.chain_of(node):
                for reference in self._names.resolve(place.module, node):
                    self._reference(place, reference, node)
                return []
            case ast.Attribute(attr=name) if not self._types.is_builtin(place.module, node.value):
                self._mention(place, name)
            case ast.FunctionDef() | ast.AsyncFunctionDef():
                if self._names.is_activity(place.module, node):
                    return []
                if node.decorator_list and place.when in _RUNNING:
                    self._body(place, node)  # A decorator may call it. Other functions wait to be named.
                return [*node.decorator_list, *_defaults(node)]
            case ast.ClassDef():
                return []
            case ast.Lambda() if place.when not in _RUNNING:
                if place.when is When.TYPE:
                    self._add(replace(place, when=When.RUN), node.body)
                return []
            case ast.Assign(targets=[ast.Name() as name], value=ast.Lambda()) if (
                name.id not in place.module.source.declared_global
            ):
                return []  # Like a nested function, it is traced once something names it.
            case ast.AnnAssign():
                types_only = [node.annotation]
            case ast.ExceptHandler():
                types_only = [node.type]
            case ast.MatchClass():
                types_only = [node.cls]
            case ast.Call():
                return self._arguments(place, node, typed)
        if typed:
            self._add(typed, *types_only)
        return [child for child in ast.iter_child_nodes(node) if child not in types_only]

    def _arguments(self, place: Place, call: ast.Call, typed: Place | None) -> list[ast.AST]:
        """The parts of a call that run in the workflow. Queues what it refers to by a string."""
        parts: list[ast.AST] = [call.func, *call.args, *(keyword.value for keyword in call.keywords)]
        callee = self._names.external(place.module, call.func)
        if callee in _TYPE_ARGUMENTS and call.args[_TYPE_ARGUMENTS[callee] :]:
            parts.remove(named := call.args[_TYPE_ARGUMENTS[callee]])
            if typed:
                self._add(typed, named)
        match callee, call.args:
            case "builtins.getattr", [owner, ast.Constant(value=str(name)), *_]:
                self._mention(place, name)
                if references := self._names.resolve(place.module, owner, (name,)):
                    parts.remove(owner)
                    for reference in references:
                        self._reference(place, reference, call)
            case "builtins.getattr", _ if place.when in _RUNNING:
                self._mention(replace(place, when=When.MAYBE), "*")
            case "importlib.import_module", [ast.Constant(value=str(name))] if not name.startswith("."):
                for reference in self._names.of_module(place.module, name):
                    self._reference(place, reference, call)
            case "importlib.import_module", _ if place.when in _RUNNING:
                for module in modules_imported_by(self._names, place.module, call):
                    self._reference(replace(place, advisory=True), Reference(Whole(module)), call)
        if self._names.outlast_name(place.module, call.func) in ("side_effect", "activity"):
            given = [*call.args[:1], *(keyword.value for keyword in call.keywords if keyword.arg == "fn")]
            for function in given:
                parts.remove(function)
                parts += self._evaluated_now(place, function)
        return parts

    def _evaluated_now(self, place: Place, function: ast.expr) -> list[ast.AST]:
        """What runs in the workflow when this expression is handed over as a function."""
        match function:
            case ast.Lambda():
                return [*_defaults(function)]
            case ast.Name() | ast.Attribute():
                return []
            case ast.Call(args=[first, *others]) if (
                self._names.external(place.module, function.func) == "functools.partial"
            ):
                return [*self._evaluated_now(place, first), *others, *function.keywords]
        return [function]

    def _reference(self, place: Place, reference: Reference, at: ast.AST) -> None:
        if not isinstance(reference.target, External | Whole):
            steps = (each for each in ast.walk(at) if isinstance(each, ast.Attribute))
            on_data = [each.attr for each in steps if self._types.is_builtin(place.module, each.value)]
            for name in reference.rest:
                if reference.rest.count(name) > on_data.count(name):
                    self._mention(place, name)
        match reference.target:
            case Symbol() as symbol:
                self._symbol(place, symbol, reference.rest, at)
            case Local() as local if (value := place.captured(local)) is not MISSING:
                self._used(place, value, reference.rest, at)
            case Local() as local if place.when is not When.TYPE:
                source = local.module.source
                for binder in local.binders:
                    if isinstance(binder, syntax.Function):
                        self._body(place, binder)
                    elif isinstance(named := getattr(source.parent(binder), "value", None), ast.Lambda):
                        self._body(place, named)
                    elif isinstance(binder, ast.ClassDef):
                        self._class_node(place, binder, None, _call_of(place, at))
            case External() as external:
                for value in filter(is_pure, external.values()):
                    self._used(place, value, (), at)
                    for name in external.name.split("."):
                        self._mention(place, name)
            case Whole(module) if place.when in _RUNNING and not reference.rest:
                for name in module.source.names(module.source.tree):
                    self._symbol(replace(place, when=When.MAYBE), Symbol(module, name), (), at)
            case Whole(module) if place.when in _RUNNING:
                self._in_module(place, module, reference.rest, at)

    def _in_module(self, place: Place, module: Module, path: tuple[str, ...], at: ast.AST) -> None:
        """Follows an attribute of a lazy module, or of a module that is held as a value."""
        value = module.namespace.get(path[0], MISSING)
        if value is MISSING and "__getattr__" in module.namespace:
            with contextlib.suppress(Exception):  # The hash reports it.
                value = self._project.lazily(module.namespace["__getattr__"], path[0])
        for name in path[1:]:
            self._mention(place, name)
        self._used(replace(place, advisory=True), value, path[1:], at)

    def _symbol(self, place: Place, symbol: Symbol, rest: tuple[str, ...], at: ast.AST) -> None:
        """Follows a global's live value, and the expressions that computed it at import."""
        self._used(place, symbol.value, rest, at)
        if issubclass(type(symbol.value), Workflow | Activity):
            return
        when = {When.RUN: When.IMPORT, When.MAYBE: When.SETUP}.get(place.when, place.when)
        source = symbol.module.source
        for binder in symbol.binders:
            if isinstance(binder, ast.Name):
                above = (ancestor for ancestor, _ in source.ancestors(binder))
                statement = next(ancestor for ancestor in above if isinstance(ancestor, ast.stmt))
                self._add(place.then(symbol.module, symbol.name, when), *_computed_by(statement))

    def _used(self, place: Place, value: Any, rest: tuple[str, ...], at: ast.AST) -> None:
        """Follows a value that the node `at` names. At import, only a call of it runs any code."""
        call = _call_of(place, at)
        if place.when in (When.IMPORT, When.SETUP):
            if call:
                self._value(replace(place, when=When.SETUP), value, None, None if rest else call)
        elif issubclass(type(value), Activity) and {"fn", "__wrapped__"} & {*rest}:
            self._value(place, value.fn, at, is_activity_called=True)
        elif type(value) is types.ModuleType and rest:
            if (module := self._project.module(vars(value))) and self._project.holds(module):
                self._in_module(place, module, rest, at)
        else:
            if call and issubclass(type(value), type):
                self._built_from_data(place, value, rest, call)
            self._value(place, value, at, None if rest else call, is_direct=True)

    def _built_from_data(self, place: Place, cls: type, rest: tuple[str, ...], call: ast.Call) -> None:
        """Queues the default factories that pydantic runs for the keys that a literal leaves out."""
        for owner, name in defaults_used(place.module, cls, rest, call):
            homes = filter(None, (class_source(self._project, kind) for kind in owner.__mro__))
            for home, binder in ((h, b) for h in homes for b in h.module.source.names(h.node).get(name, ())):
                if isinstance(field := home.module.source.parent(binder), ast.AnnAssign):
                    self._default(
                        replace(place.then(home.module, f"{owner.__name__}.{name}"), advisory=True), field
                    )
                    break

    def _value(
        self,
        place: Place,
        value: Any,
        at: ast.AST | None,
        call: ast.Call | None = None,
        *,
        is_direct: bool = False,
        is_activity_called: bool = False,
    ) -> None:
        """Queues the project code that a live value holds.

        `is_direct` says that the node `at` names the value itself, so it is checked there.
        `is_activity_called` says that an activity's function is called as a plain function, so its body
        runs in the workflow.
        """
        if value is MISSING or type(value) in LITERALS or not self._is_new(place, id(value), call, is_direct):
            return
        self._kept.append(value)
        inner: Iterable[Any] = ()
        match value:
            case _ if is_proxy(value):
                pass
            case Workflow():
                inner = [value.fn]
            case types.FunctionType() if material_of(value) is not MISSING:
                inner = [material_of(value)]
            case Activity():
                fn = inspect.unwrap(value.fn)
                if isinstance(fn, types.FunctionType) and (unit := function_unit(self._project, fn)):
                    self._annotations(replace(place.then(unit.module, value.name), function=unit), unit.node)
            case types.FunctionType() if unit := function_unit(self._project, value, place.module):
                entered = replace(place.then(unit.module, _path_label(unit)), function=unit)
                entered = replace(entered, vouched=place.vouched or is_pure(value))
                self._body(entered, unit.node, is_activity_called)
            case type() if class_unit(self._project, value, place.module):
                self._class(place, value, call)
            case functools.partial():
                inner = [value.func, *value.args, *value.keywords.values()]
            case staticmethod() | classmethod():
                inner = [value.__func__]
            case property():
                inner = [value.fget, value.fset, value.fdel]
            case functools.cached_property():
                inner = [value.func]
            case functools.singledispatchmethod():
                inner = [value.func]
                # Advisory, since sources with a fault in an overload deployed under release 0.1.0.
                for overload in value.dispatcher.registry.values():
                    self._value(replace(place, advisory=True), overload, at)
            case types.MethodType() if class_unit(self._project, type(value.__self__)):
                inner = [value.__func__, value.__self__]
            case _ if class_unit(self._project, type(value)):
                self._class(place, type(value), None)
                inner = parts_of(value)
            case _ if isinstance(value, (*CONTAINERS, types.SimpleNamespace)) or is_outlast_record(value):
                inner = parts_of(value)
            case _ if callable(value):
                if at is not None and not is_direct and place.when in _RUNNING:
                    self._queue.append((place, IndirectCallable(value, at)))
                inner = _wrapped_by(value)
                place = replace(place, vouched=place.vouched or is_pure(value))
        for part in inner:
            self._value(place, part, at)

    def _body(self, place: Place, node: syntax.Callable, is_activity_called: bool = False) -> None:
        is_activity = isinstance(node, syntax.Function) and self._names.is_activity(place.module, node)
        if is_activity and not is_activity_called:
            return
        if not (place.function and node is place.function.node):
            place = replace(place, path=(*place.path, getattr(node, "name", "<lambda>")))
        if place.when is When.TYPE:  # A validator in an annotation.
            place = replace(place, when=When.RUN)
        self._add(place, *(node.body if isinstance(node.body, list) else [node.body]))
        if place.when in _RUNNING:
            self._annotations(place, node)
            if place.function and node is place.function.node:
                for default in _defaults(node):
                    named = syntax.chain_of(default) or isinstance(default, ast.Lambda)
                    self._add(place if named else replace(place, when=When.IMPORT), default)

    def _annotations(self, place: Place, node: syntax.Callable) -> None:
        parameters = (each for each in ast.iter_child_nodes(node.args) if isinstance(each, ast.arg))
        annotations = [parameter.annotation for parameter in parameters]
        self._add(replace(place, when=When.TYPE), *annotations, getattr(node, "returns", None))
        if place.function and place.function.node is node and "<locals>" in place.function.live.__qualname__:
            for annotation in place.function.live.__annotations__.values():
                self._value(replace(place, when=When.TYPE), annotation, None)

    def _class(self, place: Place, cls: type, call: ast.Call | None) -> None:
        for kind in cls.__mro__:
            if unit := class_unit(self._project, kind, place.module):
                home = replace(
                    place, module=unit.module, function=None, vouched=place.vouched or is_pure(kind)
                )
                for node in unit.module.source.classes_named(kind.__qualname__):
                    self._class_node(home, node, kind, call)

    def _class_node(self, place: Place, node: ast.ClassDef, cls: type | None, call: ast.Call | None) -> None:
        """Queues the members that run without being named, and holds the rest for a mention."""
        running = replace(place, when=When.RUN) if place.when is When.TYPE else place
        fields = [each for each in node.body if isinstance(each, ast.AnnAssign)]
        if call and place.when in _RUNNING:
            self._add(place, *(base for base in node.bases if self._names.external(place.module, base)))
            for field in _left_to_default(fields, call):
                self._default(
                    replace(place, path=(*place.path, f"{node.name}.{ast.unparse(field.target)}")), field
                )
        if place.when is not When.SETUP:
            self._add(replace(place, when=When.TYPE), *(field.annotation for field in fields))
        for name, binders in place.module.source.names(node).items():
            for binder in binders:
                if name in _RUN_WHEN_BUILT:
                    if call:
                        self._member(running, binder, cls)
                elif place.when is When.SETUP or name in _RUN_AT_IMPORT:
                    continue
                elif self._runs_implicitly(place, name, binder, cls):
                    self._member(running, binder, cls)
                elif self._is_new(running, "member", binder, cls):
                    self._members[name].append((running, binder, cls))
                    for mention in (name, "*"):
                        if mention in self._mentioned:
                            self._queue_members(name, self._mentioned[mention])

    def _runs_implicitly(self, place: Place, name: str, binder: ast.AST, cls: type | None) -> bool:
        """True for operators, validators, and methods that a library's base class may call."""
        if not isinstance(binder, syntax.Function):
            return False
        decorators = (each.func if isinstance(each, ast.Call) else each for each in binder.decorator_list)
        marks = (self._names.external(place.module, each) or "" for each in decorators)
        bases = (base for base in (cls.__mro__ if cls else ()) if not class_unit(self._project, base))
        return (
            name.endswith("__")
            or name in _ALWAYS_RUN
            or any(mark.startswith("pydantic") for mark in marks)
            or any(name in vars(base) for base in bases)
        )

    def _mention(self, place: Place, name: str) -> None:
        """Notes that running code uses this attribute name, and queues the members that have it."""
        if place.when in _RUNNING:
            earlier = self._mentioned.get(name)
            if earlier is None or earlier.when is When.MAYBE or earlier.advisory:
                self._mentioned[name] = place
            for member in list(self._members) if name == "*" else [name]:
                self._queue_members(member, place)

    def _queue_members(self, name: str, caller: Place) -> None:
        for home, binder, cls in self._members.get(name, ()):
            when = When.MAYBE if When.MAYBE in (caller.when, home.when) else When.RUN
            place = replace(home, path=caller.path, when=when, vouched=home.vouched or caller.vouched)
            self._member(replace(place, advisory=home.advisory or caller.advisory), binder, cls)

    def _member(self, place: Place, binder: ast.AST, cls: type | None) -> None:
        name = getattr(binder, "name", None) or getattr(binder, "id", "")
        if cls and name in vars(cls):
            self._value(place, vars(cls)[name], binder)
        elif isinstance(binder, syntax.Function):
            self._body(place, binder)
        if isinstance(binder, ast.Name):
            statement = place.module.source.parent(binder)
            self._add(replace(place.then(place.module, name), when=When.SETUP), *_computed_by(statement))

    def _default(self, place: Place, field: ast.AnnAssign) -> None:
        """A field's `default_factory` runs with the constructor. Its default was computed at import."""
        keywords = field.value.keywords if isinstance(field.value, ast.Call) else []
        self._add(place, *(keyword.value for keyword in keywords if keyword.arg == "default_factory"))
        self._add(replace(place, when=When.IMPORT), field.value)


def _path_label(unit: Function) -> str:
    return unit.module.source.qualified_name(unit.node).rpartition("<locals>.")[2]


def _defaults(node: syntax.Callable) -> list[ast.expr]:
    return [*node.args.defaults, *filter(None, node.args.kw_defaults)]


def _call_of(place: Place, node: ast.AST) -> ast.Call | None:
    parent = place.module.source.parent(node)
    return parent if isinstance(parent, ast.Call) and parent.func is node else None


def _computed_by(statement: ast.AST) -> list[ast.AST]:
    if isinstance(statement, ast.With):
        return [item.context_expr for item in statement.items]
    return [part for part in (getattr(statement, name, None) for name in ("value", "iter")) if part]


def _left_to_default(fields: list[ast.AnnAssign], call: ast.Call) -> list[ast.AnnAssign]:
    """The fields that a constructor call does not pass. Empty if it unpacks arguments."""
    given = {keyword.arg for keyword in call.keywords}
    if None in given or any(isinstance(argument, ast.Starred) for argument in call.args):
        return []
    return [field for field in fields[len(call.args) :] if ast.unparse(field.target) not in given]


def _wrapped_by(wrapper: Any) -> list[Any]:
    """The functions that a library's decorator calls."""
    own = getattr(wrapper, "__dict__", {})
    overloads = own.get("registry") if "dispatch" in own else None
    return [own.get("__wrapped__"), *(overloads.values() if overloads else ())]
