from django import forms
from django.conf import settings
from django.db import IntegrityError, connection, transaction
from django.db.models import F
from django.http import HttpRequest, JsonResponse
from django.shortcuts import get_object_or_404
from django.views.decorators.http import require_GET, require_POST

from outlast_store import DirectClient
from shop.flows import fulfil
from shop.models import Order, Product

client = DirectClient(settings.DATABASE_URL)


class OrderForm(forms.ModelForm):
    class Meta:
        model = Order
        fields = ("product", "count")


@require_POST
def place(request: HttpRequest) -> JsonResponse:
    if not (form := OrderForm(request.POST)).is_valid():
        return JsonResponse({"errors": form.errors}, status=400)
    try:
        with transaction.atomic():
            order = form.save()
            client.start(fulfil, order.pk, id=f"order-{order.pk}", connection=connection)
            # Stock cannot fall below zero. If it would, the order and its run are both rolled back.
            Product.objects.filter(pk=order.product_id).update(stock=F("stock") - order.count)
    except IntegrityError:
        return JsonResponse({"errors": {"count": ["There are not that many in stock."]}}, status=409)
    return JsonResponse({"id": order.pk}, status=201)


@require_POST
@transaction.atomic
def pay(request: HttpRequest, id: int) -> JsonResponse:
    if not Order.objects.filter(pk=id, status="placed").update(status="paid"):
        return JsonResponse({"errors": {"id": ["No such order waits for a payment."]}}, status=409)
    client.signal(f"order-{id}", "paid", connection=connection)
    return JsonResponse({"id": id})


@require_GET
def show(request: HttpRequest, id: int) -> JsonResponse:
    order = get_object_or_404(Order, pk=id)
    return JsonResponse({"id": id, "status": order.status, "stock": order.product.stock})
