"""An order is shipped once it is paid. If it is not paid in time, its goods go back on the shelf."""

from django.db import transaction
from django.db.models import F

import outlast
from shop.models import Order, Product


@outlast.activity
def ship(order_id: int) -> None:
    Order.objects.filter(pk=order_id).update(status="shipped")


@outlast.activity
@transaction.atomic
def expire(order_id: int) -> bool:
    """False if the payment came first. It is safe to repeat, as an activity must be."""
    order = Order.objects.select_for_update().get(pk=order_id)
    if order.status == "placed":
        Product.objects.filter(pk=order.product_id).update(stock=F("stock") + order.count)
        order.status = "expired"
        order.save()
    return order.status == "expired"


@outlast.workflow(signals={"paid": None})
async def fulfil(order_id: int) -> str:
    try:
        await outlast.signal("paid", timeout="30m")
    except TimeoutError:
        if await expire(order_id):
            return "expired"
    await ship(order_id)
    return "shipped"
