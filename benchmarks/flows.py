"""The workflows that the benchmarks run on Outlast."""

import asyncio
from datetime import datetime

import outlast


@outlast.activity
async def add_one(n: int) -> int:
    return n + 1


@outlast.workflow
async def count(task: tuple[int, int]) -> int:
    steps, n = task
    for _ in range(steps):
        n = await add_one(n)
    return n


@outlast.workflow
async def parked() -> int:
    return await outlast.signal("n", int) + 1


plus_one = outlast.Channel("n", int, reply=int)


@outlast.workflow
async def answering() -> None:
    async for message in outlast.inbox(plus_one):
        message.reply(message.payload + 1)


@outlast.workflow
async def sleeper(until: datetime) -> float:
    """Returns how many seconds late it woke."""
    await outlast.sleep(until)
    return (outlast.now() - until).total_seconds()


@outlast.activity
async def call_a_service(document: str) -> str:
    await asyncio.sleep(0.05)
    return document[1:] + document[0]


@outlast.workflow
async def realistic(document: str) -> str:
    for _ in range(3):
        document = await call_a_service(document)
    return document
