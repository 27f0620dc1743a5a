"""What a user's type checker makes of the public API.

The program must pass as it stands. Each `type: ignore` in it marks an error that mypy must report, since
an unused one is an error too.
"""

import subprocess
import sys

PROGRAM = """
from dataclasses import dataclass
from typing import Any, assert_type

import outlast
from outlast.agents import Agent, Message, Reply, Transcript
from outlast.testing import Simulation


@dataclass
class Order:
    cents: int


@outlast.activity
async def charge(order_id: str, *, cents: int = 0) -> bytes: ...

@outlast.activity(timeout="5s")
def weigh(order: Order) -> float: ...

@outlast.activity
async def model(messages: list[Message]) -> Reply: ...

@outlast.workflow(version=2)
async def ship(order: Order) -> int: ...

@outlast.workflow
async def tidy() -> str: ...

@outlast.workflow  # type: ignore[arg-type]
def not_async() -> None: ...

outlast.activity(retry=3)  # type: ignore[call-overload]


async def activities(order: Order) -> None:
    assert_type(await charge("a", cents=1), bytes)
    assert_type(await weigh(order), float)
    assert_type(await charge.options(timeout=5, key="k")("a"), bytes)
    assert_type(await outlast.fan_out(weigh, [order]), list[float])
    outlast.compensation(charge, "a", cents=1)

    await charge(1)  # type: ignore[arg-type]
    await charge("a", euros=1)  # type: ignore[call-arg]
    await weigh()  # type: ignore[call-arg]
    await charge.options(timeout=5)(1)  # type: ignore[arg-type]
    await outlast.fan_out(weigh, ["a"])  # type: ignore[arg-type]
    outlast.compensation(charge, 1)  # type: ignore[arg-type]
    charge("a")  # type: ignore[unused-coroutine]


async def signals() -> None:
    assert_type(await outlast.signal("order", Order, timeout="3d"), Order)
    assert_type(await outlast.signal("orders", list[Order]), list[Order])
    assert_type(await outlast.signal("anything"), Any)
    assert_type(await outlast.review("subject"), outlast.Decision)
    assert_type(outlast.side_effect(lambda: 1.5), float)


async def children(order: Order) -> None:
    assert_type(await ship(order), int)
    assert_type(await (await outlast.start_child(ship, order)), int)
    assert_type(await (await outlast.start_child(tidy)), str)
    assert_type(await (await outlast.start_child("ship", order)), Any)

    await ship("a")  # type: ignore[arg-type]


async def callers(client: outlast.Client, sync: outlast.SyncClient, kit: Simulation, order: Order) -> None:
    assert_type(await (await client.start(ship, order)).result(), int)
    assert_type(await client.run(tidy), str)
    assert_type(await client.run("ship", order), Any)
    assert_type(await client.handle("id", ship).result(), int)
    assert_type(sync.start(ship, order).result(), int)
    assert_type((await outlast.execute(ship, order)).result, int | None)
    assert_type(await kit.run(ship, order), int)

    await client.start(ship, "a")  # type: ignore[arg-type]
    sync.start(ship, "a")  # type: ignore[arg-type]


add = outlast.Channel("add", Order, reply=int)

async def requests(client: outlast.Client, sync: outlast.SyncClient, kit: Simulation, order: Order) -> None:
    async for message in outlast.inbox(add):
        assert_type(message.payload, Order)
        message.reply("a")  # type: ignore[arg-type]
    assert_type(await outlast.request("a", add, order, start=(ship, order)), int)
    assert_type(await client.handle("a").request(add, order), int)
    assert_type(await client.handle("a").request("add", order), Any)
    assert_type(await client.handle("a").request(outlast.Channel("bare")), Any)
    assert_type(sync.handle("a").request(add, order), int)
    assert_type(await kit.get("a").request(add, order), int)

    await client.handle("a").request(add, "a")  # type: ignore[misc]


async def agents() -> None:
    assert_type(await Agent(model, tools=[charge, weigh]).turn("hello"), Transcript)

    Agent(weigh)  # type: ignore[arg-type]
"""


def test_mypy_sees_a_users_types(tmp_path, pytestconfig):
    (tmp_path / "program.py").write_text(PROGRAM)
    cache = pytestconfig.rootpath / ".mypy_cache" / "user"
    options = ["--strict", "--config-file=", "--disable-error-code=empty-body", f"--cache-dir={cache}"]
    command = [sys.executable, "-m", "mypy", *options, "program.py"]
    checked = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert checked.returncode == 0, checked.stdout + checked.stderr
