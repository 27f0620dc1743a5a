"""What the parts of the walk need from each other, and what they report."""

import ast
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, Protocol

from outlast._code.canonical import Piece
from outlast._code.hashing.derivation import Search
from outlast._code.hashing.graph import Graph
from outlast._code.hashing.inputs import Input
from outlast._code.hashing.scanner import Derivation
from outlast._code.names import Names, Reference
from outlast._code.paths import Code, Path
from outlast._code.project import Module
from outlast._code.units import Function

Reason = Literal["outside", "computed", "unreadable", "library"]
"""Why the hash does not cover a value.

- outside: it came from the environment or a file.
- computed: it is data that a library gave at import, which may have read either.
- unreadable: it has no source, or holds code that cannot be found.
- library: it is a library's function, class or object, of which only the name is hashed.
"""


@dataclass(frozen=True)
class BlindSpot:
    reason: Reason
    name: str
    value: Any
    at: Code
    """Where the workflow's code uses it."""
    path: tuple[str, ...]
    inputs: tuple[Input, ...]


class Hasher(Protocol):
    names: Names
    graph: Graph

    def search(self) -> Search: ...

    def source(
        self, code: Code, pieces: Sequence[Piece] | None = None, function: Function | None = None
    ) -> list[str]:
        """The tokens of a node, or of these pieces of it. `function` gives the values that it captures."""

    def read_name(self, module: Module, name: ast.Name, path: Path, function: Function | None) -> list[str]:
        """The tokens for what a path reads from a name that is not one of the unit's own locals."""

    def read_global(self, module: Module, name: str, path: Path) -> list[str]: ...

    def read_reference(self, reference: Reference, path: Path) -> list[str]: ...

    def read_dotted(self, importer: Module, pattern: str) -> list[str]:
        """The tokens for what is imported by a string, such as `shop.fees:eu`, or by a glob."""

    def held(self, name: str, value: Any, derivation: Derivation) -> list[str]:
        """The tokens for a value: its contents if the source alone decides them, or else its derivation."""

    def value(self, value: Any) -> list[str]: ...

    def function(self, unit: Function, context: Derivation) -> str:
        """A link. `context` is the derivation of the value that holds the function, and so of its closure."""

    def decorators(self, unit: Function) -> str: ...

    def signature(self, fn: Any) -> list[str]: ...

    def cls(self, cls: type, context: Derivation) -> str: ...

    def module(self, module: Module) -> str: ...

    def definition(self, definition: Any, context: Derivation) -> str:
        """A link to a workflow or an activity."""

    def library(self, name: str) -> None:
        """Notes the use of a library's dotted name, so that the project's settings for it are hashed."""

    def report(self, reason: Reason, name: str, value: Any, inputs: Sequence[Input] = ()) -> None: ...
