"""A shopping cart: one run for each shopper, started by its first request.

A cart that lies idle continues as new, so it holds no old version open.
"""

from dataclasses import dataclass

import ledger
from pydantic import PositiveInt

import outlast

PRICES = {"kettle": 4900, "mug": 800}


@dataclass(frozen=True)
class Item:
    name: str
    count: PositiveInt = 1


add = outlast.Channel("add", Item, reply=int)
checkout = outlast.Channel("checkout", reply=int)


@outlast.activity
def price(name: str) -> int | None:
    return PRICES.get(name)


@outlast.activity
def charge(cents: int) -> None:
    ledger.record("charged", cents=cents)


@outlast.workflow
async def cart(total: int = 0) -> None:
    async for message in outlast.inbox(add, checkout, idle="30m"):
        if message.channel is checkout:
            await charge(total)
            message.reply(total)
            return
        if (cents := await price(message.payload.name)) is None:
            message.refuse(f"we do not sell {message.payload.name!r}")
        else:
            total += cents * message.payload.count
            message.reply(total)
    outlast.continue_as_new(total)
