"""One attempt at an activity: the only place where an activity's code is called."""

import asyncio
import contextvars
import decimal
import functools
import inspect
import json
import os
import random
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from sys import modules
from typing import Any, TypeAlias

import msgspec

from outlast._attempts import scope
from outlast._attempts.arguments import arguments_for
from outlast._attempts.errors import drop_tracebacks, exit_forked_child, failure_of_attempt
from outlast._attempts.hooks import await_within, call_within, hooks_for
from outlast._attempts.resource_holder import until
from outlast._attempts.resources import current as current_resources
from outlast._attempts.slots import Contender, Slots
from outlast._attempts.threads import Threads, when_done
from outlast._definitions.raises import with_class
from outlast._definitions.resource import hooks, resources
from outlast._definitions.retry_policy import named_wait
from outlast._engine.drift import digest
from outlast._engine.event_loop import running_loop
from outlast._engine.failures import failure_of
from outlast._engine.open_effects import OpenEffect
from outlast._model import events as e
from outlast._model.errors import NonRetryableError, OutlastError
from outlast._model.interrupts import may_be_ctrl_c
from outlast._model.rules import rules_numbered
from outlast._values.codec import CodecError
from outlast._values.hints import Payload
from outlast._values.later_fields import omitting_empty
from outlast._values.payloads import dump_checked
from outlast._values.untyped import dump_untyped, load_standard

NO_PROGRESS = Payload(e.NULL)

Outcome: TypeAlias = e.EffectCompleted | e.EffectFailed | e.AttemptFailed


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
    metadata: dict[str, Any] = field(default_factory=dict, hash=False)
    """As given at the start of the run, or of its topmost ancestor."""

    _serialize = omitting_empty("metadata")


executing: set[object] = set()
"""The calls of activities that have not returned in this process, whether or not they were given up."""
if hasattr(os, "register_at_fork"):  # Windows cannot fork.
    os.register_at_fork(after_in_child=executing.clear)


def activity_info() -> ActivityInfo:
    if not isinstance(attempt := scope.current.get(), Attempt):
        raise _outside_attempt("activity_info()")
    return attempt.info()


def heartbeat(progress: object = None) -> None:
    """Tells the worker that the activity is alive and, with `progress`, how far it has come.

    Raises `asyncio.CancelledError` once the attempt has been given up, which is how a `def` activity
    learns that it should stop. It does nothing in an activity that is called as a plain function.
    """
    if isinstance(attempt := scope.current.get(), Attempt):
        attempt.beat(progress)
    elif running_loop() or _may_be_in_thread_of_activity():
        raise _outside_attempt("heartbeat()")


def _may_be_in_thread_of_activity() -> bool:
    return bool(executing) and threading.current_thread() is not threading.main_thread()


def _outside_attempt(what: str) -> RuntimeError:
    if running_loop() or not _may_be_in_thread_of_activity():
        return RuntimeError(f"outlast.{what} works only inside an activity that a workflow called")
    return RuntimeError(
        f"outlast.{what} was called in thread {threading.current_thread().name}, which does not know its "
        "activity; take `context = contextvars.copy_context()` in the activity, and have the thread call "
        "`context.copy().run(function, ...)`"
    )


class Attempt(scope.Scope):
    """A driver awaits `take` for each slot, then `run`, and in any case calls `close`.

    It does so in a task of its own, and cancelling that task gives the attempt up. `run` returns an outcome
    even then, since the activity may have cancelled itself. A driver that cancelled the task drops it.
    """

    def __init__(
        self,
        run: e.RunStarted,
        entry: OpenEffect,
        contender: Contender,
        clock: Callable[[], int],
        chance: Callable[[], float] = random.random,
    ) -> None:
        assert entry.activity is not None and isinstance(entry.request, e.ActivityScheduled)
        super().__init__(contender)
        self.activity = entry.activity
        self.request = entry.request
        self.number = entry.attempt
        failed = entry.last_failure
        self.progress = Payload(failed.progress, failed.hints) if failed else NO_PROGRESS
        self._rules = rules_numbered(run.rules)
        self._run = run
        self._positional = entry.positional
        self._clock = clock
        self._chance = chance
        deadline = self.activity.policy.deadline
        self._deadline = None if deadline is None else entry.since + round(deadline * 1000)
        self._inherited = NO_PROGRESS
        self._last_beat: float | None = None
        self._over = False

    @property
    def may_restart(self) -> bool:
        return not (self.activity.policy.at_most_once or self._over)

    async def take(self, slots: Slots) -> bool:
        """Queues for a slot. Returns False if the deadline passes first: the outcome is then `expired`."""
        if taken := await slots.take(self.contender, self._deadline):
            self._held.append(slots)
        return taken

    async def run(self, threads: Threads, fn: Callable[..., Any] | None = None) -> Outcome:
        """The event to journal. `fn`, an async function, stands in for the activity's own."""
        activity = self.activity
        self._inherited = self.progress
        scope.current.set(self)
        # Copies of a context share one mutable object of decimal settings.
        shared_settings = decimal.getcontext()
        decimal.setcontext(shared_settings.copy())
        try:
            args, kwargs = arguments_for(activity, self.arguments(), self._positional)
            call = functools.partial(fn or activity.fn, *args, **kwargs)
            if fn is None and (hooks or resources or "django.db" in modules or "sentry_sdk" in modules):
                call = functools.partial(self._in_application, threads, call)
            elif fn is None and not activity.is_async:
                call = functools.partial(self._in_thread, threads, call)
            result = await (self._in_time(call) if activity.policy.is_timed else self._on_loop(call))
            while self.wanted:
                await until(self.wanted[0])
                self.wanted = self.wanted[1:]
                if not self.wanted:
                    result = await (self._in_time(call) if activity.policy.is_timed else self._on_loop(call))
            if type(result) is _Raised:
                return self.failed(result.error)
            value = self._dump(result)
        except (Exception, asyncio.CancelledError) as error:
            return self.failed(error)
        finally:
            self._over = True
            decimal.setcontext(shared_settings)
        return e.EffectCompleted(self._clock(), self.request.id, value.json, value.hints)

    def arguments(self) -> tuple[tuple[Any, ...], dict[str, Any]]:
        return self.activity.signature.load(self._rules, self.request.input, self.request.hints)

    def _dump(self, result: object) -> Payload:
        """The work is done, so whatever goes wrong here is a `CodecError`, which ends the attempts."""
        try:
            return dump_checked(self.activity.signature.codecs[self._rules.number].result, result, "result")
        except BaseException as error:
            if isinstance(error, CodecError) or may_be_ctrl_c(error):
                raise
            raise CodecError("result", f"storing it raised {type(error).__name__}") from error

    def failed(self, error: BaseException) -> e.EffectFailed | e.AttemptFailed:
        policy, now = self.activity.policy, self._clock()
        failure = failure_of_attempt(error, policy.retry._forbids, self.activity.raises)
        drop_tracebacks(error)
        if not policy.at_most_once and policy.retry.allows(self.number, error):
            if (wait := named_wait(error)) is None:
                wait = policy.retry.delay(self.number, self._chance())
            retry_at = now + round(wait * 1000)
            if self._deadline is None or retry_at < self._deadline:
                progress, hints = self.progress.json, self.progress.hints
                failure = msgspec.structs.replace(failure, raised="")  # Only the last reaches the workflow.
                return e.AttemptFailed(now, self.request.id, self.number, failure, retry_at, progress, hints)
        return e.EffectFailed(now, self.request.id, failure)

    def expired(self) -> e.EffectFailed:
        """The outcome of an attempt whose deadline passed while it queued."""
        error = self._deadline_error()
        error.add_note(f"attempt {self.number} never began: it was waiting for `max_concurrent` or a thread")
        return self._final(error)

    def interrupted(self) -> e.EffectFailed:
        """The outcome of an attempt that the journal shows as started, but that nobody is running."""
        error = InterruptedAttemptError("its worker stopped while it ran, and it must not start twice")
        return self._final(error)

    def _final(self, error: Exception) -> e.EffectFailed:
        failure = with_class(failure_of(error), error, self.activity.raises)
        return e.EffectFailed(self._clock(), self.request.id, failure)

    def info(self) -> ActivityInfo:
        run, activity = self._run, self.activity
        key = activity.policy.key or self._idempotency_key()
        progress = load_standard(self._inherited.json, self._inherited.hints, "progress")
        metadata = json.loads(bytes(run.metadata))
        return ActivityInfo(run.run_id, run.workflow, activity.name, self.number, key, progress, metadata)

    def _idempotency_key(self) -> str:
        run = self._run
        seed = f"~{digest(run.seed.encode())[:8]}" if self._rules.seeded_keys else ""
        return f"{run.run_id}{seed}~{self.request.id}"

    def beat(self, progress: object) -> None:
        if self._over:
            raise asyncio.CancelledError("this attempt has been given up")
        self._last_beat = time.monotonic()
        if progress is not None:
            stored = dump_untyped(progress, "progress", self._rules)
            self.progress = Payload(stored.json, stored.hints)  # As it would be read from Postgres.

    def first_limit(self, elapsed: float = 0) -> tuple[float, TimeoutError] | None:
        """In how many seconds the attempt runs out of time, and the error that it then ends with."""
        policy = self.activity.policy
        limits: list[tuple[float, TimeoutError]] = []
        if self._deadline is not None:
            limits.append(((self._deadline - self._clock()) / 1000, self._deadline_error()))
        if policy.timeout is not None:
            slow = TimeoutError(f"the attempt took longer than its timeout of {policy.timeout:g}s")
            limits.append((policy.timeout - elapsed, slow))
        if policy.heartbeat_timeout is not None and self._last_beat is not None:
            silent = HeartbeatTimeoutError(f"no heartbeat for {policy.heartbeat_timeout:g}s")
            limits.append((self._last_beat + policy.heartbeat_timeout - time.monotonic(), silent))
        return min(limits, key=lambda limit: limit[0], default=None)

    def _deadline_error(self) -> DeadlineError:
        return DeadlineError(f"not done within its deadline of {self.activity.policy.deadline:g}s")

    # Each of these returns the activity's result, or a `_Raised`.

    async def _in_time(self, call: Callable[[], Any]) -> Any:
        """Cancels the work at the first time limit that passes, and does not wait for it to stop."""
        self._last_beat = began = time.monotonic()
        work = None
        try:
            while (limit := self.first_limit(time.monotonic() - began)) is None or limit[0] > 0:
                if work is None:
                    # Not `create_task`, which would count the present task among the activity's own.
                    work = asyncio.Task(self._on_loop(call))
                    self.hold_slots_for(work)
                if (await asyncio.wait([work], timeout=None if limit is None else limit[0]))[0]:
                    return work.result()
            return _Raised(limit[1])
        finally:
            if work is not None:
                work.cancel()

    async def _on_loop(self, call: Callable[[], Any]) -> Any:
        executing.add(call)
        try:
            result = await call()
        except BaseException as error:
            # A GeneratorExit that begins in this frame is Python closing the coroutine.
            closing = type(error) is GeneratorExit and error.__traceback__ and not error.__traceback__.tb_next
            if closing or may_be_ctrl_c(error):
                executing.discard(call)
                raise
            return self._left(call, _Raised(error))
        return self._left(call, result)

    async def _in_application(self, threads: Threads, call: Callable[[], Any]) -> Any:
        """With the application's resources open, and inside its hooks."""
        activity = self.activity
        if resources and (opened := current_resources.get()):
            await opened.prepare([activity.fn, *hooks], everything=not self.may_restart)
        # Under a plain decorator, an `async def` begins in a thread and goes on in the task. Hooks span both.
        is_blocking = not (activity.is_async or inspect.iscoroutinefunction(inspect.unwrap(activity.fn)))
        around = hooks_for(self.request.id, in_thread=is_blocking)
        if is_blocking and around:
            call = functools.partial(call_within, around, self.info(), call)
        if not activity.is_async:
            call = functools.partial(self._in_thread, threads, call)
        return await (await_within(around, self.info(), call) if around and not is_blocking else call())

    async def _in_thread(self, threads: Threads, call: Callable[[], Any]) -> Any:
        in_context = functools.partial(contextvars.copy_context().run, self._as_thread, call)
        thread = threads.start(in_context, has_slot := threads in self._held)
        if has_slot:
            self._held.remove(threads)
        self.hold_slots_for(thread)
        ended = asyncio.Event()
        when_done(thread, ended.set)
        try:
            await ended.wait()
        finally:
            threads.abandon(thread)
        # A plain decorator around an `async def` looks like a `def`, and returns the coroutine.
        return await thread.result() if inspect.iscoroutine(thread.result()) else thread.result()

    def _as_thread(self, call: Callable[[], Any]) -> Any:
        executing.add(call)
        try:
            result = call()
        except BaseException as error:
            return self._left(call, _Raised(error))
        return self._left(call, result)

    def _left(self, call: Callable[[], Any], result: Any) -> Any:
        raised = result.error if type(result) is _Raised else None
        if call not in executing:  # Only a fork empties that set.
            exit_forked_child(raised)
        executing.remove(call)
        if self._over and raised is not None:
            drop_tracebacks(raised)
        return result


@dataclass(frozen=True)
class _Raised:
    """An exception as a value: a future cannot hold StopIteration, and SystemExit stops a task's loop."""

    error: BaseException
