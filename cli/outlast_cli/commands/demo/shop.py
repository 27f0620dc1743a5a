"""The demo's workflow. The demo copies this file to a folder of its own, and edits it there."""

import asyncio
import os
from pathlib import Path

import outlast


@outlast.activity
def charge(order: str) -> None:
    with Path(os.environ["DEMO_LEDGER"]).open("a") as ledger:
        print(order, file=ledger)


@outlast.activity
async def ship(order: str, carrier: str) -> str:
    await asyncio.sleep(2)
    return f"{order} shipped by {carrier}"


@outlast.workflow
async def checkout(order: str) -> str:
    await charge(order)
    await outlast.signal("approval")
    return await ship(order, "post")
