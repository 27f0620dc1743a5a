"""Routes that start runs, tested against a simulation's clients; and one activity alone."""

import asyncio
from dataclasses import dataclass

import httpx
import pytest
from fastapi import FastAPI
from fastapi.testclient import TestClient

import outlast
from outlast.testing import StuckError

total = outlast.Channel("total", int, reply=int)


@dataclass
class Order:
    cents: int


@outlast.activity
def charge(cents: int) -> str:
    return f"{cents} for {outlast.activity_info().metadata.get('tenant')}"


@outlast.workflow(signals={"ship": bool})
async def buy(order: Order) -> str:
    paid = await charge(order.cents)
    await outlast.signal("ship", bool)
    await outlast.sleep("1d")
    return paid


def shop(simulation):
    app, client, blocking = FastAPI(), simulation.client(), simulation.sync_client()

    @app.post("/orders/{id}")
    async def place(id: str, order: Order):
        handle = await client.start(buy, order, id, metadata={"tenant": "ann"}, connection=object())
        return (await handle.describe()).to_dict()

    @app.post("/orders/{id}/ship")
    def ship(id: str):
        return blocking.handle(id).signal("ship", True, key="once")

    return app


def check_placed(reply):
    run = reply.json()
    assert (run["status"], run["input"], run["metadata"]) == ("waiting", {"cents": 5}, {"tenant": "ann"})


async def test_routes_on_the_tests_own_loop_and_in_threads(simulation):
    async with httpx.AsyncClient(
        transport=httpx.ASGITransport(shop(simulation)), base_url="http://shop"
    ) as web:
        for reply in await asyncio.gather(*(web.post(f"/orders/{id}", json={"cents": 5}) for id in "aab")):
            assert reply.status_code == 200
        check_placed(await web.post("/orders/a", json={"cents": 5}))
        assert [(await web.post("/orders/a/ship")).json() for _ in range(2)] == [True, False]
    assert await simulation.get("a").result() == "5 for ann"
    assert len(simulation.calls(charge)) == 2


def test_routes_with_a_new_loop_for_each_request(simulation):
    simulation.stub(charge, returns="stubbed", takes="1m")
    web = TestClient(shop(simulation))
    assert web.post("/orders/a", json={"cents": 5}).json()["status"] == "running"
    web.post("/orders/a/ship")
    assert simulation.sync_client().handle("a", buy).result() == "stubbed"


async def test_a_blocking_test_client_in_an_async_test(simulation):
    await simulation.start(buy, Order(1))
    check_placed(TestClient(shop(simulation)).post("/orders/a", json={"cents": 5}))
    await simulation.get("a").signal("ship", True)
    assert await simulation.get("a").result() == "5 for ann"


async def test_waits_pass_in_virtual_time(simulation):
    client, began = simulation.client(), simulation.now
    handle = await client.start(buy, Order(1), delay="1h")
    with pytest.raises(TimeoutError, match="still pending"):
        await handle.result("30m")
    with pytest.raises(StuckError, match="waits for signal ship"):
        await handle.result()
    assert (simulation.calls(charge)[0].at - began).seconds == 3600
    await handle.cancel()
    with pytest.raises(outlast.RunCancelledError):
        await handle.result()
    with pytest.raises(outlast.RunFailedError, match="RunTimeout"):
        await client.run(buy, Order(1), timeout="1h")


async def test_refusals_are_those_of_the_gateway(simulation):
    client = simulation.client()
    with pytest.raises(outlast.UnknownWorkflowError):
        await client.start("buy", {"cents": 1})
    handle = await client.start(buy, Order(1), "a", metadata={"n": 1})
    assert (handle.created, (await client.start("buy", {"cents": 1}, "a")).created) == (True, False)
    for refusal, call in [
        (outlast.ConflictError, client.start(buy, Order(2), "a")),
        (outlast.InvalidInputError, client.start("buy", {"cents": "x"})),
        (
            outlast.InvalidInputError,
            client.signal_with_start(buy, Order(1), id="b", signal="ship", payload=[]),
        ),
        (outlast.RunNotFoundError, client.handle("b").describe()),
        (NotImplementedError, handle.pause()),
    ]:
        with pytest.raises(refusal):
            await call
    assert [run.id async for run in client.runs(status="waiting", metadata={"n": "1"})] == ["a"]
    assert [run async for run in client.runs(metadata={"n": "2"})] == []


async def test_requests_reviews_and_a_client_inside_an_activity(simulation):
    client = simulation.client()

    @outlast.workflow
    async def counter() -> bool:
        async for message in outlast.inbox(total, idle="1h"):
            await outlast.sleep("1m")
            message.reply(message.payload + 1)
        return bool(await outlast.review("close it?"))

    @outlast.activity
    async def nested() -> str:
        return (await client.start(buy, Order(1), "inner")).id

    simulation.register(counter)
    assert await client.handle("c").request(total, 1, start=counter) == 2
    await simulation.skip("1h")
    (review,) = [review async for review in client.reviews()]
    await client.handle("c").approve(review.id)
    assert await client.handle("c").result() is True
    assert simulation.get(await simulation.attempt(nested)()).status == "waiting"


async def test_one_activity_alone_with_its_resource_replaced(simulation):
    @outlast.resource
    def stock():
        raise AssertionError("it must not be opened")
        yield

    @outlast.activity
    def count(item: str) -> int:
        outlast.heartbeat()
        return stock.get()[item]

    simulation.stub(stock, returns={"tea": 2})
    assert await simulation.attempt(count)("tea") == 2
    with pytest.raises(KeyError, match="jam") as raised:
        await simulation.attempt(count)(item="jam")
    assert raised.traceback[-1].name == "count" and len(simulation.calls(count)) == 2
    with pytest.raises(outlast.CodecError, match="item"):
        await simulation.attempt(count)(1)
    assert await simulation.attempt(charge, metadata={"tenant": "bo"})(3) == "3 for bo"


async def test_a_workflow_continues_only_as_itself(simulation):
    @outlast.workflow
    async def countdown(left: int) -> int:
        if left:
            countdown.continue_as_new(left=left - 1)
        buy.continue_as_new(Order(1))

    run = await simulation.start(countdown, 2)
    assert run.generation == 2 and "a run of countdown cannot continue as buy" in run.error.message
