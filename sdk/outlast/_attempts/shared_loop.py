"""Keeps an activity from changing the event loop that it shares with other runs."""

import asyncio
import functools
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any, Protocol

from outlast._model.errors import NonRetryableError

_REFUSED = (
    "set_task_factory",
    "set_exception_handler",
    "add_signal_handler",
    "remove_signal_handler",
    "shutdown_asyncgens",
)


class SharedLoopError(NonRetryableError, NotImplementedError):
    """Libraries expect `NotImplementedError` from a loop that lacks a feature, such as signal handlers."""


class HasExecutor(Protocol):
    executor: Executor | None


def guard(loop: asyncio.AbstractEventLoop, current_attempt: Callable[[], HasExecutor | None]) -> None:
    """Gives each attempt a default executor of its own to set, and refuses it the loop's other settings."""
    if not hasattr(loop, "__dict__") or "run_in_executor" in vars(loop):
        return

    def replace(name: str, in_attempt: Callable[..., Any]) -> None:
        standard = getattr(loop, name)

        def method(*args: Any, **kwargs: Any) -> Any:
            attempt = current_attempt()
            return standard(*args, **kwargs) if attempt is None else in_attempt(attempt, *args, **kwargs)

        setattr(loop, name, method)

    run = loop.run_in_executor

    def run_in_executor(
        attempt: HasExecutor, executor: Executor | None, func: Callable[..., Any], *args: Any
    ) -> Any:
        return run(executor or attempt.executor, func, *args)

    def set_default_executor(attempt: HasExecutor, executor: Executor) -> None:
        attempt.executor = executor

    async def shutdown_default_executor(attempt: HasExecutor, timeout: float | None = None) -> None:
        if attempt.executor is not None:
            await asyncio.wait([run(None, attempt.executor.shutdown)], timeout=timeout)

    for confined in (run_in_executor, set_default_executor, shutdown_default_executor):
        replace(confined.__name__, confined)
    for name in _REFUSED:
        replace(name, functools.partial(_refuse, name))


def _refuse(name: str, *args: object, **kwargs: object) -> None:
    raise SharedLoopError(
        f"loop.{name}() would affect other runs, which share this event loop; "
        "use asyncio.run() in a `def` activity for a loop of your own"
    )
