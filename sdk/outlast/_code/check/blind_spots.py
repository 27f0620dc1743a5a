"""Words the findings for what a workflow reaches and its hash cannot cover."""

import ast
from collections.abc import Iterator, Sequence

from outlast._code import frameworks
from outlast._code.check import rules
from outlast._code.check.libraries import doubt_about, doubt_about_source
from outlast._code.check.rules import Rule
from outlast._code.check.settings import Settings
from outlast._code.failure import shown_path
from outlast._code.hashing.hasher import BlindSpot
from outlast._code.hashing.inputs import Input, Level
from outlast._code.project import Module, is_standard

# These make a value differ from one machine to the next, but no edit reaches a workflow through them.
_ONLY_LOCAL = ("builtins.", "os.path.", "random.Random", ".absolute", ".resolve", "zoneinfo.")


class BlindSpots:
    def __init__(self, spots: Sequence[BlindSpot], settings: Settings) -> None:
        self._spots = [each for each in spots if not settings.trusts(each.at.module.name)]
        self._settings = settings
        self._explained: set[int] = set()
        self._called: set[str] = set()

    def note_library(self, name: str) -> None:
        """Notes that the check has judged a use of this dotted library name."""
        self._called.add(name)

    def explain(self, module: Module, node: ast.AST) -> list[str]:
        """Notes a finding at this node. Returns the values that the workflow reads and the node decides."""
        line = getattr(node, "lineno", 0)
        names = []
        for index, spot in enumerate(self._spots):
            if any(
                each.at.module is module and getattr(each.at.node, "lineno", 0) == line
                for each in spot.inputs
            ):
                self._explained.add(index)
                names.append(spot.name)
        return list(dict.fromkeys(names))

    def unexplained(self) -> Iterator[tuple[BlindSpot, str, Rule]]:
        """The blind spots that no other finding names, each once, with the subject of its message."""
        named = set()
        for index, spot in enumerate(self._spots):
            if index not in self._explained and spot.name not in named and (fault := self._fault(spot)):
                named.add(spot.name)
                yield spot, *fault

    def _fault(self, spot: BlindSpot) -> tuple[str, Rule] | None:
        if spot.reason == "unreadable":
            return spot.name, rules.UNREADABLE
        if spot.reason == "library":
            is_named = spot.name in self._called or self._settings.trusts(spot.name)
            doubt = None if is_named else doubt_about_source(spot.name.partition(".")[0])
            is_error = isinstance(spot.value, type) and issubclass(spot.value, BaseException)
            return (f"{spot.name}, which {doubt},", rules.THIRD_PARTY) if doubt and not is_error else None
        cause = next((each for each in doubtful_inputs(spot) if not self._trusts(each)), None)
        return (f"{spot.name}, which comes from {_origin(cause)},", rules.OUTSIDE_VALUE) if cause else None

    def _trusts(self, cause: Input) -> bool:
        is_library = cause.level is Level.COMPUTED and not is_standard(cause.name)
        is_waved_through = self._settings.trusts(cause.name) or self._settings.third_party == "ignore"
        return self._settings.trusts(cause.at.module.name) or (is_library and is_waved_through)


def doubtful_inputs(spot: BlindSpot) -> list[Input]:
    """The inputs through which the value may change while the source does not, the surest first."""

    def is_doubtful(each: Input) -> bool:
        if each.level is Level.OUTSIDE or is_standard(each.name) or each.name.startswith("."):
            return each.level is Level.OUTSIDE or not each.name.startswith(_ONLY_LOCAL)
        return doubt_about(each.name, each.callee) is not None

    return sorted(filter(is_doubtful, spot.inputs), key=lambda each: -each.level)


def _origin(cause: Input) -> str:
    name = "os.environ" if cause.name.startswith("os.environ") else cause.name.removeprefix("builtins.")
    if frameworks.is_settings_class(cause.callee):
        name = f"the environment through {name}"
    file = cause.at.module.file
    return f"{name} ({shown_path(file)}:{getattr(cause.at.node, 'lineno', 1)})" if file else name
