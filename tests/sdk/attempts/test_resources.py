"""Resources in memory: their order, their faults, and their replacement in tests."""

import asyncio
import contextlib
import importlib
import sys
import threading

import anyio
import pytest

import outlast
from outlast._attempts import resource_holder
from outlast._attempts.resources import OpenResources
from outlast.testing import Simulation
from tests.support.probe import calling
from tests.support.storage import eventually

ONCE = outlast.Retry(max_attempts=1)


def using(resource, **options):
    @outlast.activity(**{"retry": ONCE} | options)
    async def use() -> str:
        return resource.get()

    return calling(use)


async def run(workflow):
    async with Simulation() as simulation:
        return await simulation.run(workflow)


async def test_each_closes_before_those_that_it_needs_even_if_one_fails_or_hangs(caplog, monkeypatch):
    monkeypatch.setattr(resource_holder, "CLOSING_SECONDS", 0.5)
    log, hidden = [], {}

    @outlast.resource
    async def top():
        yield f"top {hidden['finds']().get()}"  # No name here leads to it.
        log.append("top")
        raise OSError("top broke")

    @outlast.resource
    def middle():
        yield f"middle {bottom.get()}"
        log.append("middle")

    @outlast.resource
    @contextlib.asynccontextmanager
    async def bottom():
        yield "bottom"
        log.append("bottom")
        await asyncio.Event().wait()

    hidden["finds"] = iter([middle] * 2).__next__
    async with OpenResources() as resources:
        await resources.open_all()
        assert top.get() == "top middle bottom"
    assert log == ["top", "middle", "bottom"]
    assert "resource top failed as it closed" in caplog.text and "top broke" in caplog.text
    assert "resource bottom did not close within" in caplog.text


async def test_execute_opens_what_it_needs_and_closes_it_before_it_returns():
    log = []

    @outlast.resource
    async def unused():
        log.append("unused")
        yield

    @outlast.resource
    async def database():
        async with asyncio.TaskGroup():
            yield "rows"
        await asyncio.sleep(0)
        log.append("closed")

    assert (await outlast.execute(using(database))).result == "rows"
    assert log == ["closed"]
    with pytest.raises(outlast.ResourceError, match=r"database is not open here.*database\.override"):
        database.get()


async def refuses():
    raise ConnectionRefusedError("port 1\nis closed")
    yield


def exits():
    sys.exit("no key")
    yield


async def returns():
    return
    yield


async def hangs():
    await asyncio.Event().wait()
    yield


def blocks():
    threading.Event().wait(5)
    yield


@pytest.mark.parametrize(
    ("fn", "timeout", "cause"),
    [
        (refuses, 60, "ConnectionRefusedError: port 1 is closed (at "),
        (exits, 60, "SystemExit: no key"),
        (returns, 60, "it ended without a `yield`"),
        (hangs, 0.01, "it took longer than its timeout of 0.01s, and waits at "),
        (blocks, 0.01, "it took longer than its timeout of 0.01s, and waits at "),
    ],
)
async def test_a_failure_to_open_names_its_cause(fn, timeout, cause):
    error = await run(using(outlast.resource(timeout=timeout)(fn)))
    assert error.startswith(f"ResourceError: resource {fn.__name__} did not open: {cause}")


async def test_the_next_attempt_opens_it_again():
    tries = []

    @outlast.resource
    async def flaky():
        tries.append(1)
        yield ["up"][2 - len(tries)]

    assert await run(using(flaky, retry=outlast.Retry(max_attempts=2))) == "up"


async def test_one_whose_background_task_fails_is_opened_again_with_its_dependents(simulation, caplog):
    numbers, breaks = iter("12"), asyncio.Event()

    async def listen():
        await breaks.wait()
        breaks.clear()
        raise OSError("the line is dead")

    @outlast.resource
    async def line():
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(listen)
            yield next(numbers)
            tasks.cancel_scope.cancel()

    @outlast.resource
    async def phone():
        yield line.get()

    assert await simulation.run(using(phone)) == "1"
    breaks.set()
    await eventually(lambda: "resource line failed while open" in caplog.text)
    assert await simulation.run(using(phone)) == "2"


@pytest.mark.parametrize("is_async", [False, True])
async def test_a_circle_is_named(is_async):
    def hen():
        yield egg.get()

    async def async_hen():
        yield egg.get()

    first = outlast.resource(async_hen if is_async else hen)

    @outlast.resource
    async def egg():
        yield first.get()

    error = await run(using(egg))
    assert "in a circle" in error and "hen needs egg" in error


LAZY = """
import outlast

@outlast.resource
async def pool():
    yield "late"
"""


@pytest.mark.parametrize("way", ["def", "async", "at_most_once"])
async def test_one_in_a_module_that_an_activity_imports(way, tmp_path, monkeypatch):
    (tmp_path / "late_pool.py").write_text(LAZY)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "late_pool", raising=False)

    def in_thread() -> str:
        return importlib.import_module("late_pool").pool.get()

    async def on_loop() -> str:
        try:
            return in_thread()
        except Exception as error:
            return str(error)

    activity = outlast.activity(retry=ONCE, at_most_once=way == "at_most_once")
    result = await run(calling(activity(in_thread if way == "def" else on_loop)))
    assert ("pool is still opening" in result) if way == "at_most_once" else result == "late"


async def test_a_test_puts_another_value_in_its_place():
    database = outlast.resource(refuses)
    with database.override("fake"):
        assert database.get() == (await outlast.execute(using(database))).result == "fake"
    with Simulation() as simulation:
        simulation.stub(database, returns="stub")
        assert await simulation.run(using(database)) == "stub"
    assert "did not open" in await run(using(database))


def test_the_end_of_the_event_loop_closes_them_in_order():
    """So it goes with the `simulation` fixture, which ends after its test's event loop."""
    log = []

    @outlast.resource
    async def inner():
        yield "a"
        log.append("inner")

    @outlast.resource
    async def outer():
        yield inner.get()
        await asyncio.sleep(0.01)
        log.append("outer")

    with Simulation() as simulation:
        assert asyncio.run(simulation.run(using(outer))) == "a"
    assert log == ["outer", "inner"]


async def test_workflow_code_is_refused_by_name(simulation):
    database = outlast.resource(refuses)

    @outlast.workflow
    async def flow() -> None:
        database.get()

    with (
        database.override(1),
        pytest.raises(outlast.RunFailedError, match=r"refuses\.get\(\) is called in w"),
    ):
        await simulation.run(flow)


def test_a_function_of_another_shape_is_refused():
    with pytest.raises(TypeError, match="has no `yield`"):
        outlast.resource(lambda: 1)
    with pytest.raises(TypeError, match="takes no parameter"):
        outlast.resource(lambda url: (yield))
    with pytest.raises(TypeError, match="takes one parameter"):
        outlast.around_attempt(exits)

    async def hook(attempt):
        yield

    with pytest.raises(TypeError, match="takes a plain `def`"):
        outlast.around_attempt(hook)
