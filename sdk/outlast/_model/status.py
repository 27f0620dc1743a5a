"""The one place that decides a run's status.

A status is not a state that code moves along. It is worked out, each time, from facts about the run:
the worker, the test kit and snapshots each say which facts hold, and the tables here name the status.

An open run has the status of the first row of `_WHILE_OPEN` whose fact holds, or else `waiting`.
A run that has ended has the status that `_AFTER` gives for its last event.

Postgres keeps what a worker last committed, and changes it in only three cases, which need no code of
the workflow: a run is `pending` until its first claim; a claim makes it `running`, or `retrying` if its
last worker died; and it reads as `paused` while a pause is requested and no worker holds it.
"""

import functools
from typing import Literal, TypeAlias, get_args

import msgspec

from outlast._model import events as e

BegunStatus: TypeAlias = Literal["running", "waiting", "retrying", "paused", "blocked"]
OpenStatus: TypeAlias = Literal["pending", BegunStatus]
EndStatus: TypeAlias = Literal["completed", "failed", "cancelled"]
Status: TypeAlias = Literal[OpenStatus, EndStatus]

OPEN_STATUSES: tuple[OpenStatus, ...] = get_args(OpenStatus)


class Facts(msgspec.Struct, frozen=True, gc=False):
    blocked: bool = False
    """The run cannot go on until a person or new code steps in."""
    executing: bool = False
    """An attempt at one of its activities is in flight."""
    paused: bool = False
    """It has stopped at a checkpoint, or in a snapshot that its caller holds."""
    runnable: bool = False
    """An attempt is due, or an input is ready to be applied."""
    backing_off: bool = False
    """Something failed, and will be tried again after a delay."""


_WHILE_OPEN: dict[str, BegunStatus] = {
    "blocked": "blocked",
    "executing": "running",
    "paused": "paused",
    "runnable": "running",
    "backing_off": "retrying",
}

_AFTER: dict[type[e.Ending], Literal["pending", EndStatus]] = {
    e.RunCompleted: "completed",
    e.RunFailed: "failed",
    e.RunCancelled: "cancelled",
    e.RunContinued: "pending",  # The next generation has not begun.
}


@functools.cache
def open_status(facts: Facts) -> BegunStatus:
    for fact, status in _WHILE_OPEN.items():
        if getattr(facts, fact):
            return status
    return "waiting"


def status_after(ending: e.Ending) -> Literal["pending", EndStatus]:
    """A run that was stopped from outside carries its status in the event."""
    return ending.status if isinstance(ending, e.RunStopped) else _AFTER[type(ending)]


def cascades(ending: e.Ending) -> bool:
    """Whether the children that are still attached are cancelled. A timeout is a cancel that fails."""
    if isinstance(ending, e.RunFailed):
        return ending.failure.type == e.RUN_TIMEOUT
    return status_after(ending) == "cancelled"
