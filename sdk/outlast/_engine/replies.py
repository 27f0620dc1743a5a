"""The future that workflow code awaits for the answer to one request."""

import asyncio
from typing import Any, Protocol

from outlast._engine.tasks import cancel_at_next_wait
from outlast._model import events as e
from outlast._model.limits import SAGA_GRACE_SECONDS

SIBLING_FAILED = "another branch failed"
"""The message of a cancel that need not be obeyed at once: see `Reply.may_finish`."""


class Requester(Protocol):
    """What a reply needs of its execution."""

    def abandon(self, id: int) -> None: ...

    def let_finish(self, id: int) -> bool: ...

    def remark_on_cut_off(self, id: int) -> None: ...


class Reply(asyncio.Future[e.Answer]):
    """Cancelling it gives up its request.

    Unlike other futures it is not numbered: replaying a compacted step creates none, and the numbers of
    later futures must not depend on that.
    """

    __slots__ = ("grace", "id", "may_finish", "requester")

    requester: Requester
    id: int
    may_finish: bool
    """The step is part of a saga. If another branch fails, it gets a grace period to finish in, so that
    the line after it can register its compensation."""
    grace: asyncio.TimerHandle | None
    """The timer of that period, once it has begun."""

    def cancel(self, msg: Any = None) -> bool:
        if msg == SIBLING_FAILED and self.may_finish and self.requester.let_finish(self.id):
            self.grace = self.grace or self.get_loop().call_later(SAGA_GRACE_SECONDS, self._cut_off)
            return True
        if cancelled := super().cancel(msg):
            self.requester.abandon(self.id)
            if self.grace:
                self.grace.cancel()
        return cancelled

    def end_grace(self) -> None:
        """For the task that was answered within the grace period: its cancel is now due."""
        task = asyncio.current_task()
        assert task is not None and self.grace is not None
        self.grace.cancel()
        if task.cancelling() and not isinstance(self.result(), e.EffectCompleted):
            raise asyncio.CancelledError(SIBLING_FAILED)
        cancel_at_next_wait(task, SIBLING_FAILED)

    def _cut_off(self) -> None:
        if not self.done():
            self.requester.remark_on_cut_off(self.id)
            self.cancel()
