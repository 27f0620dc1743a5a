"""The workflow that is run through the faults. Each deploy is a copy with another release.

Every execution of an activity writes a line to the ledger, and returns a receipt that no other has. The
next activity is given that receipt, so the ledger also shows which history each execution believed in.
"""

import asyncio
import contextlib
import json
import os
import secrets
import select
import signal
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import pydantic

import outlast

RELEASE = 0
DRAIN_SECONDS = 0.1


@dataclass(frozen=True)
class Plan:
    number: int
    work: float = 0
    nap: float = 0
    signals: int = 0
    flaky: bool = False
    pays: bool = False
    has_child: bool = False
    continues: bool = False
    blocks_for: float = 0
    kills: int = 0
    """How many workers it kills."""
    strays: bool = False
    """It is also sent a signal that it refuses, one that it never waits for, and one too many."""
    drains: bool = False
    """It reads `extra` signals until a wait times out, while they are still being sent."""
    requests: int = 0
    """How many requests it answers, each by asking a run that it starts. It leaves one more unanswered."""


def not_negative(number):
    if number < 0:
        raise ValueError("negative")
    return number


# No schema shows the validator, so the gateway acknowledges what the run will refuse.
Number = Annotated[int, pydantic.AfterValidator(not_negative)]


ask = outlast.Channel("ask", int, reply=str)


def record(step, after):
    receipt, run = secrets.token_hex(6), outlast.activity_info().run_id
    line = [run, step, after, receipt, os.getpid(), RELEASE, time.monotonic(), time.time()]
    ledger = os.open(os.environ["LEDGER"], os.O_WRONLY | os.O_APPEND)
    os.write(ledger, json.dumps(line).encode() + b"\n")
    os.close(ledger)
    return receipt


@outlast.activity(retry=outlast.Retry(initial=0.1))
async def add(step: str, after: str, total: int, work: float = 0, flaky: bool = False) -> tuple[str, int]:
    receipt = record(step, after)
    await asyncio.sleep(work)
    if flaky and outlast.activity_info().attempt == 1:
        raise ConnectionError("the first attempt fails")
    return receipt, 3 * total + 1


@outlast.activity(at_most_once=True)
async def pay(step: str, after: str, work: float) -> tuple[str, int]:
    receipt = record(step, after)
    await asyncio.sleep(work)
    return receipt, 0


@outlast.activity
async def misbehave(blocks_for: float, kills: int) -> tuple[str, int]:
    receipt = record("misbehave", "")
    select.select([], [], [], blocks_for)  # time.sleep fails under libfaketime.
    own_line = json.dumps([outlast.activity_info().run_id, "misbehave"])[:-1]
    if kills and Path(os.environ["LEDGER"]).read_text().count(own_line) <= kills:
        os.kill(os.getpid(), signal.SIGKILL)
    return receipt, 0


@outlast.workflow
async def part(total: int) -> int:
    receipt, total = await add("open", "", total)
    return (await add("close", receipt, total))[1]


@outlast.workflow
async def desk(fresh: bool = True) -> None:
    """The request that starts it waits in its inbox over a `continue_as_new`."""
    if fresh:
        outlast.continue_as_new(False)
    message = await anext(outlast.inbox(ask))
    message.reply((await add("answer", "", message.payload))[0])


async def answer_requests(count):
    async for message in outlast.inbox(ask):
        if message.payload == count:
            break
        helper = f"{outlast.info().run_id}-desk-{message.payload}"
        message.reply(await outlast.request(helper, ask, message.payload, start=desk))


@outlast.workflow(version=RELEASE)
async def order(plan: Plan) -> tuple[int, list[int]]:
    if plan.continues:
        _, total = await add("prepare", "", plan.number)
        outlast.continue_as_new(Plan(**{**vars(plan), "number": total, "continues": False}))
    receipt, total = await add("open", "", plan.number, plan.work, plan.flaky)
    if plan.blocks_for or plan.kills:
        await misbehave(plan.blocks_for, plan.kills)
    if plan.pays:
        with contextlib.suppress(outlast.ActivityError):  # Its worker died, and it is not tried again.
            receipt, _ = await pay("pay", receipt, plan.work)
    if plan.has_child:
        total = await part(total)
    if plan.nap:
        await outlast.sleep(plan.nap)
    received = [await outlast.signal("next", Number) for _ in range(plan.signals)]
    if plan.requests:
        await answer_requests(plan.requests)
    receipt, total = await add("ship", receipt, total)
    _, total = await add("close", receipt, total)
    with contextlib.suppress(TimeoutError):
        while plan.drains:
            await outlast.signal("extra", int, timeout=DRAIN_SECONDS)
    return total, received


def expected(plan):
    """The result with no faults."""
    total = plan.number
    for _ in range(3 + plan.continues + 2 * plan.has_child):
        total = 3 * total + 1
    return [total, list(range(plan.signals))]
