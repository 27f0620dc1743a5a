"""Workflows for worker processes. Their activities write what they really did to the file LEDGER."""

import asyncio
import os
import signal
import time
from pathlib import Path

import outlast


def note(what: str) -> None:
    with Path(os.environ["LEDGER"]).open("a") as ledger:
        ledger.write(f"{outlast.activity_info().run_id} {what} {os.getpid()}\n")


def is_open(gate: str) -> bool:
    return Path(os.environ["LEDGER"]).with_name(gate).exists()


@outlast.activity
async def add(total: int, step: int) -> tuple[int, int]:
    """Also returns the id of the process that ran it."""
    note(str(step))
    await asyncio.sleep(0.05)
    return total * 3 + step, os.getpid()


@outlast.workflow
async def sums(total: int) -> int:
    for step in range(3):
        total, _ = await add(total, step)
    return total


@outlast.activity
def block(gate: str) -> list[int | None]:
    """Blocks its thread until the gate's file exists."""
    note("began")
    try:
        while not is_open(gate):
            outlast.heartbeat(os.getpid())
            time.sleep(0.02)
    except asyncio.CancelledError:
        note("stopped")
        raise
    return [outlast.activity_info().progress, os.getpid()]


@outlast.workflow
async def blocking(gate: str) -> list[int | None]:
    pids = await block.options(at_most_once=gate == "once")(gate)
    await add(0, 0)
    return pids


@outlast.activity
async def die() -> None:
    await asyncio.sleep(0.4)
    if not is_open("cured"):
        os.kill(os.getpid(), signal.SIGKILL)


@outlast.workflow
async def killer() -> None:
    """Timers, state and other activities make its journal grow before each death."""
    dying = asyncio.create_task(die())
    while not (await asyncio.wait([dying], timeout=0.05))[0]:
        outlast.publish(await add(0, 0))


@outlast.workflow
async def set_order() -> list[str]:
    return list({f"word {n}" for n in range(20)})
