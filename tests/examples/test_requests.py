import asyncio

import pytest

import outlast


async def test_a_cart_keeps_its_total_over_a_night_and_charges_once(simulation, example):
    shop = example("cart")
    assert await simulation.request("ada", shop.add, shop.Item("mug", 2), start=shop.cart) == 1600
    cart = simulation.get("ada")
    with pytest.raises(outlast.RequestRefusedError, match="we do not sell 'pony'"):
        await cart.request(shop.add, shop.Item("pony"))
    with pytest.raises(outlast.InvalidInputError, match="count"):
        await cart.request("add", {"name": "mug", "count": 0})
    await simulation.skip("8h")
    assert cart.generation == 16
    assert await cart.request(shop.add, shop.Item("kettle")) == 6500
    assert [await cart.request(shop.checkout, key="click") for _ in range(2)] == [6500, 6500]
    assert cart.status == "completed"
    assert shop.ledger.entries() == [("charged", {"cents": 6500})]


async def test_transfers_at_once_never_overdraw_and_lose_no_cent(simulation, example):
    bank = example("account")
    ada = await simulation.start(bank.account, 500, id="ada")
    order = bank.Transfer("ada", "bo", 200)
    runs = await asyncio.gather(*(simulation.start(bank.transfer, order) for _ in range(3)))
    assert [await run.result() for run in runs[:2]] == [200, 400]
    assert runs[2].error.cause.message == "the balance is only 100"

    await simulation.get("bo").cancel()
    with pytest.raises(outlast.RunFailedError, match='run "bo" has ended'):
        await simulation.run(bank.transfer, bank.Transfer("ada", "bo", 100))
    assert await ada.request(bank.deposit, 1) == 101


async def test_a_burst_of_edits_is_one_build_and_each_editor_is_told(simulation, example):
    search = example("debounce")
    indexer = await simulation.start(search.indexer)
    for page in ("home", "about", "home"):
        await indexer.signal(search.edited, page)
        await simulation.skip("50s")
    assert simulation.calls() == []
    assert await indexer.request(search.edited, "news") == 1
    assert await indexer.request(search.edited, "home") == 2
    assert [details["pages"] for _, details in search.ledger.entries()] == [
        ["about", "home", "news"],
        ["home"],
    ]
    assert indexer.warnings == ()
