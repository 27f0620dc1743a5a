"""Where and when a piece of a workflow's code runs."""

import ast
import enum
from dataclasses import dataclass
from typing import Any

from outlast._code.names import MISSING, Local
from outlast._code.project import Module
from outlast._code.units import Function


class When(enum.Enum):
    RUN = "in a run"
    MAYBE = "in a run, if a computed name picks it"
    IMPORT = "at import, giving a value that runs read"
    SETUP = "at import, somewhere on the way to such a value"
    TYPE = "never: it only names types"


@dataclass(frozen=True)
class Place:
    """Where a piece of code stands, and how the workflow gets there."""

    module: Module
    path: tuple[str, ...]
    when: When = When.RUN
    function: Function | None = None
    vouched: bool = False

    def captured(self, local: Local) -> Any:
        return self.function.captured(local) if self.function else MISSING

    def then(self, module: Module, step: str, when: When | None = None) -> "Place":
        path = self.path if self.path[-1:] == (step,) else (*self.path, step)
        return Place(module, path, when or self.when, None, self.vouched)


@dataclass(frozen=True)
class Held:
    """A library's function that the workflow reaches as a value, in a table or a `partial`."""

    value: Any
    at: ast.AST
