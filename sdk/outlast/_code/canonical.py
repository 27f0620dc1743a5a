"""The canonical form of a syntax tree: a flat list of tokens, in prefix order.

A piece is a finished token, or a node that is still to be expanded. Empty fields are left out, so a field
that a later Python adds changes nothing for code that does not use it.
"""

import ast
import hashlib
import json
from collections.abc import Callable, Sequence

Piece = str | ast.AST
Rewrite = Callable[[ast.AST], Sequence[Piece] | None]

_NOT_BEHAVIOUR = frozenset({"ctx", "kind", "simple", "type_comment", "type_ignores"})


def tokens_of(pieces: Sequence[Piece], rewrite: Rewrite) -> list[str]:
    """Expands pieces into tokens. `rewrite` gives a node's pieces, or None for the default ones."""
    tokens: list[str] = []
    pending = list(reversed(pieces))
    while pending:  # Not recursive: a long `elif` ladder is a deep tree.
        piece = pending.pop()
        if isinstance(piece, str):
            tokens.append(piece)
        else:
            rewritten = rewrite(piece)
            pending += reversed(pieces_of(piece) if rewritten is None else rewritten)
    return tokens


def pieces_of(node: ast.AST, **replaced: object) -> list[Piece]:
    """Expands a node by one level, its fields in alphabetical order. `replaced` overrides fields."""
    if isinstance(node, ast.Constant):
        return [literal(node.value)]
    pieces: list[Piece] = [f"({type(node).__name__}"]
    for name in sorted(set(node._fields) - _NOT_BEHAVIOUR):
        value = replaced.get(name, getattr(node, name, None))
        if value is not None and value != []:
            items = value if isinstance(value, list) else [value]
            pieces += [f".{name}", *(item if isinstance(item, ast.AST) else literal(item) for item in items)]
    return [*pieces, ")"]


def digest(document: object) -> str:
    return hashlib.sha256(json.dumps(document, separators=(",", ":")).encode("ascii")).hexdigest()


def literal(value: object) -> str:
    match value:
        case None:
            return "none"
        case bool():
            return "true" if value else "false"
        case int():
            return f"int:{value:x}"
        case float():
            return f"float:{value.hex()}"
        case complex():
            return f"complex:{value.real.hex()}:{value.imag.hex()}"
        case str():
            return "str:" + value
        case bytes():
            return f"bytes:{value.hex()}"
    assert value is Ellipsis, value
    return "ellipsis"
