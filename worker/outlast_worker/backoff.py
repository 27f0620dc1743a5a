"""Repeats a database call through an outage, since a database error must never be a run's outcome."""

import asyncio
import random
from collections.abc import Awaitable, Callable
from typing import TypeVar

from outlast._model.refusals import UnavailableError

T = TypeVar("T")


async def with_backoff(call: Callable[[], Awaitable[T]]) -> T:
    pause = 0.05
    while True:
        try:
            return await call()
        except UnavailableError:
            await asyncio.sleep(pause * random.uniform(0.5, 1))
            pause = min(2 * pause, 2)
