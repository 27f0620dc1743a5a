"""Scans the source that runs at import for its inputs, through the functions and classes that it calls."""

import abc
import ast
import inspect
import types
from dataclasses import dataclass, field
from typing import Any

from outlast._code import frameworks, syntax
from outlast._code.hashing.inputs import Input, Level, level_of, level_of_method
from outlast._code.hashing.writes import Writes
from outlast._code.inference import Types
from outlast._code.log_calls import is_log_call
from outlast._code.names import MISSING, External, Local, Names, Reference, attribute_of
from outlast._code.paths import (
    Code,
    Path,
    call_of,
    path_above,
)
from outlast._code.project import Module
from outlast._code.source import Source
from outlast._code.units import class_source, counted_arguments, function_unit
from outlast._workflow.decorators import Activity, Workflow

CONSTRUCTORS = ("__init__", "__new__", "__post_init__", "__attrs_post_init__", "model_post_init")
_ORDERING_CALLS = frozenset({"enumerate", "fromkeys", "iter", "join", "list", "map", "str", "tuple", "zip"})


@dataclass
class Derivation:
    pieces: dict[Code, None] = field(default_factory=dict)
    """The source to hash where the live value cannot be, in order."""
    inputs: dict[Input, None] = field(default_factory=dict)
    is_varying: bool = False

    @property
    def level(self) -> Level:
        least = Level.VARYING if self.is_varying else Level.SPELLED
        return max([least, *(each.level for each in self.inputs)])

    def joined(self, other: "Derivation") -> "Derivation":
        return Derivation(
            self.pieces | other.pieces, self.inputs | other.inputs, self.is_varying or other.is_varying
        )


class Scanner(abc.ABC):
    """Collects a derivation in `found`. `derivation.Search` follows the names that it meets."""

    def __init__(self, names: Names, writes: Writes) -> None:
        self.found = Derivation()
        self._names = names
        self._writes = writes
        self._types = Types(names, trusting=False)
        self._seen: set[tuple[object, ...]] = set()

    @abc.abstractmethod
    def _reference(self, reference: Reference, path: Path, keep: bool, at: Code | None = None) -> None: ...

    def _is_new(self, *key: object) -> bool:
        size = len(self._seen)
        self._seen.add(key)
        return len(self._seen) > size

    def _piece(self, code: Code, keep: bool) -> None:
        if keep:
            self.found.pieces[code] = None
        self._scan(code.module, code.node)

    def _scan(self, module: Module, start: ast.AST) -> None:
        """Notes the inputs of what runs with a node: its own, and those of the names and calls in it."""
        pending: list[ast.AST] = [start] if self._is_new("scan", start) else []
        while pending:
            node = pending.pop()
            if isinstance(node, syntax.Function | ast.ClassDef | ast.Raise | ast.Assert):
                continue
            if isinstance(node, ast.Lambda) and not self._is_run_at_once(module, node):
                continue
            if self._is_ordered_set(module, node):
                self.found.inputs[Input(Code(module, node), "builtins.set", Level.COMPUTED)] = None
            if isinstance(node, ast.Call):
                if is_log_call(self._names, module, node):
                    continue
                if (counted := counted_arguments(self._types.live(module, node.func), node)) is not None:
                    pending += counted
                    continue
                self._scan_call(module, node)
            if syntax.chain_of(node):
                self._scan_chain(module, node)
            else:
                skipped = getattr(node, "annotation", None)
                pending += reversed([child for child in ast.iter_child_nodes(node) if child is not skipped])

    def _is_run_at_once(self, module: Module, function: ast.Lambda) -> bool:
        user = module.source.parent(function)
        user = module.source.parent(user) if isinstance(user, ast.keyword) else user
        if not isinstance(user, ast.Call):
            return False
        return user.func is function or (self._names.external(module, user.func) or "").startswith(
            "builtins."
        )

    def _scan_chain(self, module: Module, node: ast.AST) -> None:
        if not isinstance(getattr(node, "ctx", None), ast.Load):
            return
        path, _ = path_above(module.source, node)
        is_called = call_of(module.source, node) is not None
        for reference in self._names.resolve(module, node):
            match reference.target:
                case External(name=name) if not name.startswith(frameworks.DJANGO_SETTINGS):
                    value = reference.target.value
                    level = level_of(name, is_called=is_called)
                    if not level and level_of(name, is_called=True) and _is_library_data(reference.target):
                        level = Level.COMPUTED
                    if level:
                        callee = value if is_called else MISSING
                        self.found.inputs[Input(Code(module, node), name, level, callee)] = None
                case _:
                    self._reference(reference, path, keep=False)

    def _scan_call(self, module: Module, call: ast.Call) -> None:
        callee = self._callee(module, call)
        bodies = [self._body_of(callee, module)]
        if frameworks.is_settings_class(callee):
            self.found.inputs[Input(Code(module, call), callee.__name__, Level.OUTSIDE, callee)] = None
        elif isinstance(callee, type):
            bodies += [self._method(callee, name) for name in CONSTRUCTORS]
            homes = filter(None, (class_source(self._names.project, kind) for kind in callee.__mro__))
            for home in homes if self._is_record(callee) else ():
                self._scan_defaults(home, call)
        if isinstance(call.func, ast.Attribute):
            name = call.func.attr
            owners = self._types.classes_of(module, call.func.value) or _class_around(module, call.func.value)
            bodies += [self._method(owner, name) for owner in owners]
            if not any(bodies) and (level := level_of_method(name)):
                self.found.inputs[Input(Code(module, call.func), f".{name}()", level)] = None
        for argument in call.args if self._names.external(module, call.func) == "builtins.map" else ():
            bodies.append(self._body_of(self._types.live(module, argument), module))
        for body in filter(None, bodies):
            self._scan_body(body)

    def _scan_body(self, function: Code) -> None:
        node = function.node
        assert isinstance(node, syntax.Callable)
        statements = node.body if isinstance(node.body, list) else [node.body]
        for part in (*node.args.defaults, *filter(None, node.args.kw_defaults), *statements):
            self._scan(function.module, part)

    def _scan_defaults(self, home: Code, call: ast.Call) -> None:
        """The defaults of the fields that a constructor call leaves out, and their factories."""
        given = {keyword.arg for keyword in call.keywords}
        for each in getattr(home.node, "body", ()):
            if isinstance(each, ast.AnnAssign) and each.value and ast.unparse(each.target) not in given:
                self._scan(home.module, each.value)
                self._scan_factory(Code(home.module, each.value))

    def _scan_factory(self, default: Code) -> None:
        module = default.module
        for keyword in getattr(default.node, "keywords", ()):
            if keyword.arg in ("default_factory", "factory"):
                factory, name = keyword.value, self._names.external(module, keyword.value)
                body = self._body_of(self._types.live(module, factory), module)
                if name and (level := level_of(name, is_called=True)):
                    self.found.inputs[Input(Code(module, factory), name, level)] = None
                if body := Code(module, factory) if isinstance(factory, ast.Lambda) else body:
                    self._scan_body(body)

    def _is_ordered_set(self, module: Module, node: ast.AST) -> bool:
        """Whether the node is a set whose order is kept, which differs from one process to the next."""
        if not isinstance(node, ast.expr) or not _keeps_order(module.source, node):
            return False
        return any(
            isinstance(part, ast.Set | ast.SetComp)
            or type(self._types.live(module, part)) in (set, frozenset)
            or {set, frozenset} & {*self._types.classes_of(module, part)}
            for part in _operands(node)
        )

    def _is_record(self, cls: type) -> bool:
        home = class_source(self._names.project, cls)
        return cls is types.SimpleNamespace or (home is not None and self._names.project.holds(home.module))

    def _callee(self, module: Module, call: ast.Call) -> Any:
        match call.func, [each.target for each in self._names.resolve(module, call.func)]:
            case ast.Name(id="cls"), [Local(scope=method)]:
                return module.namespace.get(getattr(module.source.parent(method), "name", ""), MISSING)
        return self._types.live(module, call.func)

    def _method(self, cls: type, name: str) -> Code | None:
        return self._body_of(attribute_of(cls, name), None)

    def _body_of(self, value: Any, beside: Module | None) -> Code | None:
        """The source of a project function, under its decorators and descriptors."""
        if issubclass(type(value), Activity | Workflow | type):
            return None
        for attribute in ("__func__", "fget", "func"):
            if type(value).__module__ in ("builtins", "functools"):
                value = getattr(value, attribute, value)
        if type(value).__module__ in ("builtins", "functools") and callable(value):
            value = inspect.unwrap(value)
        is_function = isinstance(value, types.FunctionType)
        unit = function_unit(self._names.project, value, beside) if is_function else None
        return Code(unit.module, unit.node) if unit else None


def _keeps_order(source: Source, node: ast.expr) -> bool:
    parent = source.parent(node)
    if isinstance(parent, ast.Call) and parent.func is not node:
        return getattr(parent.func, "id", getattr(parent.func, "attr", None)) in _ORDERING_CALLS
    return source.field(node) == "iter" or isinstance(parent, ast.Starred | ast.FormattedValue)


def _operands(node: ast.expr) -> list[ast.expr]:
    match node:
        case ast.BinOp(left=left, right=right):
            return [*_operands(left), *_operands(right)]
        case ast.Call(func=ast.Attribute(value=owner, attr="union" | "intersection" | "difference")):
            return _operands(owner)
    return [node]


def _is_library_data(external: External) -> bool:
    """Whether a library's name is data, which may itself come from the environment."""
    return any(type(value) in (str, int, float, bool, dict, list, tuple, set) for value in external.values())


def _class_around(module: Module, node: ast.AST) -> list[type]:
    """The class of `self` or `cls`."""
    if not (isinstance(node, ast.Name) and node.id in ("self", "cls")):
        return []
    names = (each.name for each, _ in module.source.ancestors(node) if isinstance(each, ast.ClassDef))
    return [cls for name in names if isinstance(cls := module.namespace.get(name), type)]
