"""Walks all that a workflow reaches, and computes its content hash.

Units are numbered in the order in which a breadth-first walk from the workflow meets them, and refer to one
another by those numbers. The hash is the SHA-256 of all their tokens, as JSON.
"""

import ast
import functools
import inspect
import types
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from outlast._code import frameworks
from outlast._code.canonical import Piece, digest, literal
from outlast._code.failure import target_error
from outlast._code.hashing import functions
from outlast._code.hashing.classes import ClassForm
from outlast._code.hashing.derivation import Search
from outlast._code.hashing.graph import Graph, Unit
from outlast._code.hashing.hasher import BlindSpot, Reason
from outlast._code.hashing.inputs import Input, Level
from outlast._code.hashing.library_settings import settings_for
from outlast._code.hashing.listeners import Registration, listener_form, registrations
from outlast._code.hashing.reads import Reads
from outlast._code.hashing.scanner import Derivation
from outlast._code.hashing.tokenizer import Tokenizer
from outlast._code.hashing.values import Values, declared_parts, wrapped_by
from outlast._code.hashing.writes import Writes
from outlast._code.mutability import CONTAINERS, is_plain_data, parts_of
from outlast._code.names import MISSING, Names, Reference, Symbol
from outlast._code.paths import Code, Path
from outlast._code.project import Module, is_outlast, is_test, namespace_of
from outlast._code.units import (
    AnyActivity,
    AnyWorkflow,
    Function,
    class_source,
    definitions_in,
    file_of,
    function_unit,
    material_of,
)
from outlast._definitions.hashed import hashed_attributes
from outlast._workflow.decorators import Activity, Workflow

_FORMAT = "outlast.content-hash.v2"


@dataclass(frozen=True)
class Reach:
    hash: str
    units: tuple[Unit, ...]
    workflows: tuple[AnyWorkflow, ...]
    """The workflow itself comes first."""
    activities: tuple[AnyActivity, ...]
    blind_spots: tuple[BlindSpot, ...]


def reach_of(workflow: AnyWorkflow, names: Names) -> Reach:
    # A walk imports what reached functions would import, and that may fill a registry which it has passed.
    while True:
        loaded = names.project.loaded()
        reach = _Walk(names).reach(workflow)
        if names.project.loaded() == loaded:
            return reach


class _Walk:
    """One pass over the reach. It is the `Hasher` of the other parts."""

    def __init__(self, names: Names) -> None:
        self.names = names
        self.graph = Graph()
        self._project = names.project
        self._writes = Writes(names)
        self._reads = Reads(self)
        self._definitions: dict[AnyWorkflow | AnyActivity, None] = {}
        self._blind_spots: list[BlindSpot] = []
        self._unlinked: list[AnyWorkflow | AnyActivity] = []
        self._libraries: set[str] = set()

    def reach(self, workflow: AnyWorkflow) -> Reach:
        self.definition(workflow, Derivation())
        self.graph.finish()
        # A worker must know every child, also those in a value that is hashed only by its derivation.
        while unlinked := [each for each in self._unlinked if each not in self._definitions]:
            self.graph.journaled = False
            self.definition(min(unlinked, key=lambda each: each.name), Derivation())
            self.graph.finish()
        return Reach(
            digest([_FORMAT, *(unit.tokens for unit in self.graph.units)]),
            tuple(self.graph.units),
            tuple(each for each in self._definitions if isinstance(each, Workflow)),
            tuple(each for each in self._definitions if isinstance(each, Activity)),
            tuple(self._blind_spots),
        )

    def search(self) -> Search:
        return Search(self.names, self._writes)

    def source(
        self, code: Code, pieces: Sequence[Piece] | None = None, function: Function | None = None
    ) -> list[str]:
        return Tokenizer(self, code, function).tokens([code.node] if pieces is None else pieces)

    def read_name(self, module: Module, name: ast.Name, path: Path, function: Function | None) -> list[str]:
        return self._reads.name(module, name, path, function)

    def read_global(self, module: Module, name: str, path: Path) -> list[str]:
        return self._reads.global_name(module, name, path)

    def read_reference(self, reference: Reference, path: Path) -> list[str]:
        return self._reads.reference(reference, path)

    def read_dotted(self, importer: Module, pattern: str) -> list[str]:
        return self._reads.dotted(importer, pattern)

    def value(self, value: Any) -> list[str]:
        return Values(self, Derivation()).tokens(value)

    def held(self, name: str, value: Any, derivation: Derivation) -> list[str]:
        values, level = Values(self, derivation), derivation.level
        if level is Level.SPELLED:
            tokens = values.tokens(value)
            unread = [each for each in values.opaque if not wrapped_by(each)]
            if unread and not derivation.pieces:
                self.report("unreadable", name, value)
            return [*tokens, *self._pieces(derivation)] if values.opaque else tokens
        if level is Level.COMPUTED:
            if _holds_data(value):
                self.report("computed", name, value, list(derivation.inputs))
            code = values.code_in(value)
            is_all_code = code and issubclass(type(value), type | Workflow | Activity)
            return code if is_all_code else [*code, *self._pieces(derivation)]
        self._unlinked += definitions_in(value, self._project)
        if level is Level.VARYING:
            return self._pieces(derivation)
        self.report("outside", name, value, list(derivation.inputs))
        with self.graph.in_journal():  # That one report stands for all that the value derives from.
            return self._pieces(derivation)

    def _pieces(self, derivation: Derivation) -> list[str]:
        return ["derived", *(token for piece in derivation.pieces for token in self.source(piece))]

    def function(self, unit: Function, context: Derivation) -> str:
        form = functools.partial(functions.function_form, self, unit, context)
        self._reads.contexts.setdefault(unit, context)
        return self.graph.link(unit, "function", functions.name_of(unit), Code(unit.module, unit.node), form)

    def decorators(self, unit: Function) -> str:
        form = functools.partial(functions.decorators_form, self, unit)
        defined = Code(unit.module, unit.node)
        return self.graph.link(("decorators", unit), "function", functions.name_of(unit), defined, form)

    def signature(self, fn: Any) -> list[str]:
        return functions.signature(self, fn, Derivation())

    def cls(self, cls: type, context: Derivation) -> str:
        def form() -> list[str]:
            return [*ClassForm(self, cls, context).tokens(), *self._listeners(cls)]

        return self.graph.link(
            ("class", id(cls)), "class", cls.__name__, class_source(self._project, cls), form
        )

    @functools.cached_property
    def _registrations(self) -> list[Registration]:
        return list(registrations(self.names, self._writes))

    def _listeners(self, cls: type) -> list[str]:
        if not frameworks.is_orm_class(cls):
            return []
        return [
            self.graph.link(
                each,
                "function",
                f"a listener of {(each.owner or cls).__name__}",
                Code(each.module, each.call),
                functools.partial(listener_form, self, each),
            )
            for each in self._registrations
            if each.owner is None or each.owner in cls.__mro__
        ]

    def module(self, module: Module) -> str:
        """A module that is used as a value. Each of its names is an offer."""

        def member(name: str) -> list[str]:
            return [literal(name), *self._reads.reference(Reference(Symbol(module, name)), ())]

        def form() -> list[str]:
            for name, value in sorted(module.namespace.items()):
                inner = self._project.module(namespace_of(value)) if type(value) is types.ModuleType else None
                if not name.startswith(("__", "test_", "Test", "@")) and not (inner and is_test(inner)):
                    self.graph.offer([name], functools.partial(member, name), ("constant", name, None))
            if "__getattr__" in module.namespace:
                self.report("unreadable", f"the lazy module {module.name} as a whole", None)
            return []

        name = module.file.stem if module.file and "__path__" not in module.namespace else module.name
        return self.graph.link(module, "module", name, None, form)

    def definition(self, definition: Any, context: Derivation) -> str:
        is_ours = isinstance(definition, Workflow | Activity)
        fn = definition.fn if is_ours else definition
        if is_ours:
            self._definitions[definition] = None
        unit = functions.innermost(self, fn) if material_of(fn) is MISSING else None
        declared = declared_parts(definition, hashed_attributes(definition) or ())

        def activity() -> list[str]:
            key = definition.policy.key if is_ours else None
            return [*self.value([declared, key]), *functions.signature(self, fn, context)]

        def workflow() -> list[str]:
            if material_of(fn) is not MISSING:
                return self.value(fn)  # No name: a graph's may come from its file name.
            _require_source(definition)
            options = {**declared, "signals": dict(sorted(definition.signals.items()))}
            own = self._derivation_of(definition)
            own = own if own.pieces else context
            hints = functions.hints(self, unit, own) if unit else []
            code = function_unit(self._project, fn) if type(fn) is types.FunctionType else None
            held = [self.function(code, own)] if code else self.held(definition.name, fn, own)
            return [*self.value(options), *hints, *held]

        kind, form = ("workflow", workflow) if isinstance(definition, Workflow) else ("activity", activity)
        name = definition.name if is_ours else fn.__name__
        return self.graph.link(definition, kind, name, Code(unit.module, unit.node) if unit else None, form)

    def _derivation_of(self, workflow: AnyWorkflow) -> Derivation:
        """The statements that made a workflow, which decide what its function captures."""
        search = self.search()
        is_plain = type(workflow.fn) is types.FunctionType and not workflow.fn.__closure__
        for module in () if is_plain and "<locals>" not in workflow.fn.__qualname__ else self._writes.modules:
            for name in sorted(name for name, value in module.namespace.items() if value is workflow):
                if any(not isinstance(binder, ast.alias) for binder in Symbol(module, name).binders):
                    search.of_global(module, name, ())
        return search.found

    def library(self, name: str) -> None:
        top = name.partition(".")[0]
        if top in self._libraries:
            return
        self._libraries.add(top)
        if statements := settings_for(top, self.names, self._writes):

            def form() -> list[str]:
                search = self.search()
                for statement in statements:
                    search.of_statement(statement)
                outside = [each for each in search.found.inputs if each.level is Level.OUTSIDE]
                if outside:
                    self.report("outside", f"the configuration of {top}", None, outside)
                with self.graph.in_journal():
                    return [literal(top), *self._pieces(search.found)]

            self.graph.link(("settings", top), "constant", f"the configuration of {top}", statements[0], form)

    def report(self, reason: Reason, name: str, value: Any, inputs: Sequence[Input] = ()) -> None:
        unit = self.graph.current
        if unit is None or self.graph.journaled:
            return
        places = [self.graph.at, *(place for each in _users(unit) for place in (each.used, each.defined))]
        at = next((each for each in places if each and self._project.holds(each.module)), None)
        if at is not None:
            self._blind_spots.append(BlindSpot(reason, name, value, at, unit.path, tuple(inputs)))


def _users(unit: Unit | None) -> list[Unit]:
    return [unit, *_users(unit.user)] if unit else []


def _holds_data(value: Any, depth: int = 0) -> bool:
    """Whether the value is data, or a container with data among its items. Keys alone do not count."""
    if issubclass(type(value), CONTAINERS) and depth < 5:
        items = list(value.values()) if hasattr(value, "values") else parts_of(value)
        return not items or any(_holds_data(item, depth + 1) for item in items)
    return is_plain_data(value)


def _require_source(workflow: AnyWorkflow) -> None:
    file, inner = file_of(workflow.fn), inspect.unwrap(workflow.fn)
    home = str(getattr(inner, "__globals__", {}).get("__name__"))
    code = getattr(inner, "__code__", None)
    if not is_outlast(home) and (
        file is None or file.suffix != ".py" or (code and code.co_filename.startswith("<"))
    ):
        raise target_error(f"workflow {workflow.name} has no source to hash: define it in a .py file")
