"""Decides what the retry of a parent does with a child whose answer the parent needs again."""

from dataclasses import dataclass

from outlast._engine.reopen import Reopening
from outlast._engine.retry_report import RetryReport
from outlast._model import events as e
from outlast._model.status import OPEN_STATUSES, Status

_NEVER_STARTED = ("ConflictError", "UnknownWorkflowError")


@dataclass(frozen=True)
class Child:
    id: str
    status: Status
    cancel_requested: bool
    """Someone has sent it a cancel."""
    last_event: e.Event | None
    """Of its journal. It is needed only if the child is cancelled."""

    @property
    def was_terminated(self) -> bool:
        return isinstance(self.last_event, e.RunStopped) and self.last_event.failure.type == "Terminated"


def reopens_child(
    report: RetryReport, parent_id: str, reopening: Reopening, effect: int, child: Child | None
) -> bool:
    """Whether the child of `effect` is retried with its parent. If it stands in the way, `report` is told.

    Any other child is left as it is, and the parent gets its outcome.
    """
    step = reopening.unanswered[effect]
    start_anew = f"retry with before={effect} to start a new one"
    if child is None:
        # Starting it again would repeat its steps, unless it never started.
        if (seen := reopening.failed_children[effect]) is None or seen.type not in _NEVER_STARTED:
            report.refuse_child(parent_id, step, f"whose journal has been removed; {start_anew}")
        return False
    cancelled_by_parent = child.id in reopening.cancelled_children
    if child.status in OPEN_STATUSES:
        if cancelled_by_parent or child.cancel_requested:
            report.refuse_child(parent_id, step, "that is being cancelled; wait for its end")
        return False
    if child.status != "cancelled":
        return child.status == "failed"
    if cancelled_by_parent and not child.was_terminated:
        return True
    if effect == reopening.culprit:
        report.refuse_child(parent_id, step, f"that was cancelled from outside; {start_anew}")
    return False
