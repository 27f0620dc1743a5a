"""What a leased run has done since its last commit."""

from dataclasses import dataclass

import msgspec

from outlast._engine.execution import Applied
from outlast._model import events as e
from outlast_store.leases.types import KeyedResult
from outlast_worker.run.state import State


class Uncommitted(msgspec.Struct):
    events: list[e.Event] = []
    outbound: list[e.Outbound] = []
    results: list[KeyedResult] = []
    reports: list[Applied] = []
    """The inputs that came from attempts. Unlike messages in the inbox, they could not be read again."""
    answers: tuple[e.RequestAnswered, ...] = ()
    interruptible: bool = False
    """Postgres refuses the commit if a cancel or a review's decision has arrived meanwhile."""
    timed_waits: set[str] = set()
    """The signals that were awaited when a timer fired. The run may not end with one of them unread."""
    abandoned: list[int] = []
    """The effects that were given up since such a timer. Their attempts go on until it is sure to stand."""


@dataclass(frozen=True, slots=True)
class Handover:
    """What a driver whose commit was refused passes to the next one, because no replay brings it back."""

    position: int
    state: State
    withheld: list[e.Outbound]
    outcomes: list[Applied]
    results: list[KeyedResult]
