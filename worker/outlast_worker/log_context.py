"""Names the attempt in whatever its activity logs."""

from collections.abc import Mapping
from contextvars import ContextVar
from typing import TYPE_CHECKING

from outlast._attempt import Attempt
from outlast_store.work import Claim

if TYPE_CHECKING:
    from outlast_worker.workplace import Workplace

_attempting: ContextVar[tuple["Workplace", Claim, Attempt] | None] = ContextVar("attempting", default=None)


def enter_attempt(place: "Workplace", claim: Claim, attempt: Attempt) -> None:
    """For the rest of the calling task, which is the attempt's own."""
    _attempting.set((place, claim, attempt))


def attempt_names() -> Mapping[str, object]:
    """The `extra` of a log record. It is empty outside an attempt."""
    if (current := _attempting.get()) is None:
        return {}
    place, claim, attempt = current
    return place.names(claim) | {"activity": attempt.activity.name, "attempt": attempt.number}
