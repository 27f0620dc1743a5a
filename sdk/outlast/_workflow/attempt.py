"""One attempt at an activity: the only place where an activity's code is called."""

import asyncio
import contextvars
import functools
import inspect
import random
import time
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import pydantic_core

from outlast._engine.drift import digest
from outlast._engine.failures import failure_of
from outlast._engine.open_effects import OpenEffect
from outlast._model import events as e
from outlast._model.errors import NonRetryableError, OutlastError
from outlast._model.rules import rules_numbered
from outlast._values.codec import encode_untyped


class HeartbeatTimeoutError(OutlastError, TimeoutError):
    """An attempt stayed silent for longer than its `heartbeat_timeout`."""


class DeadlineError(NonRetryableError, TimeoutError):
    """An activity's `deadline` passed."""


class InterruptedAttemptError(NonRetryableError):
    """An `at_most_once` activity was cut off, and nobody knows how far it got."""


@dataclass(frozen=True)
class ActivityInfo:
    """`idempotency_key` is the same in every attempt. `progress` is what an earlier attempt last reported."""

    run_id: str
    workflow: str
    activity: str
    attempt: int
    idempotency_key: str
    progress: Any


_current: contextvars.ContextVar["Attempt"] = contextvars.ContextVar("outlast attempt")


def activity_info() -> ActivityInfo:
    return _current_attempt("activity_info()").info()


def heartbeat(progress: object = None) -> None:
    """Tells the worker that the activity is alive and, with `progress`, how far it has come.

    Raises `asyncio.CancelledError` once the attempt has been given up, which is how a `def` activity
    learns that it should stop.
    """
    _current_attempt("heartbeat()").beat(progress)


def _current_attempt(what: str) -> "Attempt":
    if (attempt := _current.get(None)) is None:
        raise RuntimeError(f"outlast.{what} works only inside an activity that a workflow called")
    return attempt


class Attempt:
    """`run` is awaited in a task of its own, and cancelling that task gives the attempt up.

    `run` returns an outcome even then, since the activity may have cancelled itself. A driver that
    cancelled the task drops that outcome.
    """

    def __init__(
        self,
        run: e.RunStarted,
        entry: OpenEffect,
        clock: Callable[[], int],
        chance: Callable[[], float] = random.random,
    ) -> None:
        assert entry.activity is not None and isinstance(entry.request, e.ActivityScheduled)
        self.activity = entry.activity
        self.request = entry.request
        self.number = entry.attempt
        self.progress = entry.last_failure.progress if entry.last_failure else e.NULL
        self._run = run
        self._clock = clock
        self._chance = chance
        deadline = self.activity.policy.deadline
        self._deadline = None if deadline is None else entry.since + round(deadline * 1000)
        self._inherited: e.Json | None = None
        self._last_beat: float | None = None
        self._over = False

    async def run(
        self, threads: Executor | None = None, fn: Callable[..., Any] | None = None
    ) -> e.EffectCompleted | e.EffectFailed | e.AttemptFailed:
        """The event to journal. `fn`, an async function, stands in for the activity's own."""
        activity = self.activity
        self._inherited = self.progress
        _current.set(self)
        try:
            args, kwargs = activity.signature.decode(self.request.input)
            if fn is None and not activity.is_async:
                call = functools.partial(contextvars.copy_context().run, activity.fn, *args, **kwargs)
                result = await self._in_time(lambda: _in_thread(threads, call))
            elif activity.policy.is_timed:
                result = await self._in_time(lambda: (fn or activity.fn)(*args, **kwargs))
            else:
                result = await (fn or activity.fn)(*args, **kwargs)
            value = activity.signature.result.encode(result, "result")
        except (KeyboardInterrupt, GeneratorExit):
            raise
        except BaseException as error:  # An activity can cancel itself, or call sys.exit().
            return self.failed(error)
        finally:
            self._over = True
        return e.EffectCompleted(self._clock(), self.request.id, value)

    def failed(self, error: BaseException) -> e.EffectFailed | e.AttemptFailed:
        policy, now, failure = self.activity.policy, self._clock(), failure_of(error)
        if not policy.at_most_once and policy.retry.allows(self.number, error):
            retry_at = now + round(policy.retry.delay(self.number, self._chance()) * 1000)
            if self._deadline is None or retry_at < self._deadline:
                return e.AttemptFailed(now, self.request.id, self.number, failure, retry_at, self.progress)
        return e.EffectFailed(now, self.request.id, failure)

    def interrupted(self) -> e.EffectFailed:
        """The outcome of an attempt that the journal shows as started, but that nobody is running."""
        error = InterruptedAttemptError("its worker stopped while it ran, and it must not start twice")
        return e.EffectFailed(self._clock(), self.request.id, failure_of(error))

    def info(self) -> ActivityInfo:
        run, activity = self._run, self.activity
        key = activity.policy.key or self._idempotency_key()
        progress = pydantic_core.from_json(bytes(self._inherited or e.NULL))
        return ActivityInfo(run.run_id, run.workflow, activity.name, self.number, key, progress)

    def _idempotency_key(self) -> str:
        run = self._run
        seed = f"~{digest(run.seed.encode())[:8]}" if rules_numbered(run.rules).seeded_keys else ""
        return f"{run.run_id}{seed}~{self.request.id}"

    def beat(self, progress: object) -> None:
        if self._over:
            raise asyncio.CancelledError("this attempt has been given up")
        self._last_beat = time.monotonic()
        if progress is not None:
            self.progress = encode_untyped(progress, "progress")

    def first_limit(self, elapsed: float = 0) -> tuple[float, TimeoutError] | None:
        """In how many seconds the attempt runs out of time, and the error that it then ends with."""
        policy = self.activity.policy
        limits: list[tuple[float, TimeoutError]] = []
        if self._deadline is not None:
            late = DeadlineError(f"not done within its deadline of {policy.deadline:g}s")
            limits.append(((self._deadline - self._clock()) / 1000, late))
        if policy.timeout is not None:
            slow = TimeoutError(f"the attempt took longer than its timeout of {policy.timeout:g}s")
            limits.append((policy.timeout - elapsed, slow))
        if policy.heartbeat_timeout is not None and self._last_beat is not None:
            silent = HeartbeatTimeoutError(f"no heartbeat for {policy.heartbeat_timeout:g}s")
            limits.append((self._last_beat + policy.heartbeat_timeout - time.monotonic(), silent))
        return min(limits, key=lambda limit: limit[0], default=None)

    async def _in_time(self, start: Callable[[], Any]) -> Any:
        """Cancels the work at the first time limit that passes, and does not wait for it to stop."""
        self._last_beat = began = time.monotonic()
        work = None
        try:
            while (limit := self.first_limit(time.monotonic() - began)) is None or limit[0] > 0:
                work = work or asyncio.create_task(_without_exit(start))
                if (await asyncio.wait([work], timeout=None if limit is None else limit[0]))[0]:
                    return work.result()
            raise limit[1]
        finally:
            if work is not None:
                work.cancel()


async def _in_thread(threads: Executor | None, call: Callable[[], Any]) -> Any:
    """A plain decorator around an `async def` looks like a `def`, and returns the coroutine."""
    result = await asyncio.get_running_loop().run_in_executor(threads, _guarded, call)
    return await result if inspect.iscoroutine(result) else result


async def _without_exit(start: Callable[[], Any]) -> Any:
    """SystemExit that leaves a task stops its event loop."""
    try:
        return await start()
    except SystemExit as error:
        raise RuntimeError(f"the activity called sys.exit({error.code!r})") from error


def _guarded(call: Callable[[], Any]) -> Any:
    """A future cannot hold StopIteration, and would never finish."""
    try:
        return call()
    except StopIteration as error:
        raise RuntimeError("the activity raised StopIteration") from error
