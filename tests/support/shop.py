"""Workflows for the tests of the gateway, the clients and the command line."""

from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import outlast


@dataclass
class Order:
    item: str
    count: int = 1


@dataclass
class Verdict:
    approved: bool


@dataclass
class Receipt:
    item: str
    total: Decimal


OUTAGES = set()
"""The items whose price cannot be looked up at the moment."""


@outlast.activity
async def price(item: str) -> Decimal:
    if item in OUTAGES:
        raise outlast.NonRetryableError(f"no price for {item}")
    return Decimal("2.50")


@outlast.workflow
async def buy(order: Order) -> Receipt:
    return Receipt(order.item, await price(order.item) * order.count)


@outlast.workflow(signals={"verdict": Verdict})
async def ask() -> bool:
    outlast.publish({"stage": "asking"})
    return (await outlast.signal("verdict", Verdict)).approved


@outlast.workflow
async def collect(count: int) -> list[Any]:
    return [await outlast.signal("item") for _ in range(count)]


@outlast.workflow
async def refund(cents: int) -> str:
    decision = await outlast.review({"cents": cents})
    return f"{decision.approved} by {decision.by}: {decision.reason}"


@outlast.workflow
async def quote(item: str) -> list[Any]:
    cost = await price(item)
    decision = await outlast.review({"cost": cost})
    return [str(cost), decision.approved, await outlast.signal("note", timeout="1h")]


@outlast.workflow
async def delegate() -> bool:
    return await ask()


WORKFLOWS = (buy, ask, collect, refund, quote, delegate)
