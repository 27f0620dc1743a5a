"""Starts runs from Django in every way. Those named kept-* must remain, and no others."""

import asyncio
import contextlib
import json
import sys

database_url, schema, driver, database_settings = sys.argv[1:]
if driver == "psycopg2":
    sys.modules["psycopg"] = None  # Django takes psycopg 3 if it can import it.

import django  # noqa: E402
from asgiref.sync import async_to_sync, sync_to_async  # noqa: E402
from django.conf import settings  # noqa: E402
from django.db import connection, connections, transaction  # noqa: E402

import outlast  # noqa: E402
from outlast_store import DirectClient  # noqa: E402

database = {"ENGINE": "django.db.backends.postgresql", **json.loads(database_settings)}
lite = {"ENGINE": "django.db.backends.sqlite3", "NAME": ":memory:"}
settings.configure(DATABASES={"default": database, "other": dict(database), "lite": lite}, USE_TZ=False)
django.setup()
client = DirectClient(database_url, schema=schema)


@contextlib.contextmanager
def rolled_back(using="default"):
    with transaction.atomic(using):
        yield
        transaction.set_rollback(True, using)


async def in_a_coroutine(id):
    await client.start("order", id=id, connection=connection)


async def by_alias(id):
    await client.start("order", id=id, connection=connections["default"])


WAYS = {
    "plain": lambda id: client.start("order", id=id, connection=connection),
    "run": lambda id: asyncio.run(client.start("order", id=id, connection=connection)),
    "run-inside": lambda id: asyncio.run(in_a_coroutine(id)),
    "bridge": lambda id: async_to_sync(client.start)("order", id=id, connection=connections["default"]),
    "bridge-inside": async_to_sync(in_a_coroutine),
    "bridge-alias": async_to_sync(by_alias),
}
for name, start in WAYS.items():
    with rolled_back():
        start(f"undone-{name}")
    with transaction.atomic():
        start(f"kept-{name}")
        with rolled_back():
            start(f"undone-nested-{name}")

with rolled_back(), transaction.atomic("other"):
    client.start("order", id="kept-other", connection=connections["other"])

with transaction.atomic():
    with contextlib.suppress(outlast.UnknownWorkflowError):
        client.start("nothing", connection=connection)
    assert client.start("order", id="kept-plain", connection=connection).created is False
    assert client.signal("kept-plain", "kept", connection=connection)
    with rolled_back():
        assert client.signal("kept-plain", "undone", connection=connection)

assert client.start("order", id="kept-autocommit", connection=connection).describe().status == "pending"


async def asynchronous_view():
    handle = await client.start("order", id="kept-view", connection=connection)
    assert (await handle.describe()).status == "pending"
    await sync_to_async(connections.close_all)()


asyncio.run(asynchronous_view())
assert connection.Database.__name__ == driver
try:
    client.start("order", connection=connections["lite"])
except TypeError as error:
    print(error)
