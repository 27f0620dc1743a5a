import asyncio
import os

import django
from asgiref.sync import sync_to_async
from django.conf import settings
from django.db import connection
from psycopg.conninfo import conninfo_to_dict

import outlast

options = conninfo_to_dict(os.environ["DATABASE"]) | {"application_name": os.environ["SCHEMA"]}
database = {"ENGINE": "django.db.backends.postgresql", "NAME": options.pop("dbname"), "OPTIONS": options}
database |= {"CONN_MAX_AGE": int(os.environ["MAX_AGE"]), "CONN_HEALTH_CHECKS": True}
settings.configure(DATABASES={"default": database})
django.setup()

ONCE = outlast.Retry(max_attempts=1)


def query() -> int:
    with connection.cursor() as cursor:
        cursor.execute("select pg_backend_pid(), pg_sleep(0.05)")
        return cursor.fetchone()[0]


in_thread = outlast.activity(retry=ONCE)(query)


@outlast.activity(retry=ONCE)
async def on_loop() -> list[int]:
    return [await sync_to_async(query)(), await asyncio.to_thread(query)]


@outlast.workflow
async def report() -> int:
    return len(await asyncio.gather(*[each() for each in (in_thread, on_loop) * 5]))
