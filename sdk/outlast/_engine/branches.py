"""Tasks that remember whether their result was read, for a saga to tell which steps it has overlooked."""

import asyncio
from collections.abc import Generator
from dataclasses import dataclass
from typing import Any, TypeVar

from outlast._engine.tasks import Task

T = TypeVar("T")


@dataclass(eq=False, slots=True)
class Branch:
    """What became of a task. It is kept apart from the task, so that it keeps no result in memory."""

    parent: "Branch | None"
    """That of the task which started this one."""
    has_returned: bool = False
    was_read: bool = False
    compensates: bool = False
    """The task has registered a compensation."""

    @property
    def is_overlooked(self) -> bool:
        """Whether the task's result was dropped on its way up, before any code could register its undo."""
        branch: Branch | None = self
        while branch is not None and branch.has_returned and not branch.compensates:
            if not branch.was_read:
                return True
            branch = branch.parent
        return False


class BranchTask(Task[T]):
    """The class of a run's tasks once it has entered a saga. Other runs do not pay for the bookkeeping."""

    branch: Branch

    def __init__(self, *args: Any, **options: Any) -> None:
        self.branch = Branch(current_branch())
        super().__init__(*args, **options)

    def __await__(self) -> Generator[Any, None, T]:
        self.branch.was_read = True
        return super().__await__()

    def result(self) -> T:
        self.branch.was_read = True
        return super().result()


def current_branch() -> Branch | None:
    task = asyncio.current_task()
    return task.branch if isinstance(task, BranchTask) else None
