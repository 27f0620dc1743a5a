"""Keeps an activity from changing the event loop that it shares with other runs."""

import asyncio
import functools
import logging
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any, Protocol

logger = logging.getLogger("outlast.activity")

# Libraries set these as they start, and work without them. So they are ignored, and do not fail the attempt.
_IGNORED = ("set_task_factory", "set_exception_handler", "add_signal_handler", "remove_signal_handler")


class HasExecutor(Protocol):
    executor: Executor | None


def guard(loop: asyncio.AbstractEventLoop, current_attempt: Callable[[], HasExecutor | None]) -> None:
    """Gives each attempt a default executor of its own to set, and ignores its other changes to the loop."""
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

    async def shutdown_asyncgens(attempt: HasExecutor) -> None:
        _ignore("shutdown_asyncgens")

    for confined in (run_in_executor, set_default_executor, shutdown_default_executor, shutdown_asyncgens):
        replace(confined.__name__, confined)
    for name in _IGNORED:
        replace(name, functools.partial(_ignore, name))


def keep_running(loop: asyncio.AbstractEventLoop, current_attempt: Callable[[], object]) -> None:
    """Ignores `loop.stop()` in attempts. A worker has no need of this, as it runs its loop again."""
    if not hasattr(loop, "__dict__") or "stop" in vars(loop):
        return
    # If the loop itself runs inside a `def` activity, asyncio.run() must be able to stop it from there.
    standard, owner = loop.stop, current_attempt()

    def stop() -> None:
        if current_attempt() in (None, owner):
            standard()
        else:
            _ignore("stop")

    loop.stop = stop  # type: ignore[method-assign]


def _ignore(name: str, *args: object, **kwargs: object) -> None:
    logger.warning(
        "loop.%s() is ignored, since other runs share this event loop; "
        "use asyncio.run() in a `def` activity for a loop of your own",
        name,
    )
