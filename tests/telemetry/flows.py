import asyncio
import logging
import os
import random
from pathlib import Path

from opentelemetry import trace
from pydantic import BaseModel

import outlast


@outlast.activity(retry=outlast.Retry(initial=0))
def flaky(text: str) -> None:
    random.seed(0)
    logging.getLogger("shop").info("charging")
    if outlast.activity_info().attempt == 1:
        raise ValueError(f"cannot charge {text}")


@outlast.activity
async def hang_once() -> None:
    if not (mark := Path("hanging")).exists():
        mark.touch()
        await asyncio.Event().wait()
    with trace.get_tracer("library").start_as_current_span("query"):
        pass


@outlast.activity
async def pack() -> None:
    pass


@outlast.activity(retry=outlast.Retry(max_attempts=1))
async def refuse(text: str) -> None:
    if not Path("mended").exists():
        raise ValueError(f"cannot refund {text}")


@outlast.activity(retry=outlast.Retry(max_attempts=1))
async def mistyped(text: str) -> int:
    return text


@outlast.workflow
async def parcel() -> None:
    await pack()


@outlast.workflow
async def order(generation: int) -> None:
    if generation == 0:
        await flaky("card")
        await hang_once()
        await parcel()
        outlast.continue_as_new(1)
    await (await outlast.start_child("parcel"))


@outlast.workflow
async def refund() -> None:
    await refuse("card")


class Card(BaseModel):
    number: str
    cents: int = 0


async def complain(text: str) -> None:
    raise ValueError(text)


@outlast.workflow
async def careless(card: Card) -> None:
    """Puts its input in every error that it can."""
    outlast.logger.info("begun")
    await flaky(card.number)
    forgotten = asyncio.create_task(complain(card.number))
    await asyncio.wait([forgotten])
    del forgotten
    async with outlast.saga():
        outlast.compensation(refuse, card.number)
        await mistyped(card.number)


@outlast.workflow
async def drifting(text: str) -> None:
    await flaky(text + os.environ.get("SUFFIX", ""))  # outlast: ignore
    await outlast.signal("go", int)
