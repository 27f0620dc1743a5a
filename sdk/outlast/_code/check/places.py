"""The context that the trace gives each node: where it is, how it is reached, and when it runs."""

import ast
import enum
from dataclasses import dataclass
from typing import Any

from outlast._code.names import MISSING, Local
from outlast._code.project import Module
from outlast._code.units import Function


class When(enum.Enum):
    """When code runs, which decides the severity of its findings."""

    RUN = "in a run"
    MAYBE = "in a run, if a computed name picks it"
    IMPORT = "at import, giving a value that runs read"
    SETUP = "at import, somewhere on the way to such a value"
    TYPE = "never: it only names types"


@dataclass(frozen=True)
class Place:
    """The context of a node in the trace.

    `path` is the calls that lead there from the workflow. `function` is the live function around the node,
    if known, whose closure gives the values of captured variables. `vouched` is true below
    `@outlast.pure`.
    """

    module: Module
    path: tuple[str, ...]
    when: When = When.RUN
    function: Function | None = None
    vouched: bool = False
    advisory: bool = False
    """Whether the way here is one that release 0.1.0 did not follow, so that findings are only warnings."""

    def captured(self, local: Local) -> Any:
        return self.function.captured(local) if self.function else MISSING

    def then(self, module: Module, step: str, when: When | None = None) -> "Place":
        """The place one call further on, in the function or global named `step`."""
        path = self.path if self.path[-1:] == (step,) else (*self.path, step)
        return Place(module, path, when or self.when, None, self.vouched, self.advisory)


@dataclass(frozen=True)
class IndirectCallable:
    """A library function that the workflow reaches as a value, such as in a dict or a `partial`.

    No traced node names it, so its findings are reported `at` the node that led to it.
    """

    value: Any
    at: ast.AST
