"""An activity cannot stop the event loop of the test, as it cannot stop a worker."""

import asyncio

import pytest

import outlast
from outlast.testing import Simulation


@outlast.activity
async def stops(later: bool) -> str:
    loop = asyncio.get_running_loop()
    if later:
        loop.call_soon(loop.stop)
    else:
        loop.stop()
    await asyncio.sleep(0)
    return "went on"


@outlast.workflow
async def stopping(later: bool) -> str:
    return await stops(later)


async def simulate(workflow, *input):
    async with Simulation() as simulation:
        return await simulation.run(workflow, *input)


@pytest.mark.parametrize("later", [False, True])
def test_the_call_is_ignored_by_name(later, caplog):
    assert asyncio.run(simulate(stopping, later)) == "went on"
    assert "loop.stop() is ignored" in caplog.text


def test_an_activitys_own_loop_still_ends_after_a_simulation_on_it():
    @outlast.activity(timeout=30, retry=outlast.Retry(max_attempts=1))
    def simulates() -> str:
        return asyncio.run(simulate(stopping, False))

    @outlast.workflow
    async def outer() -> str:
        return await simulates()

    assert asyncio.run(simulate(outer)) == "went on"
