"""What works in plain asyncio works in a workflow, or is refused by name."""

import asyncio
import contextvars
import decimal
import gc
from datetime import timedelta

import anyio
import pytest

import outlast
from tests.support.probe import executed, step


@pytest.mark.parametrize("ending", ["lock again", "return", "raise", "in a cycle"])
async def test_an_abandoned_async_generator_cleans_up(platform, ending):
    @outlast.workflow
    async def first_page(ending: str) -> None:
        lock = asyncio.Lock()

        async def pages():
            async with lock:
                try:
                    for number in range(5):
                        yield await step(f"page {number}")
                finally:
                    await step("close cursor")

        if ending == "in a cycle":
            cycle = [pages()]
            cycle.append(cycle)
            await anext(cycle[0])
            del cycle
            await outlast.sleep("1h")
            if not outlast.replaying():  # A replay collects at other moments than the first pass.
                gc.collect(1)
            await outlast.sleep("1h")
            return
        async for _ in pages():
            if ending == "raise":
                raise KeyError
            break
        if ending == "lock again":
            await lock.acquire()

    run = await platform.start(first_page, ending)
    if ending == "raise":
        assert (await run.failure()).type == "KeyError"
    else:
        await run.result()
    assert executed == {"page 0": 1, "close cursor": 1}


async def test_all_tasks_lists_the_tasks_of_the_run(platform):
    @outlast.workflow
    async def background() -> list[str]:
        task = asyncio.create_task(step("email"))
        assert asyncio.all_tasks() == {task, asyncio.current_task()}
        return await asyncio.gather(*asyncio.all_tasks() - {asyncio.current_task()})

    assert await platform.run(background) == ["EMAIL"]
    assert asyncio.current_task() in asyncio.all_tasks()


REGION = contextvars.ContextVar("region")


async def test_each_run_starts_from_the_context_of_the_import(platform):
    async def price() -> list[str]:
        await outlast.sleep("1h")
        seen = [REGION.get(), str(decimal.Decimal("2.665").quantize(decimal.Decimal("0.01")))]
        REGION.set("changed")  # outlast: ignore[state]
        decimal.getcontext().rounding = decimal.ROUND_DOWN
        return seen

    def imported():
        REGION.set("eu")
        decimal.setcontext(decimal.Context())
        workflow = outlast.workflow(price)
        decimal.getcontext().rounding = decimal.ROUND_HALF_UP
        return workflow

    workflow = contextvars.Context().run(imported)
    REGION.set("the caller's")
    assert [await platform.run(workflow), await platform.run(workflow)] == [["eu", "2.67"]] * 2


async def test_anyio_groups_cancel_their_nested_scopes_in_a_fixed_order(platform):
    async def branch(number):
        with anyio.CancelScope():
            try:
                await anyio.sleep_forever()
            finally:
                with anyio.CancelScope(shield=True):
                    await step(f"clean {number}")

    @outlast.workflow
    async def group() -> bool:
        with anyio.move_on_after(3600) as limit:
            async with anyio.create_task_group() as tasks:
                for number in range(8):
                    tasks.start_soon(branch, number)
        await outlast.sleep("1h")
        return limit.cancelled_caught

    assert await platform.run(group) is True
    assert executed == {f"clean {number}": 1 for number in range(8)}


@pytest.mark.parametrize("method", ["sock_sendfile", "set_exception_handler", "remove_reader"])
async def test_what_the_event_loop_cannot_do_is_refused_by_name(platform, method):
    @outlast.workflow
    async def unusual(method: str) -> None:
        getattr(asyncio.get_running_loop(), method)(None)

    failure = await (await platform.start(unusual, method)).failure()
    assert failure.type == "DeterminismError"
    assert f"loop.{method}" in failure.message


async def test_no_timer_fires_early(platform):
    @outlast.workflow
    async def on_time() -> list[bool]:
        due = outlast.now() + timedelta(hours=1, microseconds=400)
        await outlast.sleep(due)
        slept, due = outlast.now() >= due, due + timedelta(hours=1)
        try:
            await outlast.signal("never", timeout=due - outlast.now())
        except TimeoutError:
            return [slept, outlast.now() >= due]
        return []

    assert await platform.run(on_time) == [True, True]


@pytest.mark.parametrize(("detached", "expected"), [(True, "done"), (False, "Cancelled")])
async def test_a_childs_handle_can_be_awaited_again_after_a_timeout(platform, detached, expected):
    @outlast.workflow
    async def slow() -> str:
        await outlast.sleep("150m")
        return "done"

    @outlast.workflow
    async def impatient(detached: bool) -> str:
        child = await outlast.start_child(slow, detached=detached)
        while True:
            try:
                return await asyncio.wait_for(child, 3600)
            except TimeoutError:
                pass
            except outlast.ChildError as error:
                return error.type

    assert await platform.run(impatient, detached) == expected


class ApiError(Exception):
    """Answers any attribute, and is false."""

    def __getattr__(self, name):
        return None

    def __len__(self):
        return 0


@pytest.mark.parametrize("in_activity", [True, False])
async def test_an_exception_with_odd_attributes_fails_the_run_like_any_other(platform, in_activity):
    @outlast.activity(retry=outlast.Retry(max_attempts=2, initial=0))
    async def post() -> None:
        executed["post"] += 1
        raise ApiError("refused")

    @outlast.workflow
    async def call_api(in_activity: bool) -> None:
        if in_activity:
            await post()
        raise RuntimeError from ApiError("refused")

    failure = await (await platform.start(call_api, in_activity)).failure()
    assert (failure.cause.type, failure.cause.message) == ("ApiError", "refused")
    assert executed["post"] == 2 * in_activity
