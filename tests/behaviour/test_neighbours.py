"""What one run changes in its process does not reach another."""

import asyncio
import concurrent.futures
import decimal
import threading

import pytest

import outlast


@pytest.mark.parametrize("in_thread", [True, False])
async def test_an_attempt_has_its_own_decimal_settings(platform, in_thread):
    def narrow() -> int:
        before, decimal.getcontext().prec = decimal.getcontext().prec, 3
        return before

    async def narrow_on_loop() -> int:
        return narrow()

    activity = outlast.activity(narrow if in_thread else narrow_on_loop)

    @outlast.workflow
    async def precisions() -> list[int]:
        return [await activity(), await activity(), decimal.getcontext().prec]

    assert [await platform.run(precisions), await platform.run(precisions)] == [[28, 28, 28]] * 2


async def test_a_default_executor_holds_for_one_attempt(platform):
    @outlast.activity(retry=outlast.Retry(max_attempts=1))
    async def uses_own_pool(own: bool) -> bool:
        loop = asyncio.get_running_loop()
        if own:
            loop.set_default_executor(concurrent.futures.ThreadPoolExecutor(1, "own"))
        thread = await asyncio.to_thread(threading.current_thread)
        await loop.shutdown_default_executor()
        return thread.name.startswith("own")

    @outlast.workflow
    async def pools() -> list[bool]:
        return [await uses_own_pool(own) for own in (True, False, False)]

    assert await platform.run(pools) == [True, False, False]


async def test_the_shared_loops_other_settings_are_ignored_by_name(platform, caplog):
    @outlast.activity(retry=outlast.Retry(max_attempts=1))
    async def change() -> bool:
        loop = asyncio.get_running_loop()
        before = loop.get_task_factory(), loop.get_exception_handler()
        loop.set_task_factory(None)
        loop.set_exception_handler(print)
        await loop.shutdown_asyncgens()
        return (loop.get_task_factory(), loop.get_exception_handler()) == before

    @outlast.workflow
    async def changes() -> bool:
        return await change()

    assert await platform.run(changes) is True
    for name in ("set_task_factory", "set_exception_handler", "shutdown_asyncgens"):
        assert f"loop.{name}() is ignored" in caplog.text
