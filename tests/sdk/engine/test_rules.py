"""A journal keeps the rules that it was begun under, to its end."""

import asyncio

import pytest

import outlast
from outlast._model.rules import FIRST_RULES
from outlast.testing import Simulation


@outlast.activity
async def key() -> str:
    return outlast.activity_info().idempotency_key


@outlast.workflow
async def observant() -> list[object]:
    began, closed = outlast.now(), []

    async def pages():
        try:
            yield
        finally:
            closed.append(True)

    async for _ in pages():
        break
    await outlast.sleep(1.0004)
    return [(outlast.now() - began).total_seconds(), closed, len(asyncio.all_tasks()), await key()]


@pytest.mark.parametrize("crash", [False, True])
async def test_a_run_under_the_first_rules_behaves_as_release_0_1_0_did(monkeypatch, crash):
    monkeypatch.setattr("outlast._memory.platform.LATEST_RULES", FIRST_RULES)
    with Simulation(crash=crash) as simulation:
        assert await simulation.run(observant) == [1.0, [], 0, "run-1~1"]


async def test_a_reused_run_id_gets_new_idempotency_keys():
    @outlast.workflow
    async def pay() -> str:
        return await key()

    first, second = [(await outlast.execute(pay, id="order-1")).result for _ in range(2)]
    assert first != second
