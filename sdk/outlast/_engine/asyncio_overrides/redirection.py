"""Redirects asyncio's functions to `combinators.py` and `scopes.py`, but only inside a workflow."""

import asyncio
import functools
import inspect
from collections.abc import Callable
from types import FunctionType
from typing import Any

from outlast._engine.asyncio_overrides.combinators import all_tasks, as_completed, gather, wait_for
from outlast._engine.asyncio_overrides.scopes import TaskGroup, timeout, timeout_at
from outlast._engine.event_loop import running_loop


@functools.cache
def install() -> None:
    for ours in (gather, wait_for, as_completed, all_tasks, timeout, timeout_at):
        redirect(ours.__name__, functools.partial(_choose, ours), inspect.iscoroutinefunction(ours))
    asyncio.TaskGroup.__new__ = staticmethod(_new_task_group)  # type: ignore[assignment,method-assign]


def redirect(
    name: str, choose: Callable[[Callable[..., Any]], Callable[..., Any]], is_async: bool = False
) -> None:
    """Makes each call of asyncio's function go to the one that `choose(standard)` returns.

    It changes the function object itself, so `from asyncio import gather` is covered too.
    """
    public = inspect.unwrap(getattr(asyncio, name))
    if not isinstance(public, FunctionType):  # `all_tasks` is written in C from Python 3.14 on.
        setattr(asyncio, name, functools.partial(_call_either, _choose=functools.partial(choose, public)))
        return
    standard = FunctionType(public.__code__, public.__globals__, argdefs=public.__defaults__)
    standard.__kwdefaults__ = public.__kwdefaults__
    public.__code__ = (_await_either if is_async else _call_either).__code__
    public.__kwdefaults__ = {"_choose": functools.partial(choose, standard)}
    public.__defaults__, public.__wrapped__ = None, standard  # type: ignore[attr-defined]


def _new_task_group(cls: type[object], *args: object, **kwargs: object) -> object:
    return TaskGroup() if cls is asyncio.TaskGroup and running_loop() else object.__new__(cls)


def _choose(ours: Callable[..., Any], standard: Callable[..., Any]) -> Callable[..., Any]:
    return standard if running_loop() is None else ours


# These two run with asyncio's globals, so they may name nothing but their parameters.


def _call_either(*args: Any, _choose: Any, **kwargs: Any) -> Any:
    return _choose()(*args, **kwargs)


async def _await_either(*args: Any, _choose: Any, **kwargs: Any) -> Any:
    return await _choose()(*args, **kwargs)
