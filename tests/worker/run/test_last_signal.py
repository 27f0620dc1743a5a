"""A run does not end on a timed-out wait while a signal for that wait has been acknowledged."""

import asyncio
import contextlib

import pytest

import outlast
from outlast._model import events as e
from outlast_store.leases.session import Session

started = []


async def next_item(style: str) -> int:
    if style == "signal":
        return await outlast.signal("item", int, timeout=0.01)
    if style == "wait_for":
        return await asyncio.wait_for(outlast.signal("item", int), 0.01)
    task = asyncio.create_task(outlast.signal("item", int))
    await asyncio.wait([task], timeout=0.01)
    if not task.done():
        raise TimeoutError
    return task.result()


@outlast.workflow
async def batcher(style: str) -> list[int]:
    items = []
    with contextlib.suppress(TimeoutError):
        while True:
            items.append(await next_item(style))
    return items


@pytest.fixture
def before_endings(monkeypatch):
    """Give it a coroutine function, to be awaited with the try's number before each commit of an ending."""

    def install(interfere):
        commit, tries = Session.commit, []

        async def interfering(session, step):
            if step.events and isinstance(step.events[-1], e.Ending):
                tries.append(step)
                await interfere(len(tries))
            return await commit(session, step)

        monkeypatch.setattr(Session, "commit", interfering)
        return tries

    return install


@pytest.mark.parametrize("style", ["signal", "wait_for", "wait"])
async def test_a_signal_that_comes_just_before_the_ending_is_read(workers, client, before_endings, style):
    async def interfere(number):
        if number <= 2:
            await client.handle("r").signal("item", number)

    before_endings(interfere)
    await workers.start(batcher)
    handle = await client.start(batcher, style, "r")
    assert await handle.result() == [1, 2]
    assert (await handle.describe()).unread_signals == ()


async def test_an_attempt_in_flight_goes_on_when_the_ending_is_refused(workers, client, before_endings):
    release = asyncio.Event()
    started.clear()

    @outlast.activity(at_most_once=True)
    async def slow() -> str:
        started.append(True)
        await client.handle("r").signal("begun")
        await release.wait()
        return "done"

    @outlast.workflow
    async def busy() -> str:
        work = asyncio.create_task(slow())
        await outlast.signal("begun")
        try:
            await outlast.signal("item", timeout=0.01)
        except TimeoutError:
            work.cancel()
            await asyncio.sleep(0)
            return "gave up"
        return await work

    async def interfere(number):
        if number == 1:
            await client.handle("r").signal("item")
            release.set()

    before_endings(interfere)
    await workers.start(busy)
    assert await (await client.start(busy, None, "r")).result() == "done"
    assert started == [True]


@outlast.workflow
async def window() -> int:
    seen = 0
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(0.05):
            while True:
                await outlast.signal("item")
                seen += 1
    return seen


async def test_a_deadline_holds_under_a_stream_of_signals(workers, client, before_endings):
    """A signal is sent ahead of every try. After a refusal, it has to wait for the outcome."""
    sends = []

    async def interfere(number):
        sends.append(asyncio.create_task(client.handle("r").signal("item")))
        await asyncio.wait(sends, timeout=None if number == 1 else 0.05)

    before_endings(interfere)
    await workers.start(window)
    seen = await (await client.start(window, None, "r")).result()
    outcomes = await asyncio.gather(*sends, return_exceptions=True)
    assert seen == outcomes.count(True) >= 1
    assert isinstance(outcomes[-1], outlast.RunEndedError)


async def test_senders_that_cannot_wait_do_not_keep_a_run_from_ending(workers, client, sql, before_endings):
    async def interfere(number):
        await client.signal("r", "item", connection=sql)

    tries = before_endings(interfere)
    await workers.start(window)
    handle = await client.start(window, None, "r")
    assert await handle.result() == len(tries) - 1
    (left,) = (await handle.describe()).unread_signals
    assert (left.count, left.why) == (1, "run_ended")


ask = outlast.Channel("ask", int, reply=int)


@outlast.workflow
async def answers_until_idle() -> None:
    async for message in outlast.inbox(ask, idle=0.01):
        message.reply(-message.payload)


async def test_a_request_that_comes_just_before_an_idle_ending_is_answered(workers, client, before_endings):
    async def interfere(number):
        if number <= 2:
            with contextlib.suppress(TimeoutError):
                await client.handle("r").request(ask, number, key=str(number), timeout=0)

    tries = before_endings(interfere)
    await workers.start(answers_until_idle)
    handle = await client.start(answers_until_idle, id="r")
    await handle.result()
    assert [await handle.request(ask, n, key=str(n)) for n in (1, 2)] == [-1, -2]
    assert len(tries) == 3
