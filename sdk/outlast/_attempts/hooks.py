"""Runs generators around an attempt: Outlast's own for Sentry and Django, and then the user's."""

import contextlib
import functools
import logging
import os
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from outlast._attempts import django_connections, sentry
from outlast._attempts.errors import exit_forked_child
from outlast._definitions import resource
from outlast._definitions.resource import Hook, generator_of
from outlast._model.errors import OutlastError

logger = logging.getLogger("outlast.activity")


class HookError(OutlastError):
    """A hook ended without letting the attempt run."""


def hooks_for(effect: int, in_thread: bool) -> list[Hook]:
    """The outermost first."""
    own: list[Hook] = [functools.partial(sentry.around, effect)] if sentry.sdk() else []
    if django_connections.is_in_use():
        own.append(django_connections.around_thread if in_thread else django_connections.around_task)
    return own + resource.hooks


def call_within(hooks: Sequence[Hook], attempt: object, call: Callable[[], Any]) -> Any:
    with _entered(hooks, attempt):
        return call()


async def await_within(hooks: Sequence[Hook], attempt: object, call: Callable[[], Any]) -> Any:
    with _entered(hooks, attempt):
        return await call()


def _entered(hooks: Sequence[Hook], attempt: object) -> contextlib.ExitStack:
    with contextlib.ExitStack() as stack:
        for hook in hooks:
            stack.enter_context(_Around(hook, attempt))
        return stack.pop_all()


class _Around:
    """As `contextlib.contextmanager`, except that it never swallows: there would be no result to journal."""

    def __init__(self, hook: Hook, attempt: object) -> None:
        self._name = getattr(hook, "__name__", repr(hook))
        self._generator: Any = generator_of(hook(attempt))
        self._process = os.getpid()

    def __enter__(self) -> None:
        if not _yields(self._generator):
            raise HookError(f"the hook {self._name} ended without a `yield`, so the activity did not run")

    def __exit__(self, kind: object, error: BaseException | None, traceback: Any) -> None:
        if os.getpid() != self._process:  # A forked child must not commit or close what is its parent's.
            exit_forked_child(error)
        if _yields(self._generator) if error is None else self._yields_after(error, traceback):
            logger.error("the hook %s yields a second time, and is closed there", self._name)
            self._generator.close()

    def _yields_after(self, error: BaseException, traceback: Any) -> bool:
        try:
            self._generator.throw(error)
        except StopIteration:
            pass
        except BaseException as raised:
            # Python turns a StopIteration that leaves a generator into a RuntimeError.
            if raised is not error and not (isinstance(error, StopIteration) and raised.__cause__ is error):
                raise
        else:
            return True
        BaseException.with_traceback(error, traceback)  # Without the hook's own frame.
        return False


def _yields(generator: Iterator[object]) -> bool:
    return next(generator, _ENDED) is not _ENDED


_ENDED = object()
