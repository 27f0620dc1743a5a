"""Checks the use of `outlast.replaying()`: log lines should depend on it, and effects must not."""

import ast
import re
from collections.abc import Iterator, Sequence
from functools import cached_property

from outlast._code.check.origins import Origins
from outlast._code.check.places import Place
from outlast._code.log_calls import LOG_METHODS
from outlast._code.names import Names
from outlast._code.project import Module

_LIBRARIES = ("structlog", "loguru")
# With these, structlog writes through `logging`, where a worker drops replayed records itself.
_THROUGH_LOGGING = re.compile(rb"\b(LoggerFactory|recreate_defaults)\(")
# Calls that are not awaited, yet change what the run asks for afterwards.
_PLAIN_EFFECTS = frozenset({"continue_as_new", "patched", "phase", "random", "side_effect", "uuid4"})


class ReplayGuards:
    """A guard is a condition on `outlast.replaying()`. `traced` is all that the workflow may run."""

    def __init__(self, names: Names, traced: Sequence[tuple[Place, ast.AST]]) -> None:
        self._names = names
        self._origins = Origins(names)
        self._traced = traced

    def repeated_logger(self, place: Place, call: ast.Call) -> str | None:
        """`print` or the library's name, if the call writes a line again on every replay."""
        logger = self._logger_of(place, call)
        if logger is None or call in self._guarded or logger in self._filtered:
            return None
        return None if self._guarded_names & {step.rpartition(".")[2] for step in place.path} else logger

    def guards_an_effect(self, place: Place, node: ast.AST) -> bool:
        return any(self._is_effect(place, each) for each in self._guarded_by(place.module, node))

    def _logger_of(self, place: Place, call: ast.Call) -> str | None:
        for origin in self._origins.of(place, call.func):
            if origin.name == "builtins.print":
                files = [ast.unparse(keyword.value) for keyword in call.keywords if keyword.arg == "file"]
                return "print" if all(file.endswith(("stdout", "stderr")) for file in files) else None
            steps = origin.name.split(".")
            if steps[0] in _LIBRARIES and steps[-1] in LOG_METHODS:
                return steps[0]
        return None

    def _is_effect(self, place: Place, node: ast.AST) -> bool:
        if isinstance(node, ast.Call):
            return self._names.outlast_name(place.module, node) in _PLAIN_EFFECTS
        return isinstance(node, ast.Await)

    def _guarded_by(self, module: Module, node: ast.AST) -> Iterator[ast.AST]:
        """The nodes that run or not as this one decides, if it is a guard."""
        if b"replaying" not in module.source.content:
            return
        parts: list[ast.AST] = []
        match node:
            case ast.If() if self._asks(module, node.test):
                parts = [*node.body, *node.orelse]
                if any(isinstance(each, ast.Return | ast.Continue | ast.Break | ast.Raise) for each in parts):
                    block = getattr(module.source.parent(node), module.source.field(node))
                    parts += block[block.index(node) + 1 :]
            case ast.IfExp() if self._asks(module, node.test):
                parts = [node.body, node.orelse]
            case ast.BoolOp() if self._asks(module, node.values[0]):
                parts = [*node.values[1:]]
        for part in parts:
            yield from ast.walk(part)

    def _asks(self, module: Module, test: ast.expr) -> bool:
        """Whether a condition calls `replaying()`, or reads a variable that was assigned from it."""
        names = [each for each in ast.walk(test) if isinstance(each, ast.Name)]
        targets = (reference.target for name in names for reference in self._names.resolve(module, name))
        assignments = (module.source.parent(each) for to in targets for each in getattr(to, "binders", ()))
        values = [each.value for each in assignments if isinstance(each, ast.Assign)]
        return any(self._mentions(module, each) for each in (test, *values))

    def _mentions(self, module: Module, tree: ast.AST) -> set[ast.AST]:
        """The nodes that name `outlast.replaying`."""
        return {
            each
            for each in ast.walk(tree)
            if isinstance(each, ast.Name | ast.Attribute)
            and "replaying" in getattr(each, "attr", getattr(each, "id", ""))
            and self._names.outlast_name(module, each) == "replaying"
        }

    @cached_property
    def _guarded(self) -> set[ast.AST]:
        return {each for place, node in self._traced for each in self._guarded_by(place.module, node)}

    @cached_property
    def _guarded_names(self) -> set[str]:
        """What is called under a guard, by name."""
        callees = (each.func for each in self._guarded if isinstance(each, ast.Call))
        return {getattr(each, "attr", getattr(each, "id", "")) for each in callees}

    @cached_property
    def _filtered(self) -> set[str]:
        """The libraries for which the project seems to have a filter.

        A filter asks `replaying()` outside the workflow's own code. It is taken to serve the logging
        libraries that its module names, or all if it names none.
        """
        in_workflow = {node for _, node in self._traced}
        filtered = set()
        for module in self._names.project.loaded():
            text = module.source.content
            named = {each for each in (*_LIBRARIES, "logging") if each.encode() in text}
            if b"replaying" in text and self._mentions(module, module.source.tree) - in_workflow:
                filtered |= named or {*_LIBRARIES}
            if "structlog" in named and _THROUGH_LOGGING.search(text):
                filtered.add("structlog")
        return filtered
