"""One parsed file and its symbol table: each node's parent, each name's scope, and the name's binders
there.

A scope is represented by the node that opens it: the module, a function, a class, a comprehension or a
type parameter.
"""

import ast
from collections import defaultdict
from collections.abc import Iterator
from types import CodeType

from outlast._code import syntax

_COMPREHENSION = ast.ListComp | ast.SetComp | ast.DictComp | ast.GeneratorExp


class Source:
    def __init__(self, content: bytes, file: str) -> None:
        self.content = content
        self.tree = syntax.parse(content, file)
        self.statements = [statement for statement in self.tree.body if not syntax.is_main_guard(statement)]
        self.nodes: list[ast.AST] = []
        """Every node, parents first and in source order."""
        self.star_imports: list[ast.alias] = []
        self.declared_global: set[str] = set()
        self._parents: dict[ast.AST, tuple[ast.AST, str]] = {}
        self._global_or_nonlocal: dict[tuple[ast.AST, str], ast.Global | ast.Nonlocal] = {}
        self._bindings: dict[ast.AST, dict[str, list[ast.AST]]] = defaultdict(dict)
        self._definitions: list[syntax.Callable | ast.ClassDef] = []
        self._index()

    def parent(self, node: ast.AST) -> ast.AST:
        return self._parents[node][0]

    def field(self, node: ast.AST) -> str:
        """The name of the parent's field that holds `node`."""
        return self._parents[node][1]

    def ancestors(self, node: ast.AST) -> Iterator[tuple[ast.AST, str]]:
        """Innermost first, each with the field through which it holds `node`."""
        while place := self._parents.get(node):
            yield place
            node = place[0]

    def top_statement(self, node: ast.AST) -> ast.stmt:
        """The top-level statement that contains `node`."""
        *_, statement, _ = node, *(ancestor for ancestor, _ in self.ancestors(node))
        assert isinstance(statement, ast.stmt)
        return statement

    def is_within(self, node: ast.AST, outer: ast.AST) -> bool:
        return node is outer or any(ancestor is outer for ancestor, _ in self.ancestors(node))

    def in_annotation(self, node: ast.AST) -> bool:
        return isinstance(node, syntax.Forward) or any(
            field in ("annotation", "returns") or isinstance(ancestor, syntax.Forward)
            for ancestor, field in self.ancestors(node)
        )

    def function_around(self, node: ast.AST) -> syntax.Callable | None:
        return next((scope for scope in self._scopes(node) if isinstance(scope, syntax.Callable)), None)

    def binding_scope(self, binder: ast.AST) -> ast.AST:
        """The scope that a binder is written in. A `:=` binds outside its comprehension."""
        kinds = (ast.Module, ast.ClassDef, ast.FunctionDef, ast.AsyncFunctionDef, ast.Lambda)
        leaks = isinstance(self.parent(binder), ast.NamedExpr)
        return next(
            scope
            for scope in self._scopes(binder)
            if isinstance(scope, kinds) or (isinstance(scope, _COMPREHENSION) and not leaks)
        )

    def names(self, scope: ast.AST) -> dict[str, list[ast.AST]]:
        """The binders of each name of a scope, in source order."""
        return self._bindings[scope]

    def scopes_of(self, name: ast.Name) -> list[ast.AST]:
        """Where a name is looked up. A class body falls back on the module for names it binds later."""
        for scope in self._scopes(name):
            if isinstance(self._global_or_nonlocal.get((scope, name.id)), ast.Global):
                break
            if scope is not self.tree and name.id in self._bindings[scope]:
                falls_back = isinstance(scope, ast.ClassDef) and isinstance(name.ctx, ast.Load)
                return [scope, self.tree] if falls_back and name.id in self.names(self.tree) else [scope]
        return [self.tree]

    def function_of(self, code: CodeType) -> syntax.Callable | None:
        """The `def` or lambda that a code object was compiled from."""
        candidates = [
            node
            for node in self._definitions
            if not isinstance(node, ast.ClassDef)
            and getattr(node, "name", "<lambda>") == code.co_name
            and _first_line(node) == code.co_firstlineno
        ]
        # Lambdas may share a line: take the innermost that holds all of the code.
        if candidates[1:]:
            holding = (node for node in candidates if _holds(node, code))
            return max(holding, key=lambda node: (_compiles_to(node, code), node.col_offset), default=None)
        return next(iter(candidates), None)

    def defines(self, name: str) -> bool:
        return any(getattr(node, "name", None) == name for node in self._definitions)

    def classes_named(self, qualified: str) -> list[ast.ClassDef]:
        return [
            node
            for node in self._definitions
            if isinstance(node, ast.ClassDef) and self.qualified_name(node) == qualified
        ]

    def qualified_name(self, node: syntax.Callable | ast.ClassDef) -> str:
        name = getattr(node, "name", "<lambda>")
        for ancestor, field in self.ancestors(node):
            if isinstance(ancestor, syntax.Function | ast.ClassDef) and field == "body":
                name = ancestor.name + ("." if isinstance(ancestor, ast.ClassDef) else ".<locals>.") + name
        return name

    def _scopes(self, node: ast.AST) -> Iterator[ast.AST]:
        """The scopes visible from a node, innermost first. Nested scopes skip a class body."""
        sees_class = True
        below: list[tuple[ast.AST, str]] = []
        for ancestor, field in self.ancestors(node):
            if isinstance(ancestor, _COMPREHENSION):
                if below[-1:] != [(ancestor.generators[0], "iter")]:
                    sees_class = False
                    yield ancestor
            elif field == "body" and isinstance(ancestor, syntax.Callable | ast.ClassDef | ast.Module):
                if sees_class or not isinstance(ancestor, ast.ClassDef):
                    yield ancestor
                sees_class = False
            if field != "name":
                yield from getattr(ancestor, "type_params", ())
            below = [(ancestor, field)]

    def _index(self) -> None:
        pending: list[ast.AST] = [self.tree]
        while pending:
            self.nodes.append(node := pending.pop())
            children = [
                (child, field)
                for field, value in ast.iter_fields(node)
                for child in (value if isinstance(value, list) else [value])
                if isinstance(child, ast.AST) and child._fields
            ]
            for child, field in reversed(children):
                self._parents[child] = (node, field)
                pending.append(child)
        for node in self.nodes:
            self._bind(node)
        for binders in self.names(self.tree).values():
            binders[:] = [b for b in binders if not syntax.is_main_guard(self.top_statement(b))] or binders

    def _bind(self, node: ast.AST) -> None:
        match node:
            case ast.Name(ctx=ast.Load()):
                pass
            case ast.Name(id=name):
                self._add(name, node)
            case ast.FunctionDef(name=name) | ast.AsyncFunctionDef(name=name) | ast.ClassDef(name=name):
                self._definitions.append(node)
                self._add(name, node)
            case ast.Lambda():
                self._definitions.append(node)
            case ast.arg(arg=name):
                self._bindings[self.parent(self.parent(node))].setdefault(name, []).append(node)
            case ast.alias(name="*"):
                self.star_imports.append(node)
            case ast.alias():
                self._add(bound_name(node), node)
            case (
                ast.ExceptHandler(name=str(name))
                | ast.MatchAs(name=str(name))
                | ast.MatchStar(name=str(name))
                | ast.MatchMapping(rest=str(name))
            ):
                self._add(name, node)
            case ast.Global(names=names) | ast.Nonlocal(names=names):
                if (scope := self.binding_scope(node)) is not self.tree:
                    self._global_or_nonlocal.update({(scope, name): node for name in names})
                    self.declared_global.update(names if isinstance(node, ast.Global) else ())
            case _ if node is not self.tree and self.field(node) == "type_params":
                self._bindings[node][vars(node)["name"]] = [node]

    def _add(self, name: str, binder: ast.AST) -> None:
        scope = self.binding_scope(binder)
        if (scope, name) not in self._global_or_nonlocal:
            self._bindings[scope].setdefault(name, []).append(binder)


def bound_name(alias: ast.alias) -> str:
    return alias.asname or alias.name.partition(".")[0]


def _first_line(node: syntax.Callable) -> int:
    decorators: list[ast.expr] = getattr(node, "decorator_list", [])
    return decorators[0].lineno if decorators else node.lineno


def _holds(node: syntax.Callable, code: CodeType) -> bool:
    """Whether every source position in the code object is inside `node`."""
    start, end = (node.lineno, node.col_offset), (node.end_lineno or 0, node.end_col_offset or 0)
    return all(
        start <= (line, column) and (end_line, end_column) <= end
        for line, end_line, column, end_column in code.co_positions()
        if line and end_line and column and end_column
    )


def _compiles_to(node: syntax.Callable, code: CodeType) -> bool:
    """For code with no source positions, whether the lambda compiles to the same bytecode.

    Python 3.12 records no position for a lambda that only returns a constant.
    """
    if any(column and end_column for _, _, column, end_column in code.co_positions()):
        return False
    try:
        *_, compiled = (
            c for c in compile(ast.unparse(node), "", "eval").co_consts if isinstance(c, CodeType)
        )
    except (SyntaxError, ValueError):
        return False
    shapes = [(c.co_code, repr(c.co_consts), c.co_varnames, c.co_names) for c in (compiled, code)]
    return shapes[0] == shapes[1]
