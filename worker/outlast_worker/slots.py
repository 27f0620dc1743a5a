"""Limits on how many attempts execute at once in one worker."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from outlast._definitions.activity import ActivityDefinition


class Slots:
    """The slots that the attempts of all runs queue for. Time in a queue does not count against a timeout."""

    def __init__(self, threads: int) -> None:
        # A thread cannot be stopped. The pool has spares for those that outlive their attempt.
        self.threads = ThreadPoolExecutor(4 * threads, thread_name_prefix="outlast-activity")
        self._thread_slots = asyncio.Semaphore(threads)
        self._limited: dict[Callable[..., Any], asyncio.Semaphore] = {}

    def needed_by(self, activity: ActivityDefinition) -> list[asyncio.Semaphore]:
        needed = []
        if activity.max_concurrent is not None:
            needed.append(self._limited.setdefault(activity.fn, asyncio.Semaphore(activity.max_concurrent)))
        if not activity.is_async:
            needed.append(self._thread_slots)
        return needed
