"""The workloads that every system runs. The peers' environment imports this, so it imports no Outlast."""

import asyncio
import contextlib
import itertools
import json
import os
import signal
import statistics
import subprocess
import sys
import time
from collections.abc import Awaitable, Callable, Iterator, Sequence
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import uvloop

IN_FLIGHT = 200


@dataclass
class System:
    count: Callable[[int, int], Awaitable[int]]
    """Makes one run of `steps` activities that each add one to `n`, and returns its result."""
    park: Callable[[], Awaitable[Any]] | None = None
    """Starts a run that waits for a signal and returns its payload plus one."""
    wake: Callable[[Any, int], Awaitable[int]] | None = None
    """Signals that run, and returns its result."""
    worker: int = os.getpid()
    ask: Callable[[int], Awaitable[int]] | None = None
    """Sends `n` as a request to one long-lived run, which replies with `n` plus one."""


def check(result: object, expected: object) -> None:
    if result != expected:
        raise AssertionError(f"a run gave {result!r:.100}, not {expected!r:.100}")


async def rate(one: Callable[[int], Awaitable[object]], seconds: float, in_flight: int = IN_FLIGHT) -> float:
    """Calls per second. Those still in flight when the time is up are waited for, and count."""
    numbers, began = itertools.count(), time.perf_counter()

    async def keep_going() -> None:
        while time.perf_counter() - began < seconds:
            await one(next(numbers))

    await asyncio.gather(*(keep_going() for _ in range(in_flight)))
    return next(numbers) / (time.perf_counter() - began)


async def timed(work: Awaitable[object], expected: object) -> float:
    began = time.perf_counter()
    check(await work, expected)
    return time.perf_counter() - began


async def throughput(system: System, seconds: float) -> float:
    return await rate(lambda n: timed(system.count(3, n), n + 3), seconds)


async def latency(system: System) -> float:
    return 1000 * statistics.median([await timed(system.count(3, n), n + 3) for n in range(100)])


async def measure(system: System, seconds: float) -> dict[str, float]:
    await throughput(system, seconds / 4)
    figures = {"throughput": await throughput(system, seconds), "memory": memory(system.worker)}
    figures["latency"] = await latency(system)
    figures["steps"] = 1000 / await timed(system.count(1000, 0), 1000)
    if system.park and system.wake:
        times = []
        for n in range(30):
            run = await system.park()
            await asyncio.sleep(0.1)
            times.append(await timed(system.wake(run, n), n + 1))
        figures["signal"] = 1000 * statistics.median(times)
    if system.ask:
        await system.ask(0)
        times = []
        for n in range(30):
            await asyncio.sleep(0.1)  # As before a signal: the run waits, and is still in memory.
            times.append(await timed(system.ask(n), n + 1))
        figures["request"] = 1000 * statistics.median(times)
    return figures


def memory(pid: int) -> float:
    """Resident MiB."""
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 2**20


def children(pid: int) -> list[int]:
    return [int(n) for file in Path(f"/proc/{pid}/task").glob("*/children") for n in file.read_text().split()]


@contextlib.contextmanager
def process(command: Sequence[object], **options: Any) -> Iterator["subprocess.Popen[bytes]"]:
    """Runs a command for the length of the block, then ends it and its process group."""
    options = {"stdout": subprocess.DEVNULL, "start_new_session": True} | options
    with subprocess.Popen(list(map(str, command)), **options) as started:
        try:
            yield started
        finally:
            started.terminate()
            with contextlib.suppress(subprocess.TimeoutExpired):
                started.wait(3)
            with contextlib.suppress(ProcessLookupError):
                os.killpg(started.pid, signal.SIGKILL)


async def once_up(attempt: Callable[[], Awaitable[Any]]) -> Any:
    """Retries `attempt` for about a minute, while a server starts."""
    for _ in range(600):
        with contextlib.suppress(Exception):
            return await attempt()
        await asyncio.sleep(0.1)
    return await attempt()


def report(running: Callable[[str, Path], AbstractAsyncContextManager[System]]) -> None:
    """One system's main program. Its arguments are an empty database, a folder and seconds. Prints JSON."""

    async def main(database_url: str, folder: str, seconds: str) -> None:
        async with running(database_url, Path(folder)) as system, asyncio.timeout(600):
            print(json.dumps(await measure(system, float(seconds))))

    uvloop.run(main(*sys.argv[1:]))
