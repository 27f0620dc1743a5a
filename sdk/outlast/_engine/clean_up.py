"""Lets the tasks of a cancelled run finish their `finally` blocks, as `asyncio.run` does."""

import asyncio
import contextlib

from outlast._engine.event_loop import EventLoop

# Replay depends on both numbers, so a change to either needs a new set of rules.
_GRACE_SECONDS = 300
_TURNS = 20


async def wait_for_cancelled_tasks(loop: EventLoop) -> None:
    """The wait is bounded, since a task may swallow its cancel. A further cancel ends it too."""
    main = asyncio.current_task()
    tasks = [task for task in loop.tasks.values() if task is not main and task.cancelling()]
    with contextlib.suppress(asyncio.CancelledError):
        for _ in range(_TURNS):  # Most tasks end at once, and need no timer in the journal.
            if all(task.done() for task in tasks):
                return
            await asyncio.sleep(0)
        await asyncio.wait(tasks, timeout=_GRACE_SECONDS)
