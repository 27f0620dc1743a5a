"""The client and the cache, against a server on loopback that answers as told. tests/e2e has the real one."""

import asyncio
import json
import time
from collections import defaultdict
from contextlib import suppress
from itertools import pairwise

import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer

from outlast_operator.kube.cache import Cache
from outlast_operator.kube.client import Kind, KubernetesError, connect
from tests.support.storage import eventually


class Server:
    def __init__(self):
        self.refusals = {}
        """By plural, or under None for all."""
        self.message = "no"
        self.arrivals = []
        self.items, self.events = defaultdict(list), defaultdict(asyncio.Queue)
        self.revision, self.reply = 1, {}

    async def answer(self, request):
        plural = request.path.partition("/shop/")[2].partition("/")[0]
        self.arrivals.append((plural, time.monotonic()))
        if refusal := self.refusals.get(plural) or self.refusals.get(None):
            return web.json_response({"message": self.message}, **refusal)
        if "watch" not in request.query:
            listing = {"metadata": {"resourceVersion": str(self.revision)}, "items": self.items[plural]}
            return web.json_response(listing if request.method == "GET" else self.reply)
        response = web.StreamResponse()
        await response.prepare(request)
        while True:
            await response.write(json.dumps(await self.events[plural].get()).encode() + b"\n")

    def send(self, type, body):
        self.events["workflows"].put_nowait({"type": type, "object": body})


@pytest.fixture
def server():
    return Server()


@pytest.fixture
async def namespace(server, tmp_path):
    app = web.Application()
    app.router.add_route("*", "/{path:.*}", server.answer)
    async with TestServer(app) as listening:
        config = {
            "current-context": "test",
            "clusters": [{"name": "test", "cluster": {"server": str(listening.make_url("")).rstrip("/")}}],
            "users": [{"name": "test", "user": {"token": "secret"}}],
            "contexts": [{"name": "test", "context": {"cluster": "test", "user": "test"}}],
        }
        (tmp_path / "kubeconfig").write_text(json.dumps(config))
        async with connect("shop", str(tmp_path / "kubeconfig")) as namespace:
            yield namespace


@pytest.fixture
async def watch(namespace):
    tasks = []

    async def watch():
        queued, listed = [], asyncio.Event()
        cache = Cache(namespace, queued.append, lambda *told: None)

        async def work():
            listed.set()

        tasks.append(asyncio.create_task(cache.watch_during(work)))
        await listed.wait()
        return cache, queued

    yield watch
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)


def workflow(revision, name="orders", uid="uid-1"):
    return {"metadata": {"name": name, "uid": uid, "resourceVersion": str(revision)}}


async def ask(namespace):
    with suppress(KubernetesError):
        return await namespace.list(Kind.POD)


async def test_no_request_goes_out_before_retry_after(server, namespace):
    server.refusals[None] = {"status": 429, "headers": {"Retry-After": "1"}}
    await ask(namespace)
    server.refusals.clear()
    assert await asyncio.gather(*(ask(namespace) for _ in range(20))) == [[]] * 20
    assert server.arrivals[1][1] - server.arrivals[0][1] >= 1


@pytest.mark.parametrize("status", [401, 429, 503])
async def test_all_callers_together_back_off_from_a_server_that_turns_them_away(server, namespace, status):
    server.refusals[None] = {"status": status}
    await ask(namespace)
    asking = asyncio.gather(*(ask(namespace) for _ in range(50)))
    await eventually(lambda: len(server.arrivals) >= 3)
    server.refusals.clear()
    assert (await asking).count([]) >= 40
    assert server.arrivals[2][1] - server.arrivals[0][1] >= 0.75


async def test_a_kind_that_the_role_forbids_is_asked_for_ever_less_often_and_holds_nothing_up(server, watch):
    server.refusals["poddisruptionbudgets"] = {"status": 403}
    cache, _ = await watch()
    assert not cache.may_read(Kind.BUDGET)

    def times():
        return [at for plural, at in server.arrivals if plural == "poddisruptionbudgets"]

    await eventually(lambda: len(times()) >= 3)
    first, second = (later - earlier for earlier, later in pairwise(times()[:3]))
    assert (first >= 0.5, second >= 1) == (True, True)


async def test_a_watch_that_lags_does_not_undo_the_operators_own_write(server, namespace, watch):
    server.items["workflows"], server.reply = [workflow(1)], workflow(5)
    cache, queued = await watch()
    await namespace.merge(Kind.WORKFLOW, "orders", {})
    for body in (workflow(3), workflow(5), workflow(6, "other", "uid-2")):
        server.send("MODIFIED", body)
    await eventually(lambda: "other" in queued)
    assert (cache.get(Kind.WORKFLOW, "orders"), queued) == (workflow(5), ["orders", "other"])


async def test_a_deleted_object_stays_deleted_whichever_news_comes_late(server, namespace, watch):
    server.items["workflows"], server.reply = [workflow(1)], {"metadata": {}, "details": {"uid": "uid-1"}}
    cache, queued = await watch()
    await namespace.delete(Kind.WORKFLOW, "orders")
    server.send("MODIFIED", workflow(2))
    server.send("ADDED", workflow(3, "other", "uid-2"))
    await eventually(lambda: "other" in queued)
    assert cache.get(Kind.WORKFLOW, "orders") is None

    server.send("DELETED", workflow(5, "other", "uid-2"))
    await eventually(lambda: cache.get(Kind.WORKFLOW, "other") is None)
    server.reply = workflow(4, "other", "uid-2")
    await namespace.merge(Kind.WORKFLOW, "other", {})
    assert cache.get(Kind.WORKFLOW, "other") is None


async def test_what_changed_while_a_watch_had_expired_is_found(server, watch):
    server.items["workflows"] = [workflow(1)]
    cache, queued = await watch()
    server.items["workflows"], server.revision = [workflow(8, "other", "uid-2")], 9
    server.send("ERROR", {"code": 410})
    await eventually(lambda: "other" in queued)
    assert (cache.get(Kind.WORKFLOW, "orders"), queued) == (None, ["orders", "orders", "other"])


@pytest.mark.parametrize("status", [400, 500])
async def test_a_malformed_quantity_is_refused_by_its_field_and_value(server, namespace, status):
    server.refusals[None] = {"status": status}
    server.message = "quantities must match the regular expression '^([+-]?[0-9.]+)'"
    resources = {"requests": {"cpu": "0.5", "memory": "1e9"}, "limits": {"cpu": 1, "memory": "256MB"}}
    with pytest.raises(KubernetesError) as raised:
        await namespace.create(Kind.POD, {"spec": {"containers": [{"name": "a", "resources": resources}]}})
    field = "spec.containers[0].resources.limits.memory"
    assert str(raised.value) == f"{field}: '256MB' is not a quantity, such as 256Mi, 1G or 500m"
    assert raised.value.is_refusal
