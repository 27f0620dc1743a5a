"""Programs that an author writes from the manual alone."""

import asyncio
import contextlib
import functools

import pytest

import outlast


@outlast.workflow
async def nap(seconds: int) -> int:
    await outlast.sleep(abs(seconds))
    if seconds < 0:
        raise ValueError("negative")
    return seconds


@outlast.activity
async def double(number: int) -> int:
    return 2 * number


async def test_asyncio_wait_takes_child_handles(simulation):
    @outlast.workflow
    async def race() -> list[object]:
        handles = [await outlast.start_child(nap, seconds) for seconds in (30, 10, -20)]
        first, rest = await asyncio.wait(handles, return_when=asyncio.FIRST_COMPLETED)
        failed, slow = await asyncio.wait(rest, return_when=asyncio.FIRST_EXCEPTION)
        none, slow = await asyncio.wait(slow, timeout=1)
        errors = [handle.exception().type for handle in failed]
        return [await first.pop(), errors, len(none), await slow.pop(), [h.id for h in set(handles)]]

    assert await simulation.run(race) == [10, ["ValueError"], 0, 30, ["run-1~0", "run-1~1", "run-1~2"]]


async def test_an_async_activity_behind_a_plain_decorator_is_awaited(simulation):
    @outlast.activity
    @functools.wraps(double.fn)
    def decorated(*args, **kwargs):
        return double.fn(*args, **kwargs)

    @outlast.workflow
    async def calls_it() -> int:
        return await decorated(2)

    assert await simulation.run(calls_it) == 4


async def test_an_activity_that_cancels_its_own_task_fails(simulation):
    @outlast.activity
    async def muddled() -> None:
        asyncio.current_task().cancel()
        await asyncio.sleep(0)

    @outlast.workflow
    async def calls_it() -> None:
        await muddled()

    with pytest.raises(outlast.RunFailedError, match="muddled failed: CancelledError"):
        await simulation.run(calls_it)


async def test_fan_out_gives_no_result_for_a_call_that_ended_as_cancelled(simulation):
    async def gives_up(number):
        task = asyncio.create_task(double(number))
        task.cancel()
        return await task

    @outlast.workflow
    async def spread(limit: int) -> list[int | None]:
        return await outlast.fan_out(gives_up, range(3), limit=limit)

    for limit in (1, 10):
        with pytest.raises(outlast.RunFailedError, match="CancelledError"):
            await simulation.run(spread, limit)


def unresolved() -> "Missing":  # noqa: F821
    return 1


async def reads_unresolved():
    return outlast.side_effect(unresolved)


async def forgets_to_await():
    with contextlib.closing(double(1)) as call:
        return {"doubled": call}


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        (lambda: outlast.signal("go", "3d"), "second argument is the payload's type; write timeout='3d'"),
        (lambda: outlast.start_child(double, 1), "takes an @outlast.workflow .* not <activity double>"),
        (lambda: outlast.compensate(double), r"takes what outlast.compensation\(\) returned"),
        (reads_unresolved, "unresolved: its annotations must resolve at run time"),
        (forgets_to_await, "result.doubled: a coroutine .*`await` missing"),
    ],
)
async def test_a_slip_in_a_workflow_is_explained(simulation, slip, message):
    @outlast.workflow
    async def slips():
        return await slip()

    with pytest.raises(outlast.RunFailedError, match=message):
        await simulation.run(slips)


async def test_only_a_workflow_can_be_run(simulation):
    for start in (outlast.execute, outlast.resume, simulation.start):
        with pytest.raises(TypeError, match="<activity double> is not a workflow"):
            await start(double, "input")


async def test_a_method_is_an_activity_only_once_it_is_bound(simulation):
    class Bank:
        async def charge(self, cents: int) -> int:
            return cents

    with pytest.raises(TypeError, match=r"outlast.activity\(instance.charge\)"):
        outlast.activity(Bank.charge)
    with pytest.raises(TypeError, match="takes a function"):
        outlast.activity(functools.partial(Bank().charge, 1))
    charge = outlast.activity(Bank().charge)

    @outlast.workflow
    async def pays() -> int:
        return await charge(5)

    assert await simulation.run(pays) == 5
