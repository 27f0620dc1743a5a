"""Hooks that raise, swallow, or do not yield once."""

import asyncio
import contextlib
import functools
import importlib
import sys

import pytest

import outlast
from outlast._definitions import resource
from tests.support.probe import calling

ONCE = outlast.Retry(max_attempts=1)


def swallows(attempt):
    with contextlib.suppress(BaseException):
        yield


def raises_before(attempt):
    raise OSError("before")
    yield


def raises_after(attempt):
    try:
        yield
    finally:
        raise OSError("after")


def never_yields(attempt):
    return
    yield


def yields_twice(attempt):
    with contextlib.suppress(KeyError):
        yield
    yield


@pytest.mark.parametrize("is_async", [False, True])
@pytest.mark.parametrize(
    ("hook", "key", "outcome", "ran"),
    [
        (swallows, "no", "KeyError: 'no'", True),
        (raises_before, "ok", "OSError: before", False),
        (raises_after, "ok", "OSError: after", True),
        (raises_after, "no", "OSError: after", True),
        (never_yields, "ok", "HookError: the hook never_yields ended without a `yield`", False),
        (yields_twice, "ok", "done", True),
        (yields_twice, "no", "KeyError: 'no'", True),
    ],
)
async def test_the_outcome_and_what_an_outer_hook_sees(simulation, is_async, hook, key, outcome, ran):
    log = []

    @outlast.around_attempt
    def outer(attempt):
        try:
            yield
        except Exception as error:
            log.append(type(error).__name__)
            raise
        log.append("done")

    outlast.around_attempt(hook)

    def work() -> str:
        log.append("ran")
        return {"ok": "done"}[key]

    async def async_work() -> str:
        return work()

    activity = outlast.activity(retry=ONCE)(async_work if is_async else work)
    assert (await simulation.run(calling(activity))).startswith(outcome)
    assert log == ["ran"] * ran + [outcome.partition(":")[0]]


async def test_a_timeout_reaches_the_hook_as_a_cancel(simulation):
    cancelled = asyncio.Event()

    @outlast.around_attempt
    def hook(attempt):
        try:
            yield
        except asyncio.CancelledError:
            cancelled.set()

    @outlast.activity(retry=ONCE, timeout=0.2)
    async def slow() -> None:
        await asyncio.Event().wait()

    assert (await simulation.run(calling(slow))).startswith("TimeoutError")
    await cancelled.wait()


def test_a_module_that_is_imported_again_defines_its_hooks_once(tmp_path, monkeypatch):
    hook = "@outlast.around_attempt\ndef _(attempt): yield\n"
    (tmp_path / "twice.py").write_text(f"import outlast\n{hook}{hook}")
    monkeypatch.syspath_prepend(tmp_path)
    importlib.reload(importlib.import_module("twice"))
    del sys.modules["twice"]
    importlib.import_module("twice")
    del sys.modules["twice"]
    assert len(resource.hooks) == 2


async def test_it_runs_once_around_an_async_def_under_a_plain_decorator(simulation):
    log = []

    @outlast.around_attempt
    def hook(attempt):
        log.append("before")
        yield
        log.append("after")

    async def work() -> None:
        log.append("work")

    await simulation.attempt(outlast.activity(functools.wraps(work)(lambda: work())))()
    assert log == ["before", "work", "after"]
