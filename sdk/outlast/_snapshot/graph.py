"""The progress of a run of a graph, worked out from the states that the run published."""

from collections.abc import Sequence
from typing import Any

import msgspec

from outlast._model.events import Json

_FORMAT = 1


class Visit(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    node: str
    handle: str
    result: Any


class GraphState(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """What a graph publishes at its start and after each node. Its form is part of stored journals."""

    node: str | None
    step: int
    previous: Visit | None
    graph: int = 0

    def as_data(self) -> dict[str, Any]:
        previous = self.previous and msgspec.structs.asdict(self.previous)
        return {"graph": _FORMAT, "node": self.node, "step": self.step, "previous": previous}


class Taken(msgspec.Struct, frozen=True):
    node: str
    handle: str


class GraphProgress(msgspec.Struct, frozen=True):
    node: str | None
    """The node that the run is in, or that it failed in. None once it has reached `end`."""
    path: tuple[Taken, ...]
    """The finished visits in order, each with the handle that it returned."""
    context: dict[str, list[Any]]
    """Every result of every node that has one, oldest first."""


_decode = msgspec.json.Decoder(GraphState).decode


def progress_of(published: Sequence[Json]) -> GraphProgress | None:
    """None if these states were not published by a graph."""
    try:
        states = [_decode(state) for state in published]
    except msgspec.ValidationError:
        return None
    if not states or states[0].graph != _FORMAT:
        return None
    visits = [state.previous for state in states if state.previous]
    context: dict[str, list[Any]] = {}
    for visit in visits:
        context.setdefault(visit.node, []).append(visit.result)
    return GraphProgress(states[-1].node, tuple(Taken(visit.node, visit.handle) for visit in visits), context)
