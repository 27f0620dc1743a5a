"""Name resolution: what a chain such as `a.b.c` may refer to, followed through every kind of import.

The answer is a set of `Reference`s, since a name may have several binders. Each points to a `Symbol`, a
`Local`, a `Whole` module or something `External`.
"""

import ast
import builtins
import importlib
import importlib.util
import inspect
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

from outlast._code import syntax
from outlast._code.failure import import_error
from outlast._code.project import Module, Project, is_outlast, is_standard, namespace_of
from outlast._code.source import bound_name

MISSING: Any = object()


@dataclass(frozen=True)
class Symbol:
    """A global name, in the module that defines it."""

    module: Module
    name: str

    @property
    def value(self) -> Any:
        return self.module.namespace.get(self.name, MISSING)

    @property
    def binders(self) -> list[ast.AST]:
        return self.module.source.names(self.module.source.tree).get(self.name, [])


@dataclass(frozen=True)
class Local:
    """A name of a function, class body or comprehension."""

    module: Module
    scope: ast.AST
    name: str

    @property
    def binders(self) -> list[ast.AST]:
        return self.module.source.names(self.scope)[self.name]


@dataclass(frozen=True)
class Whole:
    """A whole module, for a use that cannot be narrowed to one of its names, such as `getattr(m, x)`."""

    module: Module


@dataclass(frozen=True)
class External:
    """Something outside the project, by the dotted name that it is imported under."""

    name: str

    @property
    def value(self) -> Any:
        return self.values()[-1]

    def values(self) -> list[Any]:
        """The live value of each prefix of the name: `a`, `a.b`, `a.b.c`."""
        path, *attributes = self.name.split(".")
        values = [sys.modules.get(path, MISSING)]
        for attribute in attributes:
            path += f".{attribute}"
            value = attribute_of(values[-1], attribute)
            values.append(sys.modules.get(path, MISSING) if value is MISSING else value)
        return values


@dataclass(frozen=True)
class Reference:
    target: Symbol | Local | Whole | External
    rest: tuple[str, ...] = ()
    """The attributes that are read from the target."""


def is_proxy(value: Any) -> bool:
    """Whether the object poses as another, as Django's lazy objects do. Even `isinstance` runs its code."""
    return any("__class__" in vars(kind) for kind in type(value).__mro__[:-1])


def attribute_of(value: Any, *attributes: str) -> Any:
    """Reads attributes in turn without running the user's properties. MISSING if one is absent."""
    for attribute in attributes:
        if type(value) is ModuleType and is_outlast(value.__name__):
            value = getattr(value, attribute, MISSING)
        elif value is not MISSING:
            value = inspect.getattr_static(value, attribute, MISSING)
    return value


class Names:
    """Resolves names in one project.

    With `importing`, it imports the modules that a function would import only when it is called.
    """

    def __init__(self, project: Project, *, importing: bool) -> None:
        self.project = project
        self._importing = importing
        self._resolved: dict[tuple[Module, ast.Name, tuple[str, ...]], tuple[Reference, ...]] = {}
        self._import_errors: dict[str, BaseException] = {}
        self._following: set[Symbol] = set()

    def resolve(self, module: Module, node: ast.AST, more: tuple[str, ...] = ()) -> tuple[Reference, ...]:
        """All that a chain, extended by the attributes `more`, may refer to. Empty for other nodes."""
        chain = syntax.chain_of(node)
        if chain is None:
            return ()
        key = (module, chain[0], chain[1] + more)
        if key not in self._resolved:
            self._resolved[key] = tuple(dict.fromkeys(self._lookup(*key)))
        return self._resolved[key]

    def external(self, module: Module, node: ast.AST) -> str | None:
        """The dotted name of the library object that a chain refers to, if it refers to one."""
        targets = (reference.target for reference in self.resolve(module, node))
        return next((target.name for target in targets if isinstance(target, External)), None)

    def outlast_name(self, module: Module, node: ast.AST) -> str | None:
        """`activity` for `outlast.activity` and for `outlast.activity(...)`, however imported."""
        name = self.external(module, node.func if isinstance(node, ast.Call) else node)
        return name.rpartition(".")[2] if name and is_outlast(name) else None

    def is_activity(self, module: Module, node: syntax.Function) -> bool:
        return any(self.outlast_name(module, decorator) == "activity" for decorator in node.decorator_list)

    def of_global(self, module: Module, name: str, rest: tuple[str, ...] = ()) -> list[Reference]:
        """What a module's global name may refer to. Empty if the module does not bind it."""
        symbol = Symbol(module, name)
        if symbol in self._following:
            return []
        self._following.add(symbol)
        try:
            starred = [
                reference
                for star in module.source.star_imports
                for reference in self.of_star(module, star, (name, *rest))
            ]
            found = [*self._bound(symbol, rest), *starred]
        finally:
            self._following.discard(symbol)
        if name in module.source.declared_global or (starred and symbol.binders):
            found.insert(0, Reference(symbol, rest))
        return found

    def of_module(self, importer: Module, name: str, attributes: tuple[str, ...] = ()) -> list[Reference]:
        """What `name.attributes` may refer to, where `name` is a module that `importer` imports."""
        module = self._followed(importer, name)
        if module is None:
            return [Reference(External(".".join((name, *attributes))))]
        if not attributes:
            return [Reference(Whole(module))]
        head, rest = attributes[0], attributes[1:]
        if found := self.of_global(module, head, rest):
            return found
        if "__path__" in module.namespace and self._load(f"{name}.{head}") is not None:
            return self.of_module(importer, f"{name}.{head}", rest)
        return [Reference(Whole(module), attributes)]

    def competes(self, module: Module, alias: ast.alias) -> bool:
        """Whether the name that this import binds is bound to something else as well."""
        variable: Symbol | Local = Symbol(module, bound_name(alias))
        if (scope := module.source.binding_scope(alias)) is not module.source.tree:
            # Import it even if the name is unused: running the module may fill a registry.
            self.imported(module, alias, ())
            if variable.name in module.source.names(scope):
                variable = Local(module, scope, variable.name)
        return bool(variable.binders[1:]) and Reference(variable) in self._bound(variable, ())

    def of_star(self, module: Module, star: ast.alias, attributes: tuple[str, ...] = ()) -> list[Reference]:
        """What a star import binds the chain `attributes` to. With no attributes, its module."""
        statement = module.source.parent(star)
        assert isinstance(statement, ast.ImportFrom)
        origin = _absolute(module, statement)
        namespace = self._load(origin) or {}
        exported = namespace.get("__all__", (name for name in namespace if not name.startswith("_")))
        return (
            self.of_module(module, origin, attributes) if not attributes or attributes[0] in exported else []
        )

    def _lookup(self, module: Module, name: ast.Name, rest: tuple[str, ...]) -> Iterator[Reference]:
        for scope in module.source.scopes_of(name):
            if scope is not module.source.tree:
                yield from self._bound(Local(module, scope, name.id), rest)
            elif found := self.of_global(module, name.id, rest):
                yield from found
            elif hasattr(builtins, name.id) or name.id.startswith("__") or module.source.in_annotation(name):
                yield Reference(External(".".join(("builtins", name.id, *rest))))
            else:
                yield Reference(Whole(module), (name.id, *rest))

    def _bound(self, variable: Symbol | Local, rest: tuple[str, ...]) -> Iterator[Reference]:
        imports = [binder for binder in variable.binders if isinstance(binder, ast.alias)]
        imported = [found for alias in imports for found in self.imported(variable.module, alias, rest)]
        # A name that is only an alias for one import resolves to what it imports, and not to itself.
        if len(imports) < len(variable.binders) or (imports[1:] and len({*imported}) > 1):
            yield Reference(variable, rest)
        yield from imported

    def imported(self, module: Module, alias: ast.alias, rest: tuple[str, ...]) -> list[Reference]:
        """What the name that an import binds, extended by the attributes `rest`, may refer to."""
        statement = module.source.parent(alias)
        if isinstance(statement, ast.ImportFrom):
            name = _absolute(module, statement)
            package = self._load(name) or {}
            if "__path__" in package and alias.name not in package:
                self._load(f"{name}.{alias.name}")
            self._refuse_broken(module, alias, name, f"{name}.{alias.name}")
            return self.of_module(module, name, (alias.name, *rest))
        self._load(alias.name)
        self._refuse_broken(module, alias, alias.name)
        return self.of_module(module, alias.name if alias.asname else alias.name.partition(".")[0], rest)

    def _followed(self, importer: Module, name: str) -> Module | None:
        namespace = self._load(name)
        module = None if namespace is None else self.project.module(namespace)
        return module if module and self.project.follows(module, importer) else None

    def _load(self, name: str) -> dict[str, Any] | None:
        if (
            self._importing
            and name not in sys.modules
            and name not in self._import_errors
            and not is_standard(name)
        ):
            try:
                importlib.import_module(name)
            except (Exception, SystemExit) as error:
                self._import_errors[name] = error
        return namespace_of(sys.modules[name]) if name in sys.modules else None

    def _refuse_broken(self, module: Module, alias: ast.alias, name: str, submodule: str = "") -> None:
        """Fails the inspection for an import that is sure to fail once the workflow runs it."""
        error = self._import_errors.get(name)
        if error is None and getattr(self._import_errors.get(submodule), "name", None) != submodule:
            name, error = submodule, self._import_errors.get(submodule)
        guards = (ast.Try, ast.If)
        guarded = any(isinstance(ancestor, guards) for ancestor, _ in module.source.ancestors(alias))
        if error and not (guarded and isinstance(error, ImportError)):
            root = module.file.parents[module.name.count(".")] if module.file else Path.cwd()
            raise import_error(name, error, root, (module.file, alias.lineno)) from error


def _absolute(module: Module, statement: ast.ImportFrom) -> str:
    written = "." * statement.level + (statement.module or "")
    package = module.name if "__path__" in module.namespace else module.name.rpartition(".")[0]
    try:
        return importlib.util.resolve_name(written, module.namespace.get("__package__") or package)
    except ImportError:
        return written
