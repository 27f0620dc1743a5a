"""Signals from callers and from other runs, and reviews."""

import asyncio

import pytest

import outlast
from outlast._model import events as e
from tests.support.platforms import ACTOR


@outlast.workflow
async def receiver() -> int:
    return await outlast.signal("n", int)


@outlast.workflow(signals={"n": int})
async def late_receiver() -> int:
    await outlast.sleep("1h")
    return await outlast.signal("n")


@outlast.workflow
async def sender(message: tuple[str, int | str]) -> str:
    try:
        await outlast.send_signal(message[0], "n", message[1])
    except outlast.SignalError as error:
        return f"{error.type}: {error.message}"
    return "sent"


async def test_signals_are_read_oldest_first_and_wait_until_asked_for(platform):
    @outlast.workflow
    async def reader() -> list[int]:
        await outlast.sleep("1h")
        return [await outlast.signal(name, int) for name in "baab"]

    run = await platform.start(reader)
    for payload, name in enumerate("aabb"):
        await run.signal(name, payload)
    assert await run.result() == [2, 0, 1, 3]


async def test_signals_keep_their_order_across_names(platform):
    @outlast.workflow
    async def listener() -> list[str]:
        await outlast.sleep("1h")
        received = []

        async def listen(name):
            while True:
                received.append(await outlast.signal(name, str))

        await asyncio.wait([asyncio.create_task(listen(name)) for name in "ab"], timeout=3600)
        return received

    run = await platform.start(listener)
    for payload in ("a1", "b1", "a2"):
        await run.signal(payload[0], payload)
    assert await run.result() == ["a1", "b1", "a2"]


async def test_a_cancelled_wait_leaves_its_signal_unread(platform):
    @outlast.workflow
    async def either() -> list[str]:
        await outlast.sleep("1h")
        waits = [asyncio.create_task(outlast.signal(name, str)) for name in "ab"]
        (first,), (other,) = await asyncio.wait(waits, return_when=asyncio.FIRST_COMPLETED)
        other.cancel()
        return [first.result(), await outlast.signal("a", str)]

    run = await platform.start(either)
    await run.signal("b", "early")
    await run.signal("a", "late")
    assert await run.result() == ["early", "late"]


async def test_a_signal_beats_its_timeout_only_if_it_comes_in_time(platform):
    @outlast.workflow
    async def racing() -> str:
        try:
            winner = await outlast.signal("go", str, timeout="2h")
        except TimeoutError as error:
            winner = str(error)
        await outlast.sleep("1d")
        return winner

    early, late = [await platform.start(racing) for _ in range(2)]
    for run in (early, late):
        await platform.skip("90m")
        await run.signal("go", "signal")
    assert [await early.result(), await late.result()] == ["signal", "no signal 'go' came within 7200s"]


@pytest.mark.parametrize("workflow", [receiver, late_receiver], ids=["awaited", "declared"])
async def test_a_payload_that_does_not_fit_is_refused_and_the_run_waits_on(platform, workflow):
    run = await platform.start(workflow, id="r")
    await run.reaches("waiting")
    with pytest.raises(outlast.InvalidInputError):
        await run.signal("n", "many")
    refusal = await platform.run(sender, ("r", "many"))
    assert refusal.startswith("InvalidInputError: payload: ") and "integer" in refusal
    assert await platform.run(sender, ("r", 2)) == "sent"
    assert await run.result() == 2


async def test_a_run_that_has_ended_or_does_not_exist_takes_no_signal(platform):
    run = await platform.start(receiver, id="r")
    await run.signal("n", 1)
    await run.result()
    with pytest.raises(outlast.RunEndedError):
        await run.signal("n", 2)
    assert await platform.run(sender, ("r", 2)) == 'RunEndedError: run "r" has ended'
    assert await platform.run(sender, ('né"e', 2)) == 'RunNotFoundError: there is no run "né\\"e"'


async def test_a_childs_signal_reaches_its_parent_before_its_result(platform):
    @outlast.workflow
    async def parent() -> list[bool | str]:
        progress = asyncio.create_task(outlast.signal("n"))
        return [await sender((outlast.info().run_id, 1)), progress.done()]

    assert await platform.run(parent) == ["sent", True]


@outlast.workflow
async def careful() -> str:
    decision = await outlast.review({"cents": 5}, timeout="1d")
    return f"{bool(decision)} {decision.by} {decision.reason} {decision.at >= outlast.info().started_at}"


@pytest.mark.parametrize("approved", [True, False])
async def test_a_review_is_decided_once(platform, approved):
    run = await platform.start(careful)
    await run.reaches("waiting")
    await run.decide(approved, "because")
    with pytest.raises(outlast.ConflictError):
        await run.decide(not approved)
    assert await run.result() == f"{approved} {ACTOR} because True"


async def test_a_review_expires(platform):
    run = await platform.start(careful)
    error = await run.failure()
    assert (error.type, error.message) == ("TimeoutError", "review was not decided within 86400s")
    assert isinstance((await run.history())[-2], e.EffectElapsed)
    with pytest.raises(outlast.ConflictError):
        await run.decide(True)
