"""Walks a workflow's reach, which is every unit that it depends on, and computes the content hash.

Units are numbered in the order in which a breadth-first walk from the workflow meets them, and refer to
one another by those numbers. Each unit's form is its list of tokens. The hash is the SHA-256 of all the
forms, as JSON.
"""

import ast
import inspect
import types
from dataclasses import dataclass
from typing import Any

from outlast._code import syntax
from outlast._code.canonical import digest, literal
from outlast._code.failure import target_error
from outlast._code.first_hash.tokenizer import Tokenizer, signature_of
from outlast._code.first_hash.values import Values, class_contents
from outlast._code.first_hash.writers import Subclassed, Writers, Written
from outlast._code.names import MISSING, External, Names, Symbol, Whole
from outlast._code.project import Module, Project, is_outlast
from outlast._code.source import Source
from outlast._code.units import (
    AnyActivity,
    AnyWorkflow,
    Function,
    LocalClass,
    Statement,
    Unit,
    definitions_in,
    file_of,
    function_unit,
    material_of,
)
from outlast._workflow.decorators import Activity, Workflow

_FORMAT = "outlast.content-hash.v1"


@dataclass(frozen=True)
class Reach:
    hash: str
    workflows: tuple[AnyWorkflow, ...]
    """The workflow itself comes first."""
    activities: tuple[AnyActivity, ...]


def reach_of(workflow: AnyWorkflow, names: Names, writers: Writers) -> Reach:
    subclasses = False
    # Repeat to a fixed point: a walk may import modules that mutate globals it has already passed,
    # or find a use of `__subclasses__`.
    while True:
        loaded = names.project.loaded()
        walk = _Walk(names, writers, loaded, subclasses)
        document = walk.document(workflow)
        if names.project.loaded() == loaded and walk.subclasses == subclasses:
            break
        subclasses = walk.subclasses
    return Reach(
        digest([_FORMAT, *document]),
        tuple(unit for unit in walk.units if isinstance(unit, Workflow)),
        tuple(unit for unit in walk.units if isinstance(unit, Activity)),
    )


class _Walk:
    """One pass over the reach. With `subclasses`, the subclasses of a reached class are reached too."""

    def __init__(self, names: Names, writers: Writers, loaded: list[Module], subclasses: bool) -> None:
        self.names = names
        self.subclasses = subclasses
        self.units: list[Unit] = []
        self._current: Unit | None = None
        self._project: Project = names.project
        self._loaded = loaded
        self._numbers: dict[Unit, int] = {}
        self._statements: dict[Symbol, list[Statement]] = {}
        self._values = Values(self._project, self.link, self._opaque)
        self._writers = writers

    def document(self, workflow: AnyWorkflow) -> list[list[str]]:
        self.link(workflow)
        forms = []
        for unit in self.units:  # A worklist: `link` appends to it during the loop.
            self._current = unit
            forms.append(self._form(unit))
        return [*forms, self._interleaving()]

    def link(self, unit: Unit) -> str:
        """The token that refers to a unit. A unit that is new joins the end of the walk."""
        # Hash a workflow or an activity by its live object: its statement also holds unhashed options.
        if (
            isinstance(unit, Symbol)
            and isinstance(unit.value, Workflow | Activity)
            and len(unit.binders) == 1
        ):
            unit = unit.value
        if unit not in self._numbers:
            self._numbers[unit] = len(self.units)
            self.units.append(unit)
        return f"unit:{self._numbers[unit]}"

    def value(self, value: Any) -> list[str]:
        return self._values.tokens(value)

    def include_subclasses(self) -> None:
        self.subclasses = True

    def signature(self, fn: Any) -> list[str]:
        """The tokens of an activity function's name, parameters and annotations, without its body."""
        fn = inspect.unwrap(fn)
        fn = inspect.unwrap(getattr(fn, "__func__", None) or getattr(fn, "func", fn))
        if not isinstance(fn, types.FunctionType):
            fn = inspect.getattr_static(fn, "__call__", None)
        unit = function_unit(self._project, fn) if isinstance(fn, types.FunctionType) else None
        if unit is None:
            return []
        tokenizer = Tokenizer(self, unit.module, unit.node)
        tokens = tokenizer.tokens(signature_of(unit.node))
        return [*tokens, *(self._evaluated(unit.live) if tokenizer.unknown else [])]

    def settings_of(self, library: str) -> list[str]:
        """Links to the statements that change a library's settings or assign to its attributes."""
        return [self.link(each) for each in self._writing({External(library)}, self._loaded)]

    def _form(self, unit: Unit) -> list[str]:
        match unit:
            case Workflow() if material_of(unit.fn) is not MISSING:
                return ["data", *self.value(unit.fn)]  # No name: a graph's may come from its file name.
            case Workflow():
                self._require_source(unit)
                options = [unit.name, unit.version, dict(sorted(unit.signals.items()))]
                return ["workflow", *self.value(options), *self.value(unit.fn)]
            case Activity():
                return ["activity", literal(unit.name), *self.signature(unit.fn)]
            case Symbol():
                held = definitions_in(unit.value, self._project)
                return ["symbol", literal(unit.name), *map(self.link, [*self._statements_of(unit), *held])]
            case Statement(module, node):
                return ["statement", *Tokenizer(self, module, node).tokens([node])]
            case Function():
                return ["function", *self._function(unit)]
            case LocalClass():
                return ["class", *self._local_class(unit)]
            case Whole(module):
                return ["module", *self._whole(module)]

    def _statements_of(self, symbol: Symbol) -> list[Statement]:
        """The statements that bind or may mutate a symbol: its own module's first, each in order."""
        if symbol not in self._statements:
            source = symbol.module.source
            keys: set[Written] = {symbol, Whole(symbol.module), *[Subclassed(symbol)] * self.subclasses}
            stars = [s for s in source.star_imports if self.names.of_star(symbol.module, s, (symbol.name,))]
            own = {Statement(symbol.module, source.top_statement(node)) for node in (*symbol.binders, *stars)}
            own.update(self._writing(keys, [symbol.module]))
            others = self._writing(keys, [module for module in self._loaded if module is not symbol.module])
            self._statements[symbol] = [*sorted(own, key=_position), *others]
        return self._statements[symbol]

    def _writing(self, keys: set[Written], modules: list[Module]) -> list[Statement]:
        return [
            Statement(module, statement)
            for module in modules
            for statement, written in self._writers.in_module(module).items()
            if not keys.isdisjoint(written)
        ]

    def _interleaving(self) -> list[str]:
        """Tokens for where other statements come among those of a symbol that has several.

        `A = 1; B = A; A = 2` differs from `A = 1; A = 2; B = A`, though each name has the same statements.
        """
        tokens = []
        computed = [unit for unit in self.units if isinstance(unit, Statement) and _computes(unit.node)]
        for symbol in self.units:
            if isinstance(symbol, Symbol):
                own = [s for s in self._statements_of(symbol) if s.module is symbol.module]
                for other in computed if own[1:] else ():
                    before = sum(_position(s) < _position(other) for s in own)
                    if other.module is symbol.module and other not in own and 0 < before < len(own):
                        tokens += [self.link(symbol), self.link(other), literal(before)]
        return tokens

    def _function(self, unit: Function) -> list[str]:
        tokenizer = Tokenizer(self, unit.module, unit.node, unit)
        node = unit.node
        if isinstance(node, syntax.Function) and self.names.is_activity(unit.module, node):
            return tokenizer.tokens([*signature_of(node), *node.body])  # Called as a plain function.
        tokens = tokenizer.tokens([node])
        if tokenizer.unknown:
            tokens += self._evaluated(unit.live)
        if "<locals>" in unit.live.__qualname__:
            tokens += self.value({k: v for k, v in vars(unit.live).items() if not k.startswith("__")})
        if any(_is_decorator(unit.module.source, at, of=node) for at in tokenizer.unknown):
            tokens += self._opaque()
        return tokens

    def _evaluated(self, fn: types.FunctionType) -> list[str]:
        """The live defaults and annotations, for when their source uses variables that are gone."""
        return self.value([fn.__defaults__, fn.__kwdefaults__, fn.__annotations__])

    def _local_class(self, unit: LocalClass) -> list[str]:
        source = unit.module.source
        nodes = source.classes_named(unit.live.__qualname__)
        tokens, is_readable = [], bool(nodes)
        for node in nodes:
            tokenizer = Tokenizer(self, unit.module, node)
            tokens += tokenizer.tokens([node])
            is_readable &= not any(_is_decorator(source, at) for at in tokenizer.unknown)
        named = [name for node in nodes for name in source.names(node)]
        return [
            *tokens,
            *self.value(class_contents(unit.live, named)),
            *([] if is_readable else self._opaque()),
        ]

    def _whole(self, module: Module) -> list[str]:
        source = module.source
        tokenizer = Tokenizer(self, module, source.tree)
        binding = {source.top_statement(b) for binders in source.names(source.tree).values() for b in binders}
        tokens = []
        for name in sorted(source.names(source.tree)):
            references = self.names.of_global(module, name)
            tokens += [literal(name), *(token for each in references for token in tokenizer.reference(each))]
        for star in source.star_imports:
            tokens += [
                token for each in self.names.of_star(module, star) for token in tokenizer.reference(each)
            ]
        tokens += [self.link(Statement(module, node)) for node in source.statements if node not in binding]
        inside = [each for each in self._loaded if each.name.rpartition(".")[0] == module.name]
        return [*tokens, *(self.link(Whole(each)) for each in sorted(inside, key=lambda each: each.name))]

    def _opaque(self) -> list[str]:
        """Links to the code that may have made a value whose contents cannot be read.

        That is the statements that assign the reached workflows, or else the current unit's whole module.
        """
        workflows = [unit for unit in self.units if isinstance(unit, Workflow)]
        makers = [
            Statement(module, module.source.top_statement(binder))
            for module in self._loaded
            for name, binders in module.source.names(module.source.tree).items()
            if any(module.namespace.get(name) is workflow for workflow in workflows)
            for binder in binders
            if isinstance(binder, ast.Name)
        ]
        home = getattr(self._current, "module", None)
        if not makers and isinstance(home, Module):
            return [self.link(Whole(home))]
        return [self.link(maker) for maker in makers]

    def _require_source(self, workflow: AnyWorkflow) -> None:
        file = file_of(workflow.fn)
        home = str(getattr(inspect.unwrap(workflow.fn), "__globals__", {}).get("__name__"))
        generated = getattr(inspect.unwrap(workflow.fn), "__code__", None)
        if not is_outlast(home) and (
            file is None or file.suffix != ".py" or (generated and generated.co_filename.startswith("<"))
        ):
            raise target_error(f"workflow {workflow.name} has no source to hash: define it in a .py file")


def _computes(node: ast.stmt) -> bool:
    """Whether the statement may read a global when it runs, so that its position matters."""
    match node:
        case ast.Assign(value=ast.Constant()) | ast.AnnAssign(value=ast.Constant()):
            return False
        case ast.FunctionDef(args=arguments) | ast.AsyncFunctionDef(args=arguments):
            eager = [*node.decorator_list, *arguments.defaults, *filter(None, arguments.kw_defaults)]
            return not all(isinstance(each, ast.Constant) for each in eager)
    return True


def _position(statement: Statement) -> tuple[int, int]:
    return statement.node.lineno, statement.node.col_offset


def _is_decorator(source: Source, node: ast.AST, of: ast.AST | None = None) -> bool:
    """Whether `node` is in a decorator, whose arguments no live object keeps once it has run."""
    holders = (ancestor for ancestor, field in source.ancestors(node) if field == "decorator_list")
    return any(of is None or holder is of for holder in holders)
