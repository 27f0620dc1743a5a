"""What stands in for activities, and the record of their calls."""

import inspect
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any


@dataclass(frozen=True)
class Call:
    """One attempt at an activity, with its arguments by name."""

    run_id: str
    activity: str
    attempt: int
    arguments: dict[str, Any]
    at: datetime


@dataclass
class Stub:
    fn: Callable[..., Any] | None = None
    seconds: float = 0
    failures: deque[BaseException] = field(default_factory=deque)

    def stand_in(self, real: Callable[..., Any]) -> Callable[..., Any] | None:
        """The async function for the next attempt, or None if the real activity is to run."""
        failure = self.failures.popleft() if self.failures else None
        if failure is None and self.fn is None:
            return None

        async def call(*args: Any, **kwargs: Any) -> Any:
            if failure is not None:
                raise failure
            assert self.fn is not None
            # Arguments go by position, because a stub may name its parameters differently.
            bound = inspect.signature(real).bind(*args, **kwargs)
            bound.apply_defaults()
            result = self.fn(*bound.args, **bound.kwargs)
            return await result if inspect.isawaitable(result) else result

        return call
