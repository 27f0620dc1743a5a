"""Templates: JSON values whose strings may hold `${expressions}`."""

import json
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any, Self, TypeVar

from outlast.graphs._cel import Expression, compile_expression, end_of_expression
from outlast.graphs._errors import Fault

T = TypeVar("T")
Variables = Mapping[str, Any]


@dataclass(frozen=True)
class Text:
    """A string, split into its literal text and its expressions."""

    parts: tuple[str | Expression, ...]

    @classmethod
    def parse(cls, text: str, nodes: Collection[str], has_result: bool) -> Self:
        parts: list[str | Expression] = []
        position = 0
        while (opening := text.find("${", position)) >= 0:
            closing = end_of_expression(text, opening + 2)
            expression = compile_expression(text[opening + 2 : closing], nodes, has_result=has_result)
            parts += [text[position:opening], expression]
            position = closing + 1
        parts = [part for part in (*parts, text[position:]) if part]
        # A YAML block ends in a line break, which would turn a lone expression's value into text.
        return cls(tuple(parts[:1] if parts[1:] == ["\n"] else parts))

    @property
    def canonical(self) -> str:
        return "".join(part if isinstance(part, str) else f"${{{part.canonical}}}" for part in self.parts)

    def fill(self, variables: Variables) -> Any:
        """A lone expression keeps its type. Among other text, a value that is not text is written as JSON."""
        values = [part if isinstance(part, str) else part.evaluate(variables) for part in self.parts]
        return values[0] if len(values) == 1 else "".join(map(as_text, values))


@dataclass(frozen=True)
class Template:
    tree: Any = None
    """JSON data with a `Text` in place of each string that holds an expression."""
    is_constant: bool = True

    @classmethod
    def parse(cls, value: Any, nodes: Collection[str], *, has_result: bool = False) -> Self:
        """Raises `Fault`."""
        tree = _each(value, str, lambda text: Text.parse(text, nodes, has_result) if "${" in text else text)
        return cls(tree, tree == value)

    @property
    def canonical(self) -> Any:
        """Plain data that is equal for two templates if they differ only in layout."""
        return _each(self.tree, Text, lambda text: text.canonical)

    @property
    def parts(self) -> tuple[str | Expression, ...]:
        """The literal text and the expressions of a template that is a single string."""
        return self.tree.parts if isinstance(self.tree, Text) else (self.tree,)

    def fill(self, variables: Variables) -> Any:
        """Raises `Fault`."""
        return _each(self.tree, Text, lambda text: text.fill(variables))


def as_text(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, separators=(",", ":"))


def at(place: str | int, work: Callable[..., T], *arguments: Any) -> T:
    """Calls `work`. If that raises a `Fault`, prefixes the fault's place with `place`."""
    try:
        return work(*arguments)
    except Fault as fault:
        raise fault.under(place) from None


def _each(tree: Any, kind: type[T], change: Callable[[T], Any]) -> Any:
    if isinstance(tree, dict):
        return {key: at(key, _each, part, kind, change) for key, part in tree.items()}
    if isinstance(tree, list):
        return [at(index, _each, part, kind, change) for index, part in enumerate(tree)]
    return change(tree) if isinstance(tree, kind) else tree
