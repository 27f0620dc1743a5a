"""Parses source into a normalized tree, which is the same for every Python version and formatting.

Part of the content hash: a change in behaviour here gives users' workflows new versions.
"""

import ast
import warnings
from collections.abc import Iterator

Function = ast.FunctionDef | ast.AsyncFunctionDef
Callable = Function | ast.Lambda

_GENERIC_BUILTINS = frozenset({"dict", "frozenset", "list", "set", "tuple", "type"})
_TYPING_MODULES = frozenset({"typing", "typing_extensions", "collections.abc"})


class Forward(ast.expr):
    """A possible forward reference: a string outside an annotation, as in `Tree = list["Node"]`.

    It keeps both the text and the expression, since it may be either. The class's name is in the hash.
    """

    _fields = ("text", "value")
    text: str
    value: ast.expr


def parse(source: bytes | str, file: str) -> ast.Module:
    """The tree without docstrings or `pass`, with annotations unquoted and f-strings normalized."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The import has already shown them.
        tree = ast.parse(source, file)
        nodes = list(ast.walk(tree))
        types = _Types(nodes)
        for node in reversed(nodes):  # Children first.
            _drop_inert_statements(node)
            types.unquote_in(node)
            match node:
                case ast.JoinedStr():
                    node.values = _merged(node.values)
                case ast.FormattedValue(format_spec=ast.Constant() as spec):
                    node.format_spec = ast.copy_location(ast.JoinedStr(_merged([spec])), spec)
                case ast.Delete():
                    node.targets = list(_flat(node.targets))
    return tree


def is_main_guard(statement: ast.AST) -> bool:
    match statement:
        case ast.If(test=ast.Compare(ops=[ast.Eq()]) as test, orelse=[]):
            return ast.unparse(test) in ("__name__ == '__main__'", "'__main__' == __name__")
    return False


def chain_of(node: ast.AST) -> tuple[ast.Name, tuple[str, ...]] | None:
    """Split `a.b.c` into the name and its attributes."""
    attributes: tuple[str, ...] = ()
    while isinstance(node, ast.Attribute):
        attributes = (node.attr, *attributes)
        node = node.value
    return (node, attributes) if isinstance(node, ast.Name) else None


def _drop_inert_statements(node: ast.AST) -> None:
    for field in ("body", "orelse", "finalbody"):
        if isinstance(block := getattr(node, field, None), list):
            block[:] = [statement for statement in block if not _is_inert(statement)]


def _is_inert(statement: ast.AST) -> bool:
    return isinstance(statement, ast.Pass) or (
        isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant)
    )


def _merged(values: list[ast.expr]) -> list[ast.expr]:
    """Python versions differ in where they split an f-string's text, and in empty pieces."""
    merged: list[ast.expr] = []
    for value in values:
        match merged[-1:], value:
            case _, ast.Constant(value=""):
                pass
            case [ast.Constant(value=str(before)) as last], ast.Constant(value=str(text)):
                last.value = before + text
            case _:
                merged.append(value)
    return merged


def _flat(targets: list[ast.expr]) -> Iterator[ast.expr]:
    for target in targets:
        yield from _flat(target.elts) if isinstance(target, ast.Tuple | ast.List) else [target]


class _Types:
    """Turns the strings that stand for types into expressions."""

    def __init__(self, nodes: list[ast.AST]) -> None:
        self._imported = {
            alias.asname or alias.name: alias.name
            for node in nodes
            if isinstance(node, ast.ImportFrom) and node.module in _TYPING_MODULES
            for alias in node.names
        }

    def unquote_in(self, node: ast.AST) -> None:
        match node:
            case ast.arg(annotation=ast.expr() as annotation):
                node.annotation = self._unquoted(annotation)
            case ast.AnnAssign():
                node.annotation = self._unquoted(node.annotation)
                if node.value and self._name(node.annotation) == "TypeAlias":
                    node.value = self._unquoted(node.value)
            case (
                ast.FunctionDef(returns=ast.expr() as returns)
                | ast.AsyncFunctionDef(returns=ast.expr() as returns)
            ):
                node.returns = self._unquoted(returns)
            case ast.ClassDef():
                node.bases = [self._unquoted(base, keep_text=True) for base in node.bases]
            case ast.Subscript() if self._is_generic(node.value):
                self._unquoted(node, keep_text=True)
            case ast.Call() if self._name(node.func) in ("TypeVar", "ForwardRef"):
                first = 1 if self._name(node.func) == "TypeVar" else 0
                node.args[first:] = [self._unquoted(arg, keep_text=True) for arg in node.args[first:]]
                for keyword in node.keywords:
                    keyword.value = self._unquoted(keyword.value, keep_text=True)

    def _unquoted(self, node: ast.expr, *, keep_text: bool = False) -> ast.expr:
        match node:
            case Forward() if not keep_text:
                return node.value
            case ast.Constant(value=str(text)):
                return self._parsed(text, node, keep_text)
            case ast.Subscript(slice=ast.Tuple(elts=[first, *_]) as arguments) if (
                self._name(node.value) == "Annotated"
            ):
                arguments.elts[0] = self._unquoted(first, keep_text=keep_text)
            case ast.Subscript() if self._name(node.value) != "Literal":
                node.slice = self._unquoted(node.slice, keep_text=keep_text)
            case ast.Tuple() | ast.List():
                node.elts = [self._unquoted(element, keep_text=keep_text) for element in node.elts]
            case ast.BinOp():
                node.left = self._unquoted(node.left, keep_text=keep_text)
                node.right = self._unquoted(node.right, keep_text=keep_text)
        return node

    def _parsed(self, text: str, string: ast.expr, keep_text: bool) -> ast.expr:
        try:
            value = self._unquoted(ast.parse(f"({text}\n)", mode="eval").body)
        except (SyntaxError, ValueError):
            return string
        if keep_text:
            forward = Forward.__new__(Forward)
            forward.text, forward.value = text, value
            value = forward
        for part in ast.walk(value):
            ast.copy_location(part, string)
        return value

    def _name(self, node: ast.expr) -> str | None:
        if isinstance(node, ast.Name):
            return self._imported.get(node.id, node.id)
        return node.attr if isinstance(node, ast.Attribute) else None

    def _is_generic(self, node: ast.expr) -> bool:
        match node:
            case ast.Name(id=name):
                return name in _GENERIC_BUILTINS or name in self._imported
            case ast.Attribute(value=ast.Name(id=module)):
                return module in _TYPING_MODULES or module == "t"
        return False
