"""A WSGI application whose clients are made, and used, before gunicorn forks its workers."""

import atexit
import json
import os

import psutil
from asgiref.sync import async_to_sync

import outlast
from outlast_store import DirectClient

blocking = outlast.SyncClient(os.environ["GATEWAY"])
atexit.register(blocking.close)
async_clients = {
    "Client": outlast.Client(os.environ["GATEWAY"]),
    "DirectClient": DirectClient(os.environ["DATABASE"], schema=os.environ["SCHEMA"]),
}


@async_to_sync
async def order_with(client, customer):
    return await (await client.start("order", customer, id=customer)).describe()


def order(kind, customer):
    if kind == "SyncClient":
        return blocking.start("order", customer, id=customer).describe()
    return order_with(async_clients[kind], customer)


for kind in ("SyncClient", *async_clients):
    order(kind, f"warm-up-{kind}")


def application(environ, start_response):
    _, kind, customer = environ["PATH_INFO"].split("/")
    run = order(kind, customer)
    start_response("200 OK", [])
    reply = {"input": json.loads(bytes(run.input)), "pid": os.getpid(), "files": psutil.Process().num_fds()}
    return [json.dumps(reply).encode()]
