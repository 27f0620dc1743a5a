"""Activities and workflows that would stop or copy a worker process that let them."""

import asyncio
import contextlib
import logging
import multiprocessing
import os
import signal
import sys
import threading
import time
import weakref
from typing import Any

import psutil

import outlast

ONCE = outlast.Retry(max_attempts=1)


class Odd(BaseException):
    pass


def throw(name: str) -> None:
    raise {kind.__name__: kind for kind in (SystemExit, KeyboardInterrupt, GeneratorExit, Odd)}[name]


async def throw_async(name: str) -> None:
    throw(name)


@outlast.activity(retry=ONCE)
def throw_in_thread(name: str) -> None:
    throw(name)


@outlast.activity(retry=ONCE)
async def throw_on_loop(name: str, where: str) -> None:
    if where == "task":
        await asyncio.create_task(throw_async(name))
    if where == "callback":
        asyncio.get_running_loop().call_soon(throw, name)
        await asyncio.sleep(0.01)
    throw(name)


@outlast.workflow
async def throwing(name: str) -> list[str]:
    kinds = (throw_on_loop, throw_on_loop.options(timeout=600))
    calls = [kind(name, where) for kind in kinds for where in ("here", "task", "callback")]
    return [
        error.type for error in await asyncio.gather(throw_in_thread(name), *calls, return_exceptions=True)
    ]


@outlast.workflow
async def throwing_itself(case: tuple[str, bool]) -> None:
    name, in_task = case
    await (asyncio.create_task(throw_async(name)) if in_task else throw_async(name))


@outlast.activity(retry=ONCE)
async def meddle() -> str:
    asyncio.get_running_loop().stop()
    with contextlib.closing(nested := asyncio.sleep(0)), contextlib.suppress(RuntimeError):
        asyncio.run(nested)
    return await asyncio.to_thread(lambda: asyncio.run(asyncio.sleep(0, threading.current_thread().name)))


@outlast.workflow
async def meddling() -> str:
    return await meddle()


def count_sockets() -> None:
    sys.exit(sum(each.status in ("ESTABLISHED", "LISTEN") for each in psutil.Process().net_connections()))


@outlast.activity(retry=ONCE)
def fork() -> list[int | None]:
    context, statuses = multiprocessing.get_context("fork"), []
    for _ in range(5):  # The signal races with the child's first instructions.
        (sleeper := context.Process(target=time.sleep, args=(30,))).start()
        sleeper.terminate()
        sleeper.join()
        statuses.append(sleeper.exitcode)
    (counter := context.Process(target=count_sockets)).start()
    counter.join()
    return [*set(statuses), counter.exitcode, fork_and_exit()]


def fork_and_exit() -> int:
    if (child := os.fork()) == 0:
        sys.exit(7)
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


@outlast.activity(retry=ONCE)
async def fork_on_loop() -> list[int | None]:
    sleeper = await asyncio.create_subprocess_exec("sleep", "30")
    sleeper.send_signal(signal.SIGTERM)
    return [await sleeper.wait(), fork_and_exit()]


@outlast.workflow
async def forking() -> list[Any]:
    return [await fork(), await fork_on_loop()]


class Cycle:
    def __init__(self) -> None:
        self.itself = self


@outlast.activity
async def litter() -> None:
    weakref.finalize(Cycle(), print, "collected", flush=True)


@outlast.workflow
async def littering() -> None:
    await litter()


@outlast.activity
async def train(timed: bool) -> None:
    try:
        print(f"training {timed}", flush=True)
        await asyncio.sleep(600)
    finally:
        for _ in range(3):
            await asyncio.sleep(0.01)
        print(f"released {timed}", flush=True)


@outlast.workflow
async def training() -> None:
    await asyncio.gather(train(False), train.options(timeout=600)(True))


@outlast.workflow
async def nagging() -> None:
    for number in range(2):
        logging.getLogger("shop").warning("reminded %d", number)
        try:
            await outlast.signal("go")
        finally:
            logging.getLogger("shop").warning("heard %d", number)


@outlast.activity
def wander() -> None:
    with contextlib.chdir(os.sep):
        pass


@outlast.workflow
async def wandering() -> None:
    await wander()
