"""The workflows that the console is shown with."""

import asyncio
from typing import Any

import pydantic

import outlast

OUTAGES = set()
"""The carriers that are down."""


class Order(pydantic.BaseModel):
    customer: str
    cents: int
    carrier: str = "post"


class Pickup(pydantic.BaseModel):
    depot: str


@outlast.activity
async def reserve_stock(order: Order) -> dict[str, Any]:
    await asyncio.sleep(0.2)
    return {"warehouse": "Leeds", "items": 3}


@outlast.activity
async def score_risk(customer: str) -> float:
    await asyncio.sleep(0.35)
    return 0.07


@outlast.activity(retry=outlast.Retry(max_attempts=5, initial=0.15))
async def charge_card(cents: int) -> dict[str, Any]:
    await asyncio.sleep(0.15)
    if outlast.activity_info().attempt < 3:
        raise ConnectionError("the payment provider answered 503")
    return {"payment": "pay_8f31c2", "cents": cents}


@outlast.activity(retry=outlast.Retry(max_attempts=1))
async def book_carrier(carrier: str) -> str:
    await asyncio.sleep(0.2)
    if carrier in OUTAGES:
        raise ConnectionError(f"{carrier} does not answer")
    return f"{carrier}-4471"


@outlast.activity(retry=outlast.Retry(max_attempts=10, initial=3600, max_delay=3600))
async def send_email(to: str) -> None:
    await asyncio.sleep(0.1)
    if "@" not in to:
        raise ValueError(f"{to!r} is not an address")


@outlast.workflow
async def ship(carrier: str) -> str:
    return await book_carrier(carrier)


@outlast.workflow
async def checkout(order: Order) -> dict[str, Any]:
    await asyncio.gather(reserve_stock(order), score_risk(order.customer))
    payment = await charge_card(order.cents)
    await outlast.review({"customer": order.customer, "cents": order.cents}, "3d", name="large order")
    await outlast.sleep(0.3)
    tracking, _ = await asyncio.gather(ship(order.carrier), send_email(order.customer))
    outlast.publish({"stage": "awaiting pickup", "tracking": tracking})
    pickup = await outlast.signal("picked_up", Pickup, timeout="3d")
    return {"payment": payment["payment"], "depot": pickup.depot}


@outlast.workflow
async def delivery(carrier: str) -> dict[str, str]:
    tracking = await book_carrier(carrier)
    pickup = await outlast.signal("picked_up", Pickup)
    return {"tracking": tracking, "depot": pickup.depot}


@outlast.workflow(name="delivery")
async def delivery_by_air(carrier: str) -> dict[str, str]:
    """Fits only the runs of `delivery` that booked `air`."""
    tracking = await book_carrier("air")
    pickup = await outlast.signal("picked_up", Pickup)
    return {"tracking": tracking, "depot": pickup.depot}


@outlast.workflow
async def newsletter(to: str) -> None:
    await send_email(to)


@outlast.workflow
async def refund(subject: Any) -> dict[str, Any]:
    decision = await outlast.review(subject, name="refund")
    return {"approved": decision.approved, "by": decision.by, "reason": decision.reason}


@outlast.workflow
async def echo(value: Any) -> Any:
    return [value, await outlast.signal("say")]


@outlast.workflow
async def rounds(number: int) -> None:
    await outlast.signal(f"round {number}")
    outlast.continue_as_new(number + 1)


@outlast.activity
async def square(number: int) -> int:
    return number * number


@outlast.workflow
async def squares(count: int) -> None:
    for first in range(0, count, 1000):
        await asyncio.gather(*map(square, range(first, first + 1000)))
    await outlast.signal("done")
