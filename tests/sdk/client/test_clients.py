"""The three clients do the same."""

import asyncio
import inspect
from collections.abc import Iterator
from datetime import timedelta
from decimal import Decimal

import pytest

import outlast
from outlast_store import DirectClient
from tests.support import shop
from tests.support.gateway import TOKEN
from tests.support.shop import Order, Receipt, Verdict
from tests.support.storage import deploy
from tests.support.workers import reaches


class InThread:
    """Makes a blocking client or handle awaitable, so that it does not block the gateway's event loop."""

    def __init__(self, blocking):
        self._blocking = blocking

    def __getattr__(self, name):
        member = getattr(self._blocking, name)

        async def call(*args, **kwargs):
            return self._wrapped(await asyncio.to_thread(member, *args, **kwargs))

        async def stream(*args, **kwargs):
            items = member(*args, **kwargs)
            assert isinstance(items, Iterator)
            for item in await asyncio.to_thread(list, items):
                yield item

        if name == "handle":
            return lambda *args: InThread(member(*args))
        return stream if name in ("runs", "reviews", "events") else call if callable(member) else member

    def _wrapped(self, value):
        if isinstance(value, list):
            return list(map(self._wrapped, value))
        return InThread(value) if isinstance(value, outlast.SyncRunHandle) else value


@pytest.fixture(params=["Client", "SyncClient", "DirectClient"])
async def client(request, database_url, schema, http):
    if request.param == "SyncClient":
        with outlast.SyncClient(str(http.base_url), TOKEN) as client:
            yield InThread(client)
    elif request.param == "Client":
        async with outlast.Client(str(http.base_url), TOKEN) as client:
            yield client
    else:
        async with DirectClient(database_url, schema=schema, actor="admin") as client:
            yield client


async def test_results_signals_and_reviews(client, shop_worker):
    assert await client.run(shop.buy, Order("tea", 2)) == Receipt("tea", Decimal("5.00"))
    by_name = await client.start("buy", Order("tea"), "..")
    assert await by_name.result() == {"item": "tea", "total": "2.50"}
    assert await client.handle("..", shop.buy).result() == Receipt("tea", Decimal("2.50"))
    assert (by_name.created, (await client.start(shop.buy, Order("tea"), "..")).created) == (True, False)
    assert len([event async for event in by_name.events()]) == 4

    asking = await client.start(shop.ask, id="a/b é?")
    await reaches(asking, "waiting")
    assert await asking.state() == {"stage": "asking"}
    with pytest.raises(TimeoutError, match="still waiting"):
        await asking.result(timeout="10ms")
    await asking.signal("verdict", Verdict(True))
    assert await asking.result() is True

    items = await client.signal_with_start(shop.collect, 2, id="items", signal="item", payload=1, key="é")
    assert not await items.signal("item", 1, key="é")
    assert await items.signal("item")
    assert await items.result() == [1, None]

    refund = await client.start(shop.refund, 900)
    await reaches(refund, "waiting")
    (review,) = [review async for review in client.reviews(run_id=refund.id)]
    await refund.deny(review.id, "too much")
    assert await refund.result() == "False by admin: too much"


async def test_json_data_stands_for_a_typed_input(client, shop_worker):
    assert await client.run(shop.buy, {"item": "tea", "count": 2}) == Receipt("tea", Decimal("5.00"))
    with pytest.raises(outlast.CodecError, match=r"^input\.item: Field required"):
        await client.start(shop.buy, {"count": 2})
    with pytest.raises(outlast.CodecError, match=r"^input\[1\]: this key would be read back as text"):
        await client.start(shop.buy, {"item": "tea", 1: 2})


async def test_refusals_failures_and_steering(client, shop_worker):
    with pytest.raises(outlast.UnknownWorkflowError):
        await client.start("sell")
    with pytest.raises(outlast.RunNotFoundError):
        await client.handle("nothing").result()
    with pytest.raises(outlast.InvalidInputError) as invalid:
        await client.start("buy", {"item": 7})
    assert invalid.value.field == "input.item"
    with pytest.raises(TypeError, match="no option 'dealy'"):
        await client.start("buy", dealy=1)

    shop.OUTAGES.add("tea")
    failing = await client.start(shop.buy, Order("tea"), "a")
    with pytest.raises(outlast.RunFailedError, match="no price for tea"):
        await failing.result()
    with pytest.raises(outlast.ConflictError, match="another input"):
        await client.start(shop.buy, Order("jam"), "a")
    shop.OUTAGES.clear()
    await failing.retry()
    assert (await failing.result()).item == "tea"

    asking = await client.start(shop.ask)
    waiting = await reaches(asking, "waiting")
    await asking.pause()
    with pytest.raises(outlast.StaleRevisionError):
        await asking.terminate(revision=waiting.revision)
    await asking.resume()
    await asking.cancel("not needed")
    with pytest.raises(outlast.RunCancelledError):
        await asking.result()
    assert [action.action for action in await asking.actions()] == ["pause", "resume", "cancel"]


async def test_batches_and_listing(client, store):
    await deploy(store, input_schema={"type": "integer"})
    ids = [f"n{number}" for number in range(205)]
    handles = await client.start_many(
        "order", range(205), ids, metadata={"lot": "x"}, delay=timedelta(hours=1)
    )
    assert [handle.id for handle in handles] == ids
    with pytest.raises(outlast.BatchRefusedError, match=r"1 of 2 .* index 0: input") as refused:
        await client.start_many("order", ["one", 2], ["bad", "good"])
    assert refused.value.outcomes[1].id == "good"
    assert sorted([run.id async for run in client.runs(metadata={"lot": "x"})]) == sorted(ids)
    assert len([run async for run in client.runs(workflow="order", limit=201)]) == 201
    assert [(await client.workflow("order")).versions[0].open_runs, len(await client.workflows())] == [206, 1]
    with pytest.raises(TimeoutError, match="no worker has loaded"):
        await handles[0].result(0)


@pytest.mark.parametrize(
    ("asynchronous", "blocking"),
    [(outlast.Client, outlast.SyncClient), (outlast.RunHandle, outlast.SyncRunHandle)],
)
def test_the_blocking_surface_is_the_asyncio_one(asynchronous, blocking):
    def surface(kind):
        methods = inspect.getmembers(kind, inspect.isfunction)
        return {name: inspect.signature(method).parameters for name, method in methods if name[0] != "_"}

    assert surface(blocking) == surface(asynchronous)


async def test_a_direct_start_and_signal_join_the_callers_transaction(database_url, schema, sql, shop_worker):
    async with DirectClient(database_url, schema=schema) as client:
        undone = sql.transaction()
        await undone.start()
        handle = await client.start(shop.collect, 1, "a", connection=sql)
        await undone.rollback()
        with pytest.raises(outlast.RunNotFoundError):
            await handle.describe()
        async with sql.transaction():
            handle = await client.start(shop.collect, 1, "a", connection=sql)
            await client.signal("a", "item", "both", connection=sql)
        assert await handle.result() == ["both"]
