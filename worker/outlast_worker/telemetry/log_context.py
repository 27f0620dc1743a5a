"""Names the attempt in whatever its activity logs."""

from collections.abc import Callable, Mapping
from contextvars import ContextVar
from typing import TypeAlias

from outlast._workflow.attempt import Attempt
from outlast_store.leases.types import Claim

_RunFields: TypeAlias = Callable[[Claim], dict[str, object]]

_attempting: ContextVar[tuple[_RunFields, Claim, Attempt] | None] = ContextVar("attempting", default=None)


def enter_attempt(run_fields: _RunFields, claim: Claim, attempt: Attempt) -> None:
    """Sets the fields for the rest of the calling task, which is the attempt's own."""
    _attempting.set((run_fields, claim, attempt))


def attempt_fields() -> Mapping[str, object]:
    """The `extra` of a log record. It is empty outside an attempt."""
    if (current := _attempting.get()) is None:
        return {}
    run_fields, claim, attempt = current
    return run_fields(claim) | {"activity": attempt.activity.name, "attempt": attempt.number}
