"""Workflows that every release can run. Their activities keep files in the worker's folder."""

import asyncio
import sys
from pathlib import Path
from typing import Any

import outlast

PAUSE = 3  # Longer than a worker keeps a waiting run in memory, so the run is woken through Postgres.


@outlast.activity
async def record(line: str) -> str:
    """Notes that it ran, and gives the installation of Outlast that ran it."""
    with Path("ledger").open("a") as ledger:
        ledger.write(f"{line}\n")
    return sys.prefix


@outlast.activity
async def is_open(gate: str) -> bool:
    return Path(gate).exists()


@outlast.activity(timeout="10m")
async def wait_at(gate: str) -> None:
    with Path("arrivals").open("a") as arrivals:
        arrivals.write(f"{gate}\n")
    while not Path(gate).exists():
        await asyncio.sleep(0.05)


@outlast.activity(retry=outlast.Retry(max_attempts=None, initial=PAUSE, backoff=1))
async def fail_until_open(gate: str) -> None:
    Path(gate).stat()


@outlast.activity(retry=outlast.Retry(max_attempts=1))
async def fail_unless_open(gate: str) -> None:
    Path(gate).stat()


@outlast.workflow
async def reader() -> list[Any]:
    """Reads its last signals in the commit that completes it, the first of them after a long wait."""
    return [await outlast.signal('g"o'), await outlast.signal("item"), await outlast.signal("item")]


@outlast.workflow
async def order(state: str) -> list[str]:
    """Stands in that state until the file `gate` exists, or until it is signalled or reviewed.

    Gives the installations that ran its first step and its last.
    """
    id = outlast.info().run_id
    first = await record(f"{id} first")
    outlast.publish({"state": state})
    match state:
        case "activity":
            await wait_at("gate")
        case "timer":
            while not await is_open("gate"):
                await outlast.sleep(PAUSE)
        case "retry":
            await fail_until_open("gate")
        case "failed":
            await fail_unless_open("gate")
        case "signal":
            await outlast.signal("go")
        case "child":
            await order("signal")
        case "review":
            if not await outlast.review({"cents": 5}):
                return []
    return [first, await record(f"{id} last")]
