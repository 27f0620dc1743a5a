"""Queueing for `max_concurrent`."""

import asyncio
import threading

import outlast
from tests.support.probe import executed, open_gate, step
from tests.support.storage import eventually


async def test_two_activities_over_one_function_keep_their_own_limits(platform):
    narrow, wide = (outlast.activity(max_concurrent=n)(step.fn) for n in (1, 3))

    @outlast.workflow
    async def both() -> None:
        calls = [
            each.options(timeout=600)(name) for each, name in [(narrow, "gated 1"), (wide, "gated 3")] * 4
        ]
        await asyncio.gather(*calls, step.options(timeout=600)("last"))

    run = await platform.start(both)
    await eventually(lambda: executed["last"])
    assert executed == {"gated 1": 1, "gated 3": 3, "last": 1}
    open_gate("gated 1"), open_gate("gated 3")
    await run.result()


async def test_runs_take_turns_at_a_limit(platform):
    order = []

    @outlast.activity(max_concurrent=1)
    async def narrow(name: str) -> None:
        order.append(name)
        await step.fn("gated")

    @outlast.workflow
    async def wide(name: str) -> None:
        await asyncio.gather(*(narrow(name) for _ in range(3)), step(name))

    runs = []
    for name in "ab":
        runs.append(await platform.start(wide, name))
        await eventually(lambda: executed[name])  # noqa: B023
    open_gate("gated")
    for run in runs:
        await run.result()
    assert "".join(order) == "aababb"


async def test_a_deadline_passes_while_a_call_queues(platform):
    narrow = outlast.activity(max_concurrent=1)(step.fn)

    @outlast.workflow
    async def impatient() -> list[str]:
        holder = asyncio.create_task(narrow("gated"))
        await step("first")
        try:
            await narrow.options(deadline=0.05)("queued")
        except outlast.ActivityError as error:
            return [error.type, *error.failure.notes, str(holder.done())]
        return []

    note = "attempt 1 never began: it was waiting for `max_concurrent` or a thread"
    assert await platform.run(impatient) == ["DeadlineError", note, "False"]
    assert "queued" not in executed


async def test_a_thread_keeps_its_slot_until_it_ends(platform):
    began, may_end, seen = threading.Event(), threading.Event(), []

    @outlast.activity(max_concurrent=1)
    def licensed(name: str) -> None:
        seen.append(f"enter {name}")
        began.set()
        may_end.wait(60)
        seen.append(f"leave {name}")

    await _gives_up_one_call_and_makes_another(platform, licensed, began.is_set, may_end.set)
    assert seen == ["enter first", "leave first", "enter second", "leave second"]


async def test_an_async_attempt_is_cancelled_once_and_keeps_its_slot_while_it_cleans_up(platform):
    seen = []

    @outlast.activity(max_concurrent=1, timeout=600)
    async def licensed(name: str) -> None:
        seen.append(f"enter {name}")
        try:
            await step.fn("gated for ever" if name == "first" else name)
        finally:
            await step.fn("gated clean-up")
            seen.append(f"leave {name}")

    await _gives_up_one_call_and_makes_another(
        platform, licensed, lambda: seen, lambda: open_gate("gated clean-up")
    )
    assert seen == ["enter first", "leave first", "enter second", "leave second"]


async def _gives_up_one_call_and_makes_another(platform, licensed, began, let_end):
    @outlast.workflow
    async def replacing() -> None:
        first = asyncio.create_task(licensed("first"))
        await outlast.signal("give up")
        first.cancel()
        await asyncio.gather(licensed("second"), later())

    async def later():
        for name in "ab":
            await step(name)

    run = await platform.start(replacing)
    await eventually(began)
    await run.signal("give up")
    await eventually(lambda: executed["b"])
    let_end()
    await run.result()
