"""The saga block that the running task is in. Tasks inherit it from the code that starts them."""

from contextvars import Context, ContextVar
from dataclasses import dataclass, field
from typing import Any

from outlast._engine.branches import Branch, current_branch
from outlast._engine.execution import Execution


@dataclass(eq=False)
class SagaScope:
    enclosing: "SagaScope | None"
    compensations: list[Any] = field(default_factory=list)
    is_open: bool = True
    steps: list[tuple[str, Branch | None]] = field(default_factory=list)
    """The activities and children that have completed in the block, each with the task that called it."""

    def overlooked_steps(self) -> list[str]:
        """Those whose results never reached the code that would register their compensations."""
        if len(self.compensations) >= len(self.steps):  # They were registered before the steps.
            return []
        return [name for name, branch in self.steps if branch and branch.is_overlooked]

    def holds(self, context: Context) -> bool:
        """Whether the task with this context was started inside the block."""
        scope = context.get(current_saga)
        while scope is not None and scope is not self:
            scope = scope.enclosing
        return scope is self


current_saga: ContextVar[SagaScope | None] = ContextVar("outlast saga", default=None)


def note_completed(name: str) -> None:
    if (scope := current_saga.get()) is not None and scope.is_open:
        scope.steps.append((name, current_branch()))


def steps_may_finish(execution: Execution) -> bool:
    """See `Reply.may_finish`."""
    return current_saga.get() is not None and execution.rules.sagas_stop_branches
