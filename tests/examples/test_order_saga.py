import pytest

import outlast

KETTLE = {"item": "kettle", "cents": 4900, "address": "1 Main St"}


@pytest.fixture
def saga(example):
    return example("order_saga")


def done(saga):
    return [what for what, _ in saga.ledger.entries()]


async def test_a_packed_order_is_shipped(simulation, saga):
    simulation.fail(saga.charge, ConnectionError("the bank is down"), times=2)
    run = await simulation.start(saga.place_order, KETTLE)
    await simulation.skip("1d")
    assert run.state == "waiting for the warehouse"
    await run.crash()
    await run.signal("packed")
    assert await run.result() == saga.Receipt(payment="run-1~fdf7ebe2~1", parcel="run-1~fdf7ebe2~4")
    assert done(saga) == ["reserved", "charged", "shipped"]


async def test_a_declined_card_releases_the_stock(simulation, saga):
    with pytest.raises(outlast.RunFailedError, match="CardDeclinedError"):
        await simulation.run(saga.place_order, KETTLE | {"cents": 100_001})
    assert (done(saga), len(simulation.calls(saga.charge))) == (["reserved", "released"], 1)


@pytest.mark.parametrize("cancel", [False, True])
async def test_an_order_that_is_never_packed_is_undone_newest_first(simulation, saga, cancel):
    run = await simulation.start(saga.place_order, KETTLE)
    if cancel:
        await run.cancel()
    with pytest.raises(outlast.RunFailedError, match="Cancelled" if cancel else "TimeoutError"):
        await run.result()
    assert done(saga) == ["reserved", "charged", "refunded", "released"]
