"""A queue in which runs take turns, so that one run's fan-out cannot starve another run."""

import operator
from typing import Generic, Protocol, TypeVar

T = TypeVar("T")

_PASSES = 7
"""How many turns in a row may go to higher priorities before the run that has waited longest gets one."""

_priority_of = operator.attrgetter("priority")


class Prioritised(Protocol):
    priority: int


class Turns(Generic[T]):
    """The highest priority goes first, and equals alternate. Each run's own items keep their order."""

    def __init__(self) -> None:
        # Both levels are ordered: runs by how long they have waited for a turn, and items by their age.
        self._items: dict[Prioritised, dict[T, None]] = {}
        self._passes = 0

    def __bool__(self) -> bool:
        return bool(self._items)

    def add(self, run: Prioritised, item: T) -> None:
        self._items.setdefault(run, {})[item] = None

    def discard(self, run: Prioritised, item: T) -> None:
        if (items := self._items.get(run)) is not None:
            items.pop(item, None)
            if not items:
                del self._items[run]

    def pop(self) -> T:
        longest = next(iter(self._items))
        run = longest if self._passes == _PASSES else max(self._items, key=_priority_of)
        self._passes = 0 if run is longest else self._passes + 1
        items = self._items.pop(run)
        del items[item := next(iter(items))]
        if items:
            self._items[run] = items
        return item
