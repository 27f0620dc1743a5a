"""Finds the statements that write to a global or an attribute, and whether they run at import.

Where the hash can read the live value, it needs them only to learn whether that depends on the environment.
Where it cannot, as with a library's `ContextVar`, it hashes them in the value's place. A module is parsed
only if its text holds the name.
"""

import ast
import enum
import types
from collections.abc import Iterator
from dataclasses import dataclass

from outlast._code import syntax
from outlast._code.hashing.uses import Use, Uses
from outlast._code.log_calls import is_log_call
from outlast._code.mutability import CONTAINERS, is_immutable
from outlast._code.names import MISSING, Local, Names, Reference, Symbol, Whole, attribute_of
from outlast._code.paths import ANY_KEY, Code, Path, call_of, path_above, statement_of
from outlast._code.project import Module
from outlast._code.skim import MUTATING_METHODS, is_setter, skim
from outlast._code.source import Source
from outlast._code.units import class_source
from outlast._workflow.decorators import Activity, Workflow

# Frameworks call these at import, though no line of the project does.
_IMPORT_HOOKS = frozenset({"ready", "__init_subclass__", "__pydantic_init_subclass__", "__set_name__"})
_CODE = (type, types.FunctionType, types.ModuleType)
_MAX_CALL_DEPTH = 4


class Time(enum.IntEnum):
    """When a function runs. If it has several callers, the greatest value decides."""

    UNKNOWN = 0
    IN_A_RUN = 1
    AT_IMPORT = 2


@dataclass(frozen=True)
class Write:
    """A statement that may change what lies at `path` below a name."""

    statement: Code
    path: Path
    target: ast.AST | None = None
    """The node that is assigned to, if the statement assigns."""

    def may_affect(self, read: Path) -> bool:
        steps = [step for step in read if step not in ("get", "__contains__")]
        return all(a == b or ANY_KEY in (a, b) for a, b in zip(self.path, steps, strict=False))


class Writes:
    def __init__(self, names: Names) -> None:
        self._names = names
        self._uses = Uses(names)
        self._to_symbol: dict[Symbol, list[Write]] = {}
        self._callers: dict[ast.AST, list[Code]] = {}

    @property
    def modules(self) -> list[Module]:
        return self._uses.modules

    def to_symbol(self, symbol: Symbol) -> list[Write]:
        if symbol not in self._to_symbol:
            self._to_symbol[symbol] = []  # Two names may be aliases of each other.
            self._to_symbol[symbol] = list(self._find(symbol))
        return self._to_symbol[symbol]

    def through(
        self, module: Module, node: ast.AST, rest: Path = (), owner: object = MISSING
    ) -> Write | None:
        """The write that is made through the name `node`, if any. `owner` is the name's live value."""
        source = module.source
        if callable(owner) and not isinstance(owner, type) and not rest:
            node = call_of(source, node) or node  # A cached function gives the same object each time.
        above, top = path_above(source, node)
        path = (*rest, *above)
        statement = Code(module, statement_of(source, node))
        if not isinstance(getattr(top, "ctx", ast.Load()), ast.Load):
            return Write(statement, path, top)
        call = source.parent(top)
        if not isinstance(call, ast.Call) or is_log_call(self._names, module, call):
            return None
        is_for_effect = isinstance(source.parent(call), ast.Expr)
        if call.func is top:
            is_for_effect |= bool(path) and is_setter(str(path[-1]))
            if not path or not (path[-1] in MUTATING_METHODS or (is_for_effect and owner is not MISSING)):
                return None
            reads = isinstance(attribute_of(owner, *map(str, path[:-1])), CONTAINERS)
            return None if reads and path[-1] not in MUTATING_METHODS else Write(statement, path[:-1])
        callee = self._names.external(module, call.func)
        match callee, call.args:
            case "builtins.setattr", [first, name, _] if first is top:
                attribute = name.value if isinstance(name, ast.Constant) else None
                return Write(statement, (*path, attribute if isinstance(attribute, str) else ANY_KEY))
        if callee is not None or path or not issubclass(type(owner), CONTAINERS) or is_immutable(owner):
            return None
        return Write(statement, ()) if is_for_effect or self._writes_to_a_parameter(module, call) else None

    def _writes_to_a_parameter(self, module: Module, call: ast.Call) -> bool:
        for symbol, function in self._functions_called(module, call):
            parameters = {each.arg for each in ast.walk(function.args) if isinstance(each, ast.arg)}
            uses = (each for each in ast.walk(function) if getattr(each, "id", None) in parameters)
            if any(self.through(symbol.module, each) for each in uses):
                return True
        return False

    def time_of(self, code: Code, depth: int = 0) -> Time:
        """When a node runs, by the calls that lead to the function around it."""
        source = code.module.source
        if syntax.is_main_guard(source.top_statement(code.node)):
            return Time.UNKNOWN
        functions = _functions_around(source, code.node)
        if not functions:
            return Time.AT_IMPORT
        if any(self._is_durable(code.module, function) for function in functions):
            return Time.IN_A_RUN
        if functions[-1].name in _IMPORT_HOOKS:
            return Time.AT_IMPORT
        callers = self.callers_of(code) if depth < _MAX_CALL_DEPTH else []
        return max((self.time_of(caller, depth + 1) for caller in callers), default=Time.UNKNOWN)

    def callers_of(self, code: Code) -> list[Code]:
        """The calls and decorators that name the outermost function around a node."""
        functions = _functions_around(code.module.source, code.node)
        if not functions:
            return []
        if functions[-1] not in self._callers:
            self._callers[functions[-1]] = list(self._find_callers(code.module, functions[-1]))
        return self._callers[functions[-1]]

    def _find(self, symbol: Symbol) -> Iterator[Write]:
        value = symbol.value

        is_foreign = self._is_library_object(value)

        def may_write(module: Module, name: str) -> bool:
            # Classes and instances are used everywhere, so resolve them only where a write is possible.
            found = skim(module)
            is_handed_on = is_foreign and name in found.handed_on
            return issubclass(type(value), CONTAINERS) or name in found.written or is_handed_on

        for module, node in self._uses.spelling(symbol.name, may_write, symbol.module):
            if isinstance(node, ast.Constant):
                yield from self._set_by_name(symbol, module, node) if node.value == symbol.name else ()
                continue
            if isinstance(node, ast.Name) and node in symbol.binders:
                continue
            for reference in self._names.resolve(module, node):
                if reference == Reference(symbol) and issubclass(type(value), CONTAINERS):
                    yield from self._through_an_alias(module, node)
                if reference.target != symbol:
                    continue
                if is_foreign:
                    yield from self._to_library_object((module, node, reference.rest), value, set())
                elif write := self.through(module, node, reference.rest, value):
                    yield write

    def _is_library_object(self, value: object) -> bool:
        if value is MISSING or issubclass(type(value), _CODE) or issubclass(type(value), CONTAINERS):
            return False
        return not is_immutable(value) and class_source(self._names.project, type(value)) is None

    def _to_library_object(self, use: Use, value: object, entered: set[Local]) -> Iterator[Write]:
        """Its live value may hide a write, so follow it into variables and into the project's functions."""
        for module, node, rest in (use, *self._uses.of_aliases(use)):
            if write := self.through(module, node, rest, value):
                yield write
            for parameter in self._parameters_for(module, node):
                inner = () if parameter in entered else self._uses.of_variable(parameter, rest)
                if any(any(self._to_library_object(each, value, entered | {parameter})) for each in inner):
                    yield Write(Code(module, statement_of(module.source, node)), rest)

    def _parameters_for(self, module: Module, argument: ast.AST) -> Iterator[Local]:
        """The parameters of the project's global function that may receive an argument."""
        parent = module.source.parent(argument)
        keyword = parent.arg if isinstance(parent, ast.keyword) else None
        call = module.source.parent(parent) if isinstance(parent, ast.keyword) else parent
        if not isinstance(call, ast.Call) or call.func is argument:
            return
        for symbol, function in self._functions_called(module, call):
            spec = function.args
            positional = [each.arg for each in (*spec.posonlyargs, *spec.args)]
            by_position = (
                name for name, given in zip(positional, call.args, strict=False) if given is argument
            )
            name = keyword or next(by_position, None)
            if name is not None and name in (*positional, *(each.arg for each in spec.kwonlyargs)):
                yield Local(symbol.module, function, name)

    def _functions_called(self, module: Module, call: ast.Call) -> Iterator[tuple[Symbol, syntax.Function]]:
        targets = (each.target for each in self._names.resolve(module, call.func))
        for symbol in (each for each in targets if isinstance(each, Symbol)):
            yield from ((symbol, each) for each in symbol.binders if isinstance(each, syntax.Function))

    def _through_an_alias(self, module: Module, node: ast.AST) -> list[Write]:
        match module.source.parent(node):
            case ast.Assign(targets=[ast.Name(id=alias)]) as assignment if (
                assignment in module.source.statements
            ):
                return self.to_symbol(Symbol(module, alias))
        return []

    def _set_by_name(self, symbol: Symbol, module: Module, name: ast.Constant) -> Iterator[Write]:
        """`setattr(config, "LIMIT", 5)`."""
        match module.source.parent(name):
            case ast.Call(func=ast.Name(id="setattr"), args=[owner, given, _]) as call if given is name:
                if any(each.target == Whole(symbol.module) for each in self._names.resolve(module, owner)):
                    yield Write(Code(module, statement_of(module.source, call)), ())

    def _find_callers(self, home: Module, function: syntax.Function) -> Iterator[Code]:
        owner = home.source.parent(function)
        is_method = isinstance(owner, ast.ClassDef)
        name = (
            owner.name if isinstance(owner, ast.ClassDef) and function.name == "__init__" else function.name
        )

        def may_call(module: Module, spelled: str) -> bool:
            found = skim(module)
            return spelled in found.handed_on or any(chain[-1:] == (spelled,) for chain in found.called)

        for module, node in self._uses.spelling(name, may_call, home):
            uses = [(module, node, ()), *self._uses.of_aliases((module, node, ()))]
            calls = [call for user, each, rest in uses if not rest and (call := _called(user, each))]
            if not calls:
                continue
            symbols = [each for each in self._names.resolve(module, node) if isinstance(each.target, Symbol)]
            if is_method and name == function.name:
                found = (attribute_of(getattr(each.target, "value", None), *each.rest) for each in symbols)
                codes = (getattr(getattr(each, "__func__", each), "__code__", None) for each in found)
                is_it = any(code and home.source.function_of(code) is function for code in codes)
                is_it |= module is home and not symbols and isinstance(node, ast.Attribute)
            else:
                is_it = any(each.target == Symbol(home, name) for each in symbols)
            if is_it:
                yield from calls

    def _is_durable(self, module: Module, function: syntax.Function) -> bool:
        marks = (self._names.outlast_name(module, each) for each in function.decorator_list)
        is_global = module.source.parent(function) is module.source.tree
        live = module.namespace.get(function.name) if is_global else None
        return issubclass(type(live), Activity | Workflow) or bool({"activity", "workflow"} & {*marks})


def _called(module: Module, node: ast.AST) -> Code | None:
    """The call whose callee is `node`, or the node itself if it is a decorator."""
    call = call_of(module.source, node)
    return Code(module, call or node) if call or module.source.field(node) == "decorator_list" else None


def _functions_around(source: Source, node: ast.AST) -> list[syntax.Function]:
    """Innermost first."""
    bodies = (ancestor for ancestor, field in source.ancestors(node) if field == "body")
    return [each for each in bodies if isinstance(each, syntax.Function)]
