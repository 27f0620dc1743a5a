"""What reaches an activity, what its errors become, and whose keyed results it gets."""

import asyncio
import contextvars
import functools
import gc
import weakref
from concurrent.futures import ThreadPoolExecutor

import pytest

import outlast
from tests.support.probe import calling, executed, open_gate, step
from tests.support.storage import eventually

TWICE = outlast.Retry(max_attempts=2, initial=0.01)


async def test_decorators_get_arguments_as_they_were_passed_or_else_the_only_way_they_can(platform):
    seen = []

    def recorded(fn):
        @functools.wraps(fn)
        def wrapper(*args, **kwargs):
            seen.append((args, kwargs))
            return fn(*args, **kwargs)

        return wrapper

    async def add(a: int, b: int = 0, *, c: int = 0) -> int:
        return a + b + c

    either = outlast.activity(recorded(add))
    by_position = outlast.activity(recorded(functools.wraps(add)(lambda *args: add(*args))))
    by_name = outlast.activity(functools.wraps(add)(lambda **kwargs: add(**kwargs)))

    @outlast.workflow
    async def adding() -> list[int]:
        sums = [await either(1, 2, c=3), await either(1, b=2), await either(a=1)]
        await outlast.compensate(outlast.compensation(either, 4, b=5))
        return [*sums, await by_position(6, b=7), await by_name(8, 9)]

    assert await platform.run(adding) == [6, 3, 1, 13, 17]
    assert seen == [((1, 2), {"c": 3}), ((1,), {"b": 2}), ((), {"a": 1}), ((4,), {"b": 5}), ((6, 7), {})]


async def test_an_exception_group_is_judged_and_named_by_its_errors(platform):
    errors = {
        "final": [OSError("away"), ExceptionGroup("inner", [outlast.NonRetryableError("declined")])],
        "listed": [KeyError("k")],
        "passing": [OSError("away"), ValueError("odd")],
    }

    @outlast.activity(retry=outlast.Retry(max_attempts=2, initial=0.01, non_retryable=(LookupError,)))
    async def grouped(case: str) -> None:
        executed[case] += 1
        raise ExceptionGroup("outer", errors[case])

    @outlast.workflow
    async def all_cases(cases: list[str]) -> list[list[str]]:
        failed = await asyncio.gather(*map(grouped, cases), return_exceptions=True)
        return [[error.type, error.message, *error.failure.notes] for error in failed]

    assert await platform.run(all_cases, list(errors)) == [
        ["NonRetryableError", "declined", "in the same group: OSError: away"],
        ["KeyError", "'k'"],
        ["OSError", "away", "in the same group: ValueError: odd"],
    ]
    assert executed == {"final": 1, "listed": 1, "passing": 2}


class Region:
    def __init__(self, name):
        self.name = name

    async def stock(self) -> str:
        executed[self.name] += 1
        return self.name


eu = outlast.activity(Region("eu").stock)
regions = {name: outlast.activity(Region(name).stock) for name in ("us", "asia")}


async def test_activities_of_one_name_keep_their_own_keyed_results(platform):
    @outlast.workflow
    async def everywhere() -> list[str]:
        return [await each.options(key="sku")() for each in (eu, regions["us"], regions["asia"]) * 2]

    assert await platform.run(everywhere) == ["eu", "us", "asia"] * 2
    assert executed == {"eu": 1, "us": 1, "asia": 1}


async def test_a_keyed_result_is_refused_where_nothing_tells_whose_it_is(platform):
    north, south = (outlast.activity(Region(name).stock) for name in ("north", "south"))

    @outlast.workflow
    async def both() -> list[str]:
        apart = [await north.options(key="a")(), await south.options(key="b")()]
        try:
            return [await south.options(key="a")()]
        except outlast.ActivityError as error:
            return [*apart, error.type]

    assert await platform.run(both) == ["north", "south", "AmbiguousKeyError"]


async def test_a_failed_attempt_frees_its_variables_without_the_garbage_collector(platform):
    class Report:
        pass

    reports = weakref.WeakSet()

    def upload() -> None:
        executed["left over"] += len(reports)
        reports.add(report := Report())
        error = OSError(type(report))  # The frame and its error refer to each other.
        raise error

    async def upload_async() -> None:
        upload()

    kinds = [
        outlast.activity(retry=TWICE, timeout=t)(fn) for fn in (upload, upload_async) for t in (None, 600)
    ]

    @outlast.workflow
    async def exporting() -> None:
        for kind in kinds:
            await asyncio.gather(kind(), return_exceptions=True)

    await platform.deploy(exporting)
    gc.disable()
    try:
        await platform.run(exporting)
        assert (dict(executed), len(reports)) == ({"left over": 0}, 0)
    finally:
        gc.enable()


async def test_a_thread_of_the_activity_is_told_how_to_heartbeat_and_that_way_works(platform):
    @outlast.activity(retry=TWICE)
    def upload() -> list[str]:
        context = contextvars.copy_context()
        with ThreadPoolExecutor(1, thread_name_prefix="parts") as pool:
            if outlast.activity_info().attempt == 1:
                pool.submit(context.copy().run, outlast.heartbeat, "half").result()
                raise OSError
            errors = [pool.submit(fn).exception() for fn in (outlast.heartbeat, outlast.activity_info)]
        return [outlast.activity_info().progress, *map(str, errors)]

    progress, *errors = await platform.run(calling(upload))
    assert progress == "half"
    assert all("thread parts_0" in error and "contextvars.copy_context()" in error for error in errors)


def test_heartbeat_does_nothing_in_a_plain_call():
    @outlast.activity
    def convert(pages: int) -> int:
        outlast.heartbeat(pages)
        return pages

    assert convert(3) == 3
    with pytest.raises(RuntimeError, match="only inside an activity"):
        outlast.activity_info()


async def test_an_activity_that_cancels_all_tasks_cancels_only_its_own(platform):
    @outlast.activity
    async def tidy() -> list[str]:
        mine = asyncio.create_task(asyncio.Event().wait(), name="mine")
        others = asyncio.all_tasks() - {asyncio.current_task()}
        for task in others:
            task.cancel()
        await asyncio.gather(*others, return_exceptions=True)
        return [task.get_name() for task in others if mine.cancelled()]

    bystander = await platform.start(calling(step, "gated"))
    await eventually(lambda: executed["gated"])

    @outlast.workflow
    async def tidying() -> list[list[str]]:
        return [await tidy(), await tidy.options(timeout=600)()]

    run = await platform.start(tidying)
    await run.reaches("completed")
    open_gate("gated")
    assert (await run.result(), await bystander.result()) == ([["mine"]] * 2, "GATED")
    assert executed == {"gated": 1}
