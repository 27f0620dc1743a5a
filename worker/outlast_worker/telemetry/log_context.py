"""Names the attempt in whatever its activity logs, and the run whose task blocks the event loop."""

from collections.abc import Callable, Mapping
from contextvars import Context, ContextVar
from typing import TypeAlias

from outlast._workflow.attempt import Attempt
from outlast_store.leases.types import Claim

_RunFields: TypeAlias = Callable[[Claim], dict[str, object]]

_attempting: ContextVar[tuple[_RunFields, Claim, Attempt] | None] = ContextVar("attempting", default=None)
_serving: ContextVar[Claim | None] = ContextVar("serving", default=None)


def enter_run(claim: Claim) -> None:
    """Marks the calling task, and those that it starts, as working for this run."""
    _serving.set(claim)


def culprit_in(context: Context) -> tuple[Claim | None, str | None]:
    """The run and the activity that a task with this context works for. Any thread may ask."""
    if (attempting := context.get(_attempting)) is not None:
        return attempting[1], attempting[2].activity.name
    return context.get(_serving), None


def enter_attempt(run_fields: _RunFields, claim: Claim, attempt: Attempt) -> None:
    """Sets the fields for the rest of the calling task, which is the attempt's own."""
    _attempting.set((run_fields, claim, attempt))


def attempt_fields() -> Mapping[str, object]:
    """The `extra` of a log record. It is empty outside an attempt."""
    if (current := _attempting.get()) is None:
        return {}
    run_fields, claim, attempt = current
    return run_fields(claim) | {"activity": attempt.activity.name, "attempt": attempt.number}
