"""A user's program, for type checkers.

It must pass as it stands. Each `type: ignore` in it marks an error that the checker must report, since an
unused one is an error too.
"""

PROGRAM = """
from collections.abc import AsyncIterator, Iterator
from dataclasses import dataclass
from typing import Any, assert_type

import outlast
from outlast.agents import Agent, Message, Reply, Transcript
from outlast.testing import Simulation
from outlast_store import DirectClient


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

    assert_type(sync.run(tidy, id="a"), str)
    assert_type(await kit.attempt(weigh)(order), float)
    assert_type((await kit.client().handle("a").describe()).to_dict(), dict[str, Any])
    assert_type([await client.run(count), await client.run(count, 1), await kit.run(count)], list[int])
    assert_type(await client.run("tidy"), Any)

    await client.start(ship, "a")  # type: ignore
    await client.start(ship)  # type: ignore
    await client.start(ship, None)  # type: ignore
    await client.start(tidy, order)  # type: ignore
    await client.start(count, "a")  # type: ignore
    await client.start(weigh, order)  # type: ignore
    await client.start_many(ship, ["a"])  # type: ignore
    await client.signal_with_start(ship, "a", id="a", signal="go")  # type: ignore
    await client.run(ship)  # type: ignore
    sync.start(ship, "a")  # type: ignore
    sync.start(ship)  # type: ignore
    sync.run(ship, "a")  # type: ignore
    await kit.run(ship, "a")  # type: ignore
    await kit.run(ship)  # type: ignore
    await kit.start(ship)  # type: ignore
    await kit.attempt(weigh)("a")  # type: ignore
    await outlast.execute(ship, "a")  # type: ignore
    await outlast.execute(ship)  # type: ignore
    await outlast.start_child(ship, "a")  # type: ignore
    await outlast.start_child(ship)  # type: ignore


async def in_a_transaction(direct: DirectClient, order: Order) -> None:
    assert_type(await (await direct.start(ship, order)).result(), int)
    await direct.start(ship, "a")  # type: ignore
    await direct.start(ship)  # type: ignore


@outlast.workflow
async def count(left: int = 3) -> int:
    if left == 1:
        count.continue_as_new("a")  # type: ignore
    if left == 2:
        ship.continue_as_new()  # type: ignore
    count.continue_as_new(left - 1)


@outlast.resource
async def names() -> AsyncIterator[list[str]]:
    yield []

@outlast.resource(timeout="5m")
def size() -> Iterator[int]:
    yield 1

@outlast.around_attempt
def scoped(attempt: outlast.ActivityInfo) -> Iterator[None]:
    yield

@outlast.activity(raises=[KeyError])
async def application(order: Order) -> None:
    assert_type(names.get(), list[str])
    assert_type(size.get(), int)
    assert_type(weigh.fn(order), float)
    assert_type(await charge.fn("a"), bytes)

    weigh.fn("a")  # type: ignore
    size.override("a")  # type: ignore

outlast.activity(raises=["KeyError"])  # type: ignore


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

    await client.handle("a").request(add, "a")  # type: ignore


async def agents() -> None:
    assert_type(await Agent(model, tools=[charge, weigh]).turn("hello"), Transcript)

    Agent(weigh)  # type: ignore[arg-type]
"""
