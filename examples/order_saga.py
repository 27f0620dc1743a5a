"""An order that is either shipped or wholly undone."""

from dataclasses import dataclass

import ledger

import outlast

CARD_LIMIT_CENTS = 100_000


@dataclass(frozen=True)
class Order:
    item: str
    cents: int
    address: str


@dataclass(frozen=True)
class Receipt:
    payment: str
    parcel: str


class CardDeclinedError(outlast.NonRetryableError):
    pass


@outlast.activity
def reserve(item: str) -> str:
    return ledger.record("reserved", item=item)


@outlast.activity
def release(reservation: str) -> None:
    ledger.record("released", reservation=reservation)


@outlast.activity(timeout="30s")
def charge(cents: int) -> str:
    if cents > CARD_LIMIT_CENTS:
        raise CardDeclinedError(f"{cents} cents is over the card's limit")
    return ledger.record("charged", cents=cents)


@outlast.activity(retry=outlast.Retry(max_attempts=None))
def refund(payment: str) -> None:
    ledger.record("refunded", payment=payment)


@outlast.activity
def ship(item: str, address: str) -> str:
    return ledger.record("shipped", item=item, address=address)


@outlast.workflow
async def place_order(order: Order) -> Receipt:
    async with outlast.saga():
        reservation = await reserve(order.item)
        outlast.compensation(release, reservation)

        payment = await charge(order.cents)
        outlast.compensation(refund, payment)

        outlast.publish("waiting for the warehouse")
        await outlast.signal("packed", timeout="3d")
        return Receipt(payment, await ship(order.item, order.address))
