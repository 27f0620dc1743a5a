from pathlib import Path

import outlast


@outlast.activity(retry=outlast.Retry(max_attempts=3, initial=0))
async def charge(card: str) -> str:
    if card == "stolen" or Path("outage").exists():
        raise ConnectionError("the payment provider does not answer")
    return "paid"


@outlast.workflow
async def payment(card: str) -> str:
    return await charge(card)


@outlast.workflow(snapshot_threshold=4)
async def checkout(card: str) -> str:
    await outlast.sleep(0.01)
    paid = await charge(card)
    await outlast.signal("go")
    return paid


@outlast.activity
async def offer(price: str) -> str:
    return f"offered {price}"


@outlast.workflow
async def quote() -> str:
    offered = await offer(Path("price").read_text())  # outlast: ignore
    await outlast.signal("accepted")
    return offered
