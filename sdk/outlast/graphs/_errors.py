"""What can be wrong with a graph, and where."""

import difflib
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias

from outlast._code.failure import LoadError
from outlast._code.inspection import LoadFailure
from outlast._model.errors import OutlastError

Place: TypeAlias = tuple[str | int, ...]
"""The keys and indexes that lead to a part of a document."""

_SHOWN_FAULTS = 20


class Fault(ValueError):
    """One mistake in a document, or one failure of an expression.

    `place` is relative to the value that was being checked. Callers prefix it with `under` as it
    propagates.
    """

    def __init__(self, problem: str, place: Place = (), line: int | None = None) -> None:
        super().__init__(problem)
        self.problem = problem
        self.place = place
        self.line = line

    def under(self, *place: str | int) -> "Fault":
        return Fault(self.problem, (*place, *self.place), self.line)

    def __str__(self) -> str:
        steps = (
            f".{s:.80}" if isinstance(s, str) and s.isidentifier() else f"[{s!r:.80}]" for s in self.place
        )
        return f"{''.join(steps).removeprefix('.')}: {self.problem}" if self.place else self.problem


class GraphError(LoadError):
    """A file is not a valid graph. The message has a line for each fault, with its place."""


class ExpressionError(OutlastError):
    """An expression failed in a run, or gave a value that its node cannot use."""


class NoEdgeError(OutlastError):
    """A node returned a handle that its `next` does not list."""


def refusal(file: str, faults: Sequence[Fault], lines: Mapping[Place, int]) -> GraphError:
    """The error that lists a file's faults in the order of their lines."""
    placed = sorted(
        ((fault.line or _line_of(fault.place, lines), fault) for fault in faults), key=lambda p: p[0]
    )
    report = [f"{file}:{line}: {fault}" if line else f"{file}: {fault}" for line, fault in placed]
    if hidden := report[_SHOWN_FAULTS:]:
        report[_SHOWN_FAULTS:] = [f"and {len(hidden)} more"]
    message = "\n".join(report).encode(errors="backslashreplace").decode()
    return GraphError(LoadFailure(kind="import", message=message, file=file, line=placed[0][0] or None))


def suggestion(wrong: object, choices: Iterable[str]) -> str:
    """The end of an error message: the choice that is closest to `wrong`, or else a list of them."""
    known = sorted(choices)
    if near := difflib.get_close_matches(str(wrong)[:80], known, 1, 0.7):
        return f"did you mean {near[0]!r}?"
    return (
        f"choose from {', '.join(known[:20])}{', ...' if known[20:] else ''}" if known else "there are none"
    )


def _line_of(place: Place, lines: Mapping[Place, int]) -> int:
    """The line of a place, or of its nearest ancestor that is in the file. 0 if there is none."""
    return next((lines[place[:n]] for n in range(len(place), -1, -1) if place[:n] in lines), 0)
