"""An incident: 500 orders are charged, and then fail for three causes, one of them in a grandchild."""

import time
from collections import Counter

import outlast

ORDERS = {"coupon": 150, "label": 100, "receipt": 50}
"""By the bug that they meet. An order that fails in its grandchild makes three failed runs."""
LEDGER = Counter()
"""How often each step of each order has touched the world."""
BROKEN = set()

_ONCE = outlast.Retry(max_attempts=1)


@outlast.activity
async def charge(order: str) -> None:
    LEDGER[order, "charge"] += 1


@outlast.activity
async def pick_items(order: str) -> None:
    LEDGER[order, "pick_items"] += 1


@outlast.activity(retry=_ONCE)
async def print_label(order: str) -> int:
    postage = {"GB": 3} if "label" in BROKEN else {"GB": 3, "NO": 9}
    country = "NO" if order.startswith("label") else "GB"
    price = postage[country]
    LEDGER[order, "print_label"] += 1
    return price


@outlast.activity(retry=_ONCE)
async def send_receipt(order: str) -> None:
    if "receipt" in BROKEN and order.startswith("receipt"):
        raise ConnectionError("the mail server refused the connection")
    LEDGER[order, "send_receipt"] += 1


@outlast.workflow
async def pack(order: str) -> None:
    await pick_items(order)
    await print_label(order)


@outlast.workflow
async def ship(order: str) -> None:
    await pack(order)


@outlast.workflow
async def checkout(order: str) -> float:
    await charge(order)
    items = 0 if order.startswith("coupon") else 2
    discount = 10 / items
    if order.startswith("label"):
        await ship(order)
    await send_receipt(order)
    return discount


@outlast.workflow(name="checkout")
async def fixed_checkout(order: str) -> float:
    await charge(order)
    items = 0 if order.startswith("coupon") else 2
    discount = 10 / max(items, 1)
    if order.startswith("label"):
        await ship(order)
    await send_receipt(order)
    return discount


def await_counts(site, **expected):
    """Waits until the stored runs are exactly these, by status."""
    deadline = time.monotonic() + 180
    while (counts := site.call(site.store.counts.by_status).runs) != expected:
        assert time.monotonic() < deadline, counts
        time.sleep(0.2)


def strike(site):
    """Returns once all 500 runs have failed."""
    LEDGER.clear()
    BROKEN.update(ORDERS)
    site.deploy(checkout)
    orders = [f"{bug}-{number}" for bug, count in ORDERS.items() for number in range(count)]
    site.client.start_many(checkout, orders, orders)
    await_counts(site, failed=500)


def deploy_fix(site):
    """Gives the hash of the fixed version."""
    BROKEN.clear()
    site.deploy(fixed_checkout)
    return site.client.workflow("checkout").current


def steps_done():
    """How many orders did each step. None did one twice."""
    assert set(LEDGER.values()) == {1}
    return Counter(step for _, step in LEDGER)
