"""What `execute` and `resume` return."""

from dataclasses import dataclass
from typing import Any, Generic, Literal, TypeVar

from outlast._model import events as e
from outlast._model.records import KeptSignal, RunWarning
from outlast._snapshot.document import Snapshot

R = TypeVar("R")


@dataclass(frozen=True)
class Review:
    """A review that waits for a decision."""

    id: str
    name: str
    subject: Any


@dataclass(frozen=True)
class Outcome(Generic[R]):
    """`result` is set once the run has completed, and `error` once it has failed or was cancelled.

    A paused or retrying run goes on when `snapshot` is passed to `resume`: with a signal, with a decision
    on one of `reviews`, or at `snapshot.resume_at`.
    """

    status: Literal["completed", "failed", "cancelled", "paused", "retrying"]
    snapshot: Snapshot
    result: R | None = None
    error: e.Failure | None = None
    reviews: tuple[Review, ...] = ()
    warnings: tuple[RunWarning, ...] = ()
    unread_signals: tuple[KeptSignal, ...] = ()
