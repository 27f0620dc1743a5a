"""Cancels and run timeouts, and how they reach children."""

import asyncio
import contextlib

import pytest

import outlast
from outlast._model import events as e
from tests.support.probe import executed, step, steps
from tests.support.storage import eventually


async def test_a_cancel_stops_the_activity_compensates_and_cascades(platform):
    run = await platform.start(steps, ["undo", "child gated"], id="p")
    await eventually(lambda: executed["gated"])
    await run.cancel()
    await run.cancel()
    with pytest.raises(outlast.RunCancelledError):
        await run.result()
    await platform.get("p~0").reaches("cancelled")
    await eventually(lambda: executed["stopped gated"])
    assert executed == {"gated": 1, "stopped gated": 1, "undo": 1}
    assert sum(isinstance(event, e.CancelRequested) for event in await run.history()) == 1


async def test_a_cancel_cascades_to_all_but_detached_children(platform):
    @outlast.workflow
    async def parent() -> None:
        if outlast.info().generation == 0:
            await outlast.start_child(steps, ["signal"], id="earlier generation")
            outlast.continue_as_new()
        await outlast.start_child(steps, ["signal"], id="unawaited")
        try:
            await (await outlast.start_child(steps, ["signal"], id="detached", detached=True))
        finally:
            await outlast.start_child(steps, ["a"], id="made during the cascade")

    run = await platform.start(parent)
    await platform.get("detached").reaches("waiting")
    await run.cancel()
    for id in ("earlier generation", "unawaited", "made during the cascade"):
        await platform.get(id).reaches("cancelled")
    await platform.skip(0)
    assert (await platform.get("detached").describe()).status == "waiting"
    assert (await platform.get("earlier generation").describe()).error.message == "its parent was cancelled"
    assert not executed


async def test_a_child_that_is_cancelled_before_it_began_runs_no_code(platform):
    @outlast.workflow
    async def parent() -> None:
        await (await outlast.start_child(steps, ["undo", "a"], id="child")).cancel()

    await platform.run(parent)
    child = platform.get("child")
    assert (await child.failure()).message == "its parent cancelled it"
    assert [type(event) for event in await child.history()] == [e.RunStopped]
    assert not executed


async def test_a_timeout_around_a_child_cancels_it(platform):
    @outlast.workflow
    async def parent() -> None:
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(steps(["signal"]), 3600)

    await platform.run(parent, id="p")
    assert (await platform.get("p~1").failure()).message == "its parent cancelled it"


async def test_a_run_that_swallows_a_cancel_leaves_its_later_children_running(platform):
    @outlast.workflow
    async def tidy() -> None:
        try:
            await outlast.sleep("1d")
        except asyncio.CancelledError:
            await outlast.start_child(steps, ["a"], id="cleanup")

    run = await platform.start(tidy)
    await run.reaches("waiting")
    await run.cancel()
    await run.reaches("completed")
    assert await platform.get("cleanup").result() == ["A"]


async def test_a_swallowed_cancel_does_not_keep_the_next_generation_from_being_cancelled(platform):
    @outlast.workflow
    async def stubborn() -> None:
        try:
            await outlast.signal("never")
        finally:
            if outlast.info().generation == 0:
                outlast.continue_as_new()

    run = await platform.start(stubborn)
    for generation in (0, 1):
        await run.reaches("waiting", generation=generation)
        await run.cancel()
    await run.reaches("cancelled", generation=1)


async def test_a_run_timeout_compensates_cascades_and_fails(platform):
    @outlast.workflow(timeout="2h")
    async def slow() -> None:
        await outlast.start_child(steps, ["signal"], id="child")
        await steps.fn(["undo", "signal"])

    run = await platform.start(slow)
    await platform.skip("1h")
    assert (await run.describe()).status == "waiting"
    await platform.skip("1h")
    assert (await run.reaches("failed")).error.type == "RunTimeout"
    await platform.get("child").reaches("cancelled")
    assert executed == {"undo": 1}


async def test_a_run_timeout_counts_over_all_generations_and_applies_to_a_child(platform):
    @outlast.workflow(timeout="150m")
    async def hourly() -> None:
        await step("tick")
        await outlast.sleep("1h")
        if outlast.info().generation < 5:
            outlast.continue_as_new()

    @outlast.workflow
    async def parent() -> None:
        await hourly()

    assert (await (await platform.start(parent)).failure()).cause.type == "RunTimeout"
    assert executed == {"tick": 3}


async def test_a_swallowed_run_timeout_also_ends_the_next_generation(platform):
    @outlast.workflow(timeout="1h")
    async def stubborn() -> None:
        try:
            await outlast.sleep("1d")
        finally:
            if outlast.info().generation == 0:
                outlast.continue_as_new()

    run = await platform.start(stubborn)
    assert (await run.failure()).type == "RunTimeout"
    assert (await run.describe()).generation == 1
