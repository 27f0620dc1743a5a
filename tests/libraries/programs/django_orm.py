import asyncio
import os

import django
from django.conf import settings
from django.db import connection, models, transaction
from psycopg.conninfo import conninfo_to_dict

import outlast

options = conninfo_to_dict(os.environ["DATABASE"]) | {"options": f"-c search_path={os.environ['SCHEMA']}"}
database = {"ENGINE": "django.db.backends.postgresql", "NAME": options.pop("dbname"), "OPTIONS": options}
settings.configure(DATABASES={"default": database})
django.setup()


class Ticket(models.Model):
    seat = models.IntegerField(unique=True)

    class Meta:
        app_label = "shop"


@outlast.activity
def create_table() -> None:
    with connection.schema_editor() as editor:
        editor.create_model(Ticket)


@outlast.activity(retry=outlast.Retry(initial=0.01, non_retryable=(django.db.IntegrityError,)))
@transaction.atomic
def book(seat: int) -> int:
    Ticket.objects.create(seat=seat)
    if (attempt := outlast.activity_info().attempt) == 1:
        raise ConnectionError("the printer is away")
    return attempt


@outlast.activity
async def seats() -> list[int]:
    return [ticket.seat async for ticket in Ticket.objects.order_by("seat")]


@outlast.activity(retry=outlast.Retry(max_attempts=1))
async def count_blocking() -> int:
    return Ticket.objects.count()


@outlast.workflow
async def booking() -> dict[str, list[int] | list[str]]:
    await create_table()
    attempts = await asyncio.gather(*map(book, range(4)))
    errors = await asyncio.gather(book(0), count_blocking(), return_exceptions=True)
    return {"attempts": attempts, "errors": [error.type for error in errors], "seats": await seats()}
