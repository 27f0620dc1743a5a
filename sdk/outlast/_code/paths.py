"""The path that code reads from a name: the attributes and keys in `settings.limits["eu"]`."""

import ast
from dataclasses import dataclass
from typing import Any

from outlast._code import syntax
from outlast._code.project import Module
from outlast._code.source import Source


@dataclass(frozen=True)
class Code:
    """A syntax node, with its module."""

    module: Module
    node: ast.AST


@dataclass(frozen=True)
class Key:
    """A constant subscript."""

    value: Any


ANY_KEY = Key(...)
"""A subscript that is computed at run time."""

Path = tuple[str | Key, ...]


def path_above(source: Source, node: ast.AST) -> tuple[Path, ast.AST]:
    """The steps that are applied to `node`, and the expression that holds them all."""
    steps: list[str | Key] = []
    while True:
        parent = source.parent(node)
        match parent:
            case ast.Call(func=ast.Attribute(attr="get"), args=[ast.Constant(value=key), *_]) if (
                parent.func is node
            ):
                return (*steps, Key(key)), node
            case ast.Attribute():
                steps.append(parent.attr)
            case ast.Subscript(slice=index) if parent.value is node:
                steps.append(Key(index.value) if isinstance(index, ast.Constant) else ANY_KEY)
            case ast.Compare(ops=[ast.In() | ast.NotIn()], comparators=[container]) if container is node:
                return (*steps, "__contains__"), node
            case _:
                return tuple(steps), node
        node = parent


def as_lookup(path: Path) -> Path:
    """The path as a dict takes it: `.get("a")` is `["a"]`, and `in` looks up any key."""
    match path:
        case ("get", Key() as key):
            return (key,)
        case ("get",) | ("__contains__",):
            return (ANY_KEY,)
    return path


def attributes_of(path: Path) -> tuple[str, ...]:
    """The attributes before the first key."""
    end = next((index for index, step in enumerate(path) if isinstance(step, Key)), len(path))
    return tuple(step for step in path[:end] if isinstance(step, str) and step != "__contains__")


def shown(name: str, path: Path) -> str:
    """The name and its path as source, up to the first computed key."""
    while path and (path := as_lookup(path))[0] != ANY_KEY:
        name += f".{path[0]}" if isinstance(path[0], str) else f"[{path[0].value!r}]"
        path = path[1:]
    return name


def call_of(source: Source, node: ast.AST) -> ast.Call | None:
    """The call whose callee is `node`."""
    parent = source.parent(node)
    return parent if isinstance(parent, ast.Call) and parent.func is node else None


def statement_of(source: Source, node: ast.AST) -> ast.stmt:
    around = (node, *(ancestor for ancestor, _ in source.ancestors(node)))
    return next(each for each in around if isinstance(each, ast.stmt))


def first_parameter_uses(source: Source, method: syntax.Callable) -> list[ast.Name]:
    """Each use of `self` or `cls` in a method."""
    first = [*method.args.posonlyargs, *method.args.args][:1]
    named = (node for node in ast.walk(method) if isinstance(node, ast.Name))
    return [
        node for node in named if first and node.id == first[0].arg and source.scopes_of(node) == [method]
    ]


def text_pattern(node: ast.expr | None) -> str:
    """A glob for a computed string: `f"on_{event}"` gives `on_*`."""
    match node:
        case ast.Constant(value=str(text)):
            return "".join(f"[{each}]" if each in "*?[" else each for each in text)
        case ast.JoinedStr(values=values):
            return "".join(map(text_pattern, values))
        case ast.BinOp(op=ast.Add()):
            return text_pattern(node.left) + text_pattern(node.right)
        case ast.BinOp(op=ast.Mod(), left=ast.Constant(value=str(text))):
            return text.partition("%")[0] + "*"
        case ast.Call(func=ast.Attribute(value=ast.Constant(value=str(text)), attr="format")):
            return text.partition("{")[0] + "*"
    return "*"
