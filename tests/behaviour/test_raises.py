"""An error that an activity declares reaches the workflow as its class, with its fields."""

from dataclasses import dataclass
from datetime import date
from decimal import Decimal

import pytest

import outlast

ONCE = outlast.Retry(max_attempts=1)
mended = set()


@dataclass(frozen=True)
class OutOfStock(Exception):
    item: str
    back_on: date


class Declined(outlast.NonRetryableError):
    def __init__(self, *, name, amount):
        super().__init__(f"{name} cannot pay")
        self.name, self.amount = name, amount


@outlast.activity(raises=[OutOfStock], retry=outlast.Retry(max_attempts=2, initial=0.01))
def reserve(item: str) -> str:
    if item in mended:
        return item
    raise OutOfStock(item, date(2030, 1, outlast.activity_info().attempt))


@outlast.activity(raises=[Declined])
async def refund(name: str) -> None:
    raise Declined(name=name, amount=Decimal("1.50"))


@outlast.workflow
async def order() -> list[str]:
    seen = []
    try:
        async with outlast.saga():
            outlast.compensation(refund, "ann")
            await reserve("tea")
    except OutOfStock as error:
        seen.append(f"{error.item} {error.back_on:%d} {error.type}")
    await outlast.sleep("1h")
    outlast.compensation(refund, "bob")
    (failure,) = await outlast.compensate_all()
    return [*seen, f"{isinstance(failure, Declined)} {failure.name} {failure.amount * 2} {failure}"]


async def test_the_last_attempts_error_passes_through_sagas_and_replays(platform):
    assert await platform.run(order) == ["tea 02 OutOfStock", "True bob 3.00 bob cannot pay"]


@outlast.workflow
async def careless(item: str) -> str:
    return await reserve(item)


async def test_a_run_that_it_fails_reads_as_any_other_and_can_be_retried(platform):
    mended.clear()
    run = await platform.start(careless, "jam")
    error = await run.failure()
    assert (error.type, error.cause.type, error.cause.raised) == ("ActivityError", "OutOfStock", "")
    assert "raise OutOfStock" in error.cause.traceback and "await reserve" in error.traceback
    mended.add("jam")
    assert [step.name for step in (await run.retry()).again] == ["reserve"]
    assert await run.result() == "jam"
    with pytest.raises(outlast.RunFailedError, match="activity reserve failed: OutOfStock"):
        await platform.run(careless, "oil")
