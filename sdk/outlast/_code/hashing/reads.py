"""Follows a name and its path through live objects, to the one function, class or value that is read.

So `settings.days` reaches one setting, and `Order.parse` one method. Each value that is read is a unit.
"""

import ast
import enum
import fnmatch
import functools
import pkgutil
import types
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

from outlast._code import frameworks
from outlast._code.canonical import literal, tokens_of
from outlast._code.hashing.descent import Descent
from outlast._code.hashing.hasher import Hasher
from outlast._code.hashing.inputs import Input, Level
from outlast._code.hashing.scanner import Derivation
from outlast._code.inference import BUILTIN_DATA
from outlast._code.mutability import is_plain_data, sort_key
from outlast._code.names import MISSING, External, Local, Reference, Symbol, Whole, is_proxy
from outlast._code.paths import (
    ANY_KEY,
    Code,
    Key,
    Path,
    as_lookup,
    attributes_of,
    shown,
)
from outlast._code.project import Module, is_outlast, is_standard, is_test, namespace_of
from outlast._code.units import Function, is_pure
from outlast._workflow.decorators import Activity, Workflow

_MAX_PATH = 8


@dataclass(frozen=True)
class _Root:
    """A variable that a path starts from. `derive` gives the derivation of what lies at a path below it."""

    key: Hashable
    name: str
    value: Any
    defined: Code | None
    derive: Callable[[Path], Derivation]


class Reads:
    def __init__(self, hasher: Hasher) -> None:
        self._hasher = hasher
        self._graph = hasher.graph
        self._names = hasher.names
        self._project = hasher.names.project
        self._descent = Descent(self._project)
        self.contexts: dict[Function, Derivation] = {}
        """For each function, the derivation of the value that it was found in."""

    # From a name to its variable

    def name(self, module: Module, name: ast.Name, path: Path, function: Function | None) -> list[str]:
        scope = module.source.scopes_of(name)[0]
        if scope is module.source.tree:
            if name.id in module.namespace and not name.id.endswith("__"):
                return self.global_name(module, name.id, path)
        elif function and (value := function.captured(local := Local(module, scope, name.id))) is not MISSING:
            return self._read(self._captured(function, local, value), path)
        attributes = attributes_of(path)
        references = self._names.resolve(module, name, attributes)
        return [token for each in references for token in self.reference(each, path[len(attributes) :])]

    def global_name(self, module: Module, name: str, path: Path) -> list[str]:
        attributes, value = attributes_of(path), module.namespace.get(name, MISSING)
        match self._names.of_global(module, name, attributes):
            case [Reference(External() as external)] if any(each is value for each in external.values()):
                return self._external(external, path[len(attributes) :])
            case [] if value is MISSING:
                return self._lazy(module, name, path)
        home = self._home_of(Symbol(module, name), value)
        binders = home.binders
        return self._read(
            _Root(
                home,
                home.name,
                value,
                Code(home.module, binders[-1]) if binders else None,
                lambda below: self._hasher.search().of_global(module, name, below),
            ),
            path,
        )

    def reference(self, reference: Reference, path: Path) -> list[str]:
        path = (*reference.rest, *path)
        match reference.target:
            case Symbol(module=module, name=name):
                return self.global_name(module, name, path)
            case Whole(module=module):
                return self._in_module(module, path)
            case External() as external:
                return self._external(external, path)
            case Local(name=name):  # A variable of a function or class around the piece that is hashed.
                self._mention(path)
                return [f"outer:{name}", *self._outer(reference.target), *_written(path)]

    def dotted(self, importer: Module, pattern: str) -> list[str]:
        """What a string imports. With a computed last part, every module of that package that may match."""
        package, _, last = pattern.replace(":", ".").rpartition(".")
        if package.startswith(".") or pattern.startswith("."):
            package = f"{importer.namespace.get('__package__') or ''}{package}".rstrip(".")
        if "*" in package or (not package and "*" in last):
            return []  # The check reports an import by a computed name.
        top, *rest = [*filter(None, package.split(".")), *([] if "*" in last else [last])]
        found = self._names.of_module(importer, top, tuple(rest))
        if "*" not in last:
            return [token for each in found for token in self.reference(each, ())]
        self._graph.mention_matching(last)
        tokens = []
        for module in (each.target.module for each in found if isinstance(each.target, Whole)):
            inside = sorted(each.name for each in pkgutil.iter_modules(module.namespace.get("__path__", ())))
            for name in (each for each in fnmatch.filter(inside, last) if not each.startswith("__")):
                if not is_test(Module(name, None, {})):
                    for each in self._names.of_module(importer, f"{module.name}.{name}"):
                        tokens += [literal(name), *self.reference(each, ())]
            tokens.append(self._hasher.module(module))
        return tokens

    def _outer(self, local: Local) -> list[str]:
        """A piece of a derivation may use the variables of its function, and a field those of its class."""

        def form() -> list[str]:
            pieces = self._hasher.search().of_local(local, ()).pieces
            return [token for piece in pieces for token in self._hasher.source(piece)]

        unit = self._graph.current
        name = unit.name if unit else local.name
        return [self._graph.link(local, "constant", name, Code(local.module, local.binders[-1]), form)]

    def _home_of(self, symbol: Symbol, value: Any) -> Symbol:
        """The symbol that an import took this value from, so that how it is imported does not matter."""
        for reference in self._names.of_global(symbol.module, symbol.name)[:1]:
            if (
                isinstance(reference.target, Symbol)
                and not reference.rest
                and reference.target.value is value
            ):
                return reference.target
        return symbol

    def _captured(self, function: Function, local: Local, value: Any) -> _Root:
        def derive(path: Path) -> Derivation:
            return self._hasher.search().of_argument(local, self.contexts.get(function, Derivation()), path)

        defined = Code(local.module, local.binders[-1])
        return _Root((function, local), local.name, value, defined, derive)

    def _in_module(self, module: Module, path: Path) -> list[str]:
        head = path[0] if path else None
        if not isinstance(head, str) or head.endswith("__"):
            return [self._hasher.module(module), *_written(path)]
        if (
            head not in module.namespace
            and "__path__" in module.namespace
            and "__getattr__" not in module.namespace
        ):
            self._names.of_module(module, module.name, (head,))  # Imports the submodule, if it is one.
        if type(module.namespace.get(head)) is types.ModuleType and not Symbol(module, head).binders:
            return self._at_module(module.namespace[head], path[1:])
        return self.global_name(module, head, path[1:])

    def _at_module(self, live: Any, path: Path) -> list[str]:
        module = self._project.module(vars(live))  # `vars` makes a module from `LazyLoader` load itself.
        if module and self._project.holds(module):
            return self._in_module(module, path)
        attributes = attributes_of(path)
        return self._external(External(".".join((live.__name__, *attributes))), path[len(attributes) :])

    def _lazy(self, module: Module, name: str, path: Path) -> list[str]:
        """A name that its module does not hold. The module's `__getattr__` may give it when it is asked."""
        if "__getattr__" not in module.namespace:
            return ["unset", literal(name)]
        try:
            value = self._project.lazily(module.namespace["__getattr__"], name)
        except Exception:
            self._hasher.report("unreadable", f"{module.name}.{name}", None)
            return ["unset", literal(name)]
        return self._read(
            _Root(Symbol(module, name), name, value, None, lambda _: self._of_lazy(module, value)), path
        )

    def _of_lazy(self, module: Module, value: Any) -> Derivation:
        """Code needs no derivation. Data may come from anything that the module's `__getattr__` reads."""
        if callable(value) or isinstance(value, types.ModuleType):
            return Derivation()
        return self._hasher.search().of_call(module, "__getattr__")

    # Libraries

    def _external(self, external: External, path: Path) -> list[str]:
        name, values = external.name, external.values()
        parts = name.split(".")
        if f"{name}.".startswith(f"{frameworks.DJANGO_SETTINGS}."):
            return self._django_setting((*parts[3:], *path))
        self._hasher.library(name)
        tokens = [f"library:{name}"]
        if is_standard(name) or is_outlast(name):
            return tokens
        for index, value in enumerate(values):
            if is_proxy(value):
                return tokens
            if is_pure(value):
                self._graph.mention(*parts[index + 1 :])
                return [*tokens, *self._hasher.value(value)]
            if isinstance(value, enum.Enum):
                return [*tokens, *self._hasher.value(value)]
            if index and is_plain_data(value):
                return [*tokens, *self._library_constant(parts, values, index, path)]
        if not isinstance(values[-1], types.ModuleType):
            self._hasher.report("library", name, values[-1])
        return tokens

    def _library_constant(self, parts: list[str], values: list[Any], index: int, path: Path) -> list[str]:
        """A library's constant is read like the project's own, from the last module on the way to it."""
        last = max(at for at in range(index) if not at or issubclass(type(values[at]), types.ModuleType))
        module = self._project.module(namespace_of(values[last]))
        below = (*parts[last + 2 :], *path)
        if module is None or parts[last + 1] not in module.namespace:
            return self._hasher.value(values[index])
        key = ("library", module, parts[last + 1], below)
        form = functools.partial(self.global_name, module, parts[last + 1], below)
        return [self._graph.link(key, "constant", shown(parts[last + 1], below), None, form)]

    def _django_setting(self, path: Path) -> list[str]:
        module = frameworks.django_settings_module(self._project)
        name = path[0] if path else None
        if not isinstance(name, str) or not name.isupper():
            self._hasher.report("unreadable", "django.conf.settings as a whole", None)
            return ["settings"]
        value = frameworks.django_setting(name)
        rivals = frameworks.rival_settings(module, name) if module else []
        if rivals:
            inputs = [Input(each, "DJANGO_SETTINGS_MODULE", Level.OUTSIDE) for each in rivals]

            def form() -> list[str]:
                self._hasher.report("outside", f"settings.{name}", value, inputs)
                return tokens_of([each.node for each in rivals], lambda node: None)

            return [self._graph.link(("setting", name), "environment", f"settings.{name}", rivals[0], form)]

        def derive(below: Path) -> Derivation:
            search = self._hasher.search()
            return search.of_global(module, name, below) if module else search.of_configured(name, below)

        home = self._home_of(Symbol(module, name), value) if module else None
        defined = Code(home.module, home.binders[-1]) if home and home.binders else None
        return self._read(_Root(("setting", name), f"settings.{name}", value, defined, derive), path[1:])

    # From a variable to what its path reads

    def _read(self, root: _Root, path: Path) -> list[str]:
        if frameworks.is_django_settings(root.value):
            return self._django_setting(path)
        if frameworks.is_sqlalchemy_namespace(root.value):
            return ["library:sqlalchemy", *_written(path)]
        if issubclass(type(root.value), Activity) and {"fn", "__wrapped__"} & {*path}:
            return [*self._hasher.value(root.value.fn), *_written(path)]
        derivation = root.derive(path)
        if derivation.level >= Level.VARYING:
            # The live value differs from one process to the next, so it must not decide the tokens.
            self._mention(path)
            value, taken = self._descent.descend(root.value, path)
            name = shown(root.name, path[:taken])
            return [self._unit(root, path, name, value, derivation), *_written(path)]
        value, taken = self._descent.descend(root.value, path)
        rest = path[taken:]
        if issubclass(type(value), types.ModuleType):
            return self._at_module(value, rest)
        if method := self._descent.method(value, rest):
            self._mention(rest[1:])
            return [self._call(root, path[:taken], *method), *_written(rest)]
        if rest and type(value) is dict and as_lookup(rest)[0] == ANY_KEY:
            value = dict(sorted(value.items(), key=lambda item: sort_key(item[0])))  # Its order is not read.
        elif rest and type(value) is dict and isinstance(as_lookup(rest)[0], Key):
            return ["absent", *_written(rest)]
        if rest:
            derivation = root.derive(path[:taken])
        self._mention(rest[1:] if type(value) in BUILTIN_DATA else rest)
        is_code = issubclass(type(value), type | types.FunctionType | Workflow | Activity)
        is_wrapper = type(value) is types.FunctionType and not self._descent.function(value)
        if is_code and derivation.level is Level.SPELLED and not is_wrapper:
            return [*self._hasher.held(root.name, value, derivation), *_written(rest)]
        key = (*path[:taken], *as_lookup(rest)[:1]) if type(value) is dict else path[:taken]
        return [self._unit(root, key, shown(root.name, path[:taken]), value, derivation), *_written(rest)]

    def _mention(self, path: Path) -> None:
        self._graph.mention(*(step for step in path if isinstance(step, str)))

    def _unit(self, root: _Root, path: Path, name: str, value: Any, derivation: Derivation) -> str:
        kind = "environment" if derivation.level is Level.OUTSIDE else "constant"
        form = functools.partial(self._hasher.held, name, value, derivation)
        return self._graph.link((root.key, path), kind, name, root.defined, form)

    def _call(self, root: _Root, taken: Path, unit: Function, paths: list[Path]) -> str:
        def form() -> list[str]:
            below = [(*taken, *path) if len(taken) < _MAX_PATH else taken for path in paths]
            return [
                self._hasher.function(unit, Derivation()),
                *(t for each in below for t in self._read(root, each)),
            ]

        name = unit.module.source.qualified_name(unit.node)
        return self._graph.link((root.key, taken, unit), "function", name, Code(unit.module, unit.node), form)


def _written(path: Path) -> list[str]:
    return [f"attribute:{step}" if isinstance(step, str) else f"key:{step.value!r}" for step in path]
