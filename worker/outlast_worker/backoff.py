"""Repeats a database call through an outage, since a database error must never be a run's outcome."""

import asyncio
import math
import random
from collections.abc import Awaitable, Callable
from typing import TypeVar

from outlast._model.refusals import UnavailableError

T = TypeVar("T")


async def with_backoff(call: Callable[[], Awaitable[T]], tries: float = math.inf) -> T:
    pause = 0.05
    while True:
        try:
            return await call()
        except UnavailableError:
            if (tries := tries - 1) <= 0:
                raise
            await asyncio.sleep(pause * random.uniform(0.5, 1))
            pause = min(2 * pause, 2)
