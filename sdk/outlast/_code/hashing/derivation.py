"""Finds a value's derivation: the source that gave it its contents, and the inputs which that source reads.

The search narrows along the path that is read. Of `Config(days=3, url=os.environ["URL"])`, the attribute
`days` derives from `3` alone. It reads no live data, so its answer is the same in every environment.
"""

import ast
import types
from collections.abc import Iterable, Iterator
from typing import Any

from outlast._code import frameworks, syntax
from outlast._code.hashing.inputs import Input, Level
from outlast._code.hashing.scanner import CONSTRUCTORS, Derivation, Scanner
from outlast._code.hashing.writes import Time, Write
from outlast._code.names import MISSING, External, Local, Reference, Symbol
from outlast._code.paths import (
    ANY_KEY,
    Code,
    Key,
    Path,
    as_lookup,
    first_parameter_uses,
    statement_of,
)
from outlast._code.project import Module
from outlast._code.source import Source
from outlast._code.units import class_source
from outlast._workflow.decorators import Activity, Workflow

_MAX_PATH = 8


class Search(Scanner):
    """One search. Each public method adds to `found`, and returns it.

    With `keep`, the source that a step meets is a piece of the derivation. Without, only its inputs count.
    """

    def of_global(self, module: Module, name: str, path: Path, keep: bool = True) -> Derivation:
        for reference in self._names.of_global(module, name) or [Reference(Symbol(module, name))]:
            self._reference(reference, path, keep)
        for star in module.source.star_imports:
            if self._names.of_star(module, star, (name,)):
                self._guards(Code(module, star), keep)
        return self.found

    def of_local(self, local: Local, path: Path, keep: bool = True) -> Derivation:
        if self._is_new(local, path, keep):
            for binder in local.binders:
                self._binder(Code(local.module, binder), path, keep)
            for node in ast.walk(local.scope):
                if isinstance(node, ast.Name) and node.id == local.name and isinstance(node.ctx, ast.Load):
                    write = self._writes.through(local.module, node)
                    is_here = local.module.source.function_around(node) is local.scope
                    if write and is_here and write.may_affect(path):
                        self._statement(write.statement, keep)
        return self.found

    def of_attribute(self, cls: type, path: Path, keep: bool = True) -> Derivation:
        """For the attribute `path[0]` of a class or its instances: its default, and methods' writes."""
        writes = []
        for home in filter(None, (class_source(self._names.project, kind) for kind in cls.__mro__)):
            if not self._is_new(home, path, keep):
                continue
            source = home.module.source
            for binder in source.names(home.node).get(str(path[0]), ()):
                self._binder(Code(home.module, binder), path[1:], keep)
            for method in _methods(home):
                found = (
                    self._writes.through(home.module, use) for use in first_parameter_uses(source, method)
                )
                own = [write for write in found if write and write.path and write.may_affect(path)]
                if method.name in CONSTRUCTORS:
                    for write in own:
                        self._assignment(write, path, keep)
                else:
                    writes += own
        self._written(writes, path, keep)
        return self.found

    def of_expression(self, code: Code, path: Path = (), keep: bool = True) -> Derivation:
        module, node = code.module, code.node
        if not self._is_new(code, path, keep):
            return self.found
        match node, as_lookup(path):
            case _, ():
                self._piece(code, keep)
            case ast.Name() | ast.Attribute(), _ if syntax.chain_of(node):
                for reference in self._names.resolve(module, node):
                    self._reference(reference, path, keep, code)
            case ast.Dict(keys=keys, values=values), (Key() as wanted, *rest) if wanted != ANY_KEY:
                for key, value in zip(keys, values, strict=True):
                    if key is None:
                        self.of_expression(Code(module, value), path, keep)
                    elif not isinstance(key, ast.Constant) or key.value == wanted.value:
                        self._piece(Code(module, key), keep)
                        self.of_expression(Code(module, value), tuple(rest), keep)
            case ast.Call(), _:
                self._result(module, node, path, keep)
            case _:
                self._piece(code, keep)
        return self.found

    def of_argument(self, parameter: Local, context: Derivation, path: Path) -> Derivation:
        """For a variable of a factory. `context` holds the call, of which only one argument may matter."""
        self.of_local(parameter, path)
        function = parameter.scope
        roots = [Code(piece.module, each) for piece in context.pieces for each in _expressions_of(piece.node)]
        calls = [each for each in roots if self._calls(each, function)]
        if not (len(calls) == 1 and isinstance(function, syntax.Function) and len(context.pieces) == 1):
            return self.found.joined(context)
        call = calls[0].node
        assert isinstance(call, ast.Call)
        names = [each.arg for each in (*function.args.posonlyargs, *function.args.args)]
        given = dict(zip(names, call.args, strict=False)) | {each.arg: each.value for each in call.keywords}
        is_plain = None not in given and not any(isinstance(each, ast.Starred) for each in call.args)
        if is_plain and parameter.name in given and not parameter.binders[1:]:
            return self.of_expression(Code(calls[0].module, given[parameter.name]), path)
        return self.found.joined(context)

    def _calls(self, code: Code, function: ast.AST) -> bool:
        callee = self._callee(code.module, code.node) if isinstance(code.node, ast.Call) else None
        body = self._body_of(callee, code.module) if isinstance(callee, types.FunctionType) else None
        return body is not None and body.node is function

    def of_statement(self, statement: Code) -> Derivation:
        """For whatever a statement does at import."""
        self._statement(statement, keep=True)
        self._callers(statement, keep=True)
        return self.found

    def of_call(self, module: Module, name: str) -> Derivation:
        """For whatever a global function returns."""
        self.of_global(module, name, ())
        if body := self._body_of(module.namespace[name], module):
            self._scan_body(body)
        return self.found

    def of_configured(self, name: str, path: Path) -> Derivation:
        """For a setting of Django's in a project that calls `settings.configure(...)`."""
        for module in (each for each in self._writes.modules if b"configure" in each.content):
            for node in module.source.nodes:
                if isinstance(node, ast.keyword) and node.arg in (name, None):
                    callee = self._names.external(module, getattr(module.source.parent(node), "func", node))
                    if callee == f"{frameworks.DJANGO_SETTINGS}.configure":
                        self.of_expression(Code(module, node.value), path if node.arg else (Key(name), *path))
        return self.found

    # From names to the statements that give them values

    def _reference(self, reference: Reference, path: Path, keep: bool, at: Code | None = None) -> None:
        path = (*reference.rest, *path)[:_MAX_PATH]
        match reference.target:
            case Symbol(value=value) if frameworks.is_sqlalchemy_namespace(value):
                pass
            case Symbol() as symbol if self._is_new(symbol, path, keep):
                for binder in symbol.binders:
                    self._binder(Code(symbol.module, binder), path, keep, symbol.value)
                if not issubclass(type(symbol.value), Activity | Workflow):
                    self._written(self._writes.to_symbol(symbol), path, keep)
            case Local() as local:
                self.of_local(local, path, keep)
            case External(name=name) if f"{name}.".startswith(f"{frameworks.DJANGO_SETTINGS}."):
                self._django_setting((*name.split(".")[3:], *path), keep, at)
            case External() if at:
                self._piece(at, keep)

    def _django_setting(self, path: Path, keep: bool, at: Code | None) -> None:
        if at and keep:
            self.found.pieces[at] = None
        if path and (module := frameworks.django_settings_module(self._names.project)):
            for rival in frameworks.rival_settings(module, str(path[0])):
                self.found.inputs[Input(rival, "DJANGO_SETTINGS_MODULE", Level.OUTSIDE)] = None
            self.of_global(module, str(path[0]), path[1:], keep=False)
        elif path and self._is_new("configured", path):
            self.found.inputs |= (
                Search(self._names, self._writes).of_configured(str(path[0]), path[1:]).inputs
            )

    def _binder(self, code: Code, path: Path, keep: bool, live: Any = MISSING) -> None:
        module, binder = code.module, code.node
        if isinstance(binder, ast.arg):
            return  # The call that passes it is searched as well.
        self._guards(code, keep)
        match binder, module.source.parent(binder):
            case ast.ClassDef(), _ if path and isinstance(live, type):
                self.of_attribute(live, path, keep)
            case ast.ClassDef() | ast.FunctionDef() | ast.AsyncFunctionDef() | ast.alias(), _:
                if keep and not (path and isinstance(binder, syntax.Function)):
                    self.found.pieces[code] = None
                for decorator in getattr(binder, "decorator_list", ()):
                    if isinstance(decorator, ast.Call) and not self._names.external(module, decorator.func):
                        self._scan(module, decorator)
            case _, ast.Assign(value=value) | ast.AnnAssign(value=value) | ast.NamedExpr(value=value):
                if value:
                    self.of_expression(Code(module, value), path, keep)
                    self._scan_factory(Code(module, value))
            case _, ast.Tuple() if value := _unpacked_into(module.source, binder):
                self.of_expression(Code(module, value), path, keep)
            case _:
                self._statement(Code(module, statement_of(module.source, binder)), keep)

    def _guards(self, code: Code, keep: bool) -> None:
        """The conditions and loops that decide whether a statement runs."""
        for ancestor, _ in code.module.source.ancestors(code.node):
            if isinstance(ancestor, syntax.Callable):
                break
            if isinstance(ancestor, ast.Try) and any(map(_is_import, ancestor.body)):
                self.found.is_varying |= keep
            for part in _header_of(ancestor):
                self._piece(Code(code.module, part), keep)

    def _statement(self, code: Code, keep: bool) -> None:
        self._guards(code, keep)
        for part in _header_of(code.node) or [code.node]:
            self._piece(Code(code.module, part), keep)

    def _assignment(self, write: Write, path: Path, keep: bool) -> None:
        match write.statement.node:
            case (
                ast.Assign(targets=[ast.Attribute()], value=value) | ast.AnnAssign(value=ast.expr() as value)
            ):
                self._guards(write.statement, keep)
                self.of_expression(Code(write.statement.module, value), path[len(write.path) :], keep)
            case _ if write.target and (item := _unpacked_into(write.statement.module.source, write.target)):
                self._guards(write.statement, keep)
                self.of_expression(Code(write.statement.module, item), path[len(write.path) :], keep)
            case _:
                self._statement(write.statement, keep)

    def _written(self, writes: Iterable[Write], path: Path, keep: bool) -> None:
        times = {each: self._writes.time_of(each.statement) for each in writes if each.may_affect(path)}
        if keep and times and {*times.values()} == {Time.IN_A_RUN}:
            self.found.is_varying = True
        for write, time in times.items():
            if time is Time.AT_IMPORT:
                self._assignment(write, path, keep)
                self._callers(write.statement, keep)

    def _callers(self, code: Code, keep: bool) -> None:
        """The calls at import that lead to a statement in a function: their arguments and their guards."""
        for caller in self._writes.callers_of(code):
            if self._is_new("caller", caller, keep) and self._writes.time_of(caller) is Time.AT_IMPORT:
                self._guards(caller, keep)
                if isinstance(caller.node, ast.Call):
                    for argument in (*caller.node.args, *caller.node.keywords):
                        self._piece(Code(caller.module, argument), keep)
                self._callers(caller, keep)

    # From a call to one part of its result

    def _result(self, module: Module, call: ast.Call, path: Path, keep: bool) -> None:
        callee, step = self._callee(module, call), path[0]
        given = {keyword.arg: keyword.value for keyword in call.keywords}
        if isinstance(step, str) and isinstance(callee, type) and self._is_record(callee):
            if self._method(callee, step):
                return  # The read goes on through the attributes that the method uses.
            if frameworks.is_settings_class(callee):
                self.found.inputs[Input(Code(module, call), callee.__name__, Level.OUTSIDE, callee)] = None
            is_plain = not any(self._method(callee, name) for name in CONSTRUCTORS)
            if step in given:
                self.of_expression(Code(module, given[step]), path[1:], keep)
            others = [*call.args, *(each for name, each in given.items() if not (is_plain and name))]
            for argument in others if self._takes_arguments(callee, step, is_plain, given) else ():
                self._piece(Code(module, argument), keep)
            self.of_attribute(callee, path, keep)
        elif (body := self._body_of(callee, module)) and isinstance(body.node, syntax.Function):
            for passed in (*call.args, *call.keywords):
                self._piece(Code(module, passed), keep)
            for node in _own_nodes(body.node):
                if isinstance(node, ast.Return) and node.value:
                    self._guards(Code(body.module, node), keep)
                    self.of_expression(Code(body.module, node.value), path, keep)
        else:
            self._piece(Code(module, call), keep)

    def _takes_arguments(
        self, cls: type, name: str, is_plain: bool, given: dict[str | None, ast.expr]
    ) -> bool:
        """Whether the constructor's other arguments may decide this attribute."""
        if is_plain:
            return name not in given
        constructors = filter(None, (self._method(cls, each) for each in CONSTRUCTORS))
        for constructor in constructors:
            assert isinstance(constructor.node, syntax.Callable)
            source = constructor.module.source
            parameters = {each.arg for each in ast.walk(constructor.node.args) if isinstance(each, ast.arg)}
            for use in first_parameter_uses(source, constructor.node):
                match source.parent(use), statement_of(source, use):
                    case ast.Attribute(attr=attr, ctx=ast.Store()), ast.Assign(value=value) if attr == name:
                        if isinstance(value, ast.Name) and value.id == name and name in given:
                            return False
                        used = {each.id for each in ast.walk(value) if isinstance(each, ast.Name)}
                        return bool(used & (parameters | source.names(constructor.node).keys()))
        return True


def _unpacked_into(source: Source, target: ast.AST) -> ast.expr | None:
    """For `a` in `a, b = x, y`, the expression `x`."""
    targets = source.parent(target)
    match isinstance(targets, ast.Tuple) and source.parent(targets), targets:
        case ast.Assign(value=ast.Tuple(elts=values)), ast.Tuple(elts=names) if len(values) == len(names):
            is_plain = not any(isinstance(each, ast.Starred) for each in (*values, *names))
            return (
                next(value for name, value in zip(names, values, strict=True) if name is target)
                if is_plain
                else None
            )
    return None


def _expressions_of(piece: ast.AST) -> list[ast.AST]:
    return [*piece.decorator_list] if isinstance(piece, syntax.Function) else [piece]


def _header_of(node: ast.AST) -> list[ast.AST]:
    match node:
        case ast.If(test=part) | ast.While(test=part) | ast.For(iter=part) | ast.Match(subject=part):
            return [part]
        case ast.With(items=items):
            return [item.context_expr for item in items]
    return []


def _is_import(statement: ast.stmt) -> bool:
    return isinstance(statement, ast.Import | ast.ImportFrom)


def _methods(home: Code) -> Iterator[syntax.Function]:
    return (each for each in getattr(home.node, "body", ()) if isinstance(each, syntax.Function))


def _own_nodes(function: syntax.Function) -> Iterator[ast.AST]:
    """A function's nodes in source order, without those of the functions and classes in it."""
    pending: list[ast.AST] = [*reversed(function.body)]
    while pending:
        yield (node := pending.pop())
        if not isinstance(node, syntax.Callable | ast.ClassDef):
            pending += reversed(list(ast.iter_child_nodes(node)))
