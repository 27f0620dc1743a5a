"""Signals, reviews and published state: how a run and the outside world reach each other."""

import asyncio
from datetime import datetime, timedelta
from typing import Any, TypeVar, overload

import pydantic

from outlast._definitions.channel import Channel, name_of
from outlast._engine.call_sites import calling_site, shown, waiting_site
from outlast._engine.drift import digest, duration_text
from outlast._engine.execution import Execution, current_execution
from outlast._engine.tasks import Task
from outlast._model import events as e
from outlast._model.duration import Duration, to_seconds
from outlast._model.errors import SignalError
from outlast._model.names import checked_name
from outlast._values.codec import codec_for
from outlast._values.payloads import under
from outlast._values.signal_payloads import dump_signal
from outlast._values.untyped import dump_untyped

T = TypeVar("T")


class Decision(pydantic.BaseModel, frozen=True):
    """The outcome of a review. It is true if the subject was approved."""

    approved: bool
    by: str | None = None
    reason: str | None = None
    at: datetime | None = None

    def __bool__(self) -> bool:
        return self.approved


@overload
async def signal(name: str, type: type[T], timeout: Duration | None = None) -> T: ...
@overload
async def signal(name: str, type: Any = Any, timeout: Duration | None = None) -> Any: ...
async def signal(name: str, type: Any = Any, timeout: Duration | None = None) -> Any:
    """The payload of the oldest unread signal of that name. Raises `TimeoutError` after `timeout`."""
    execution = current_execution("signal()")
    if isinstance(name, Channel):
        raise TypeError(f"a channel is read in a loop: `async for message in outlast.inbox({name.name})`")
    if isinstance(type, str | int | float | timedelta):
        raise TypeError(f"signal's second argument is the payload's type; write timeout={type!r}")
    codec = codec_for(execution.workflow.signals.get(name, Any) if type is Any else type)
    due, limit = deadline_after(execution, timeout)
    request = e.SignalAwaited(execution.new_id(), checked_name(name, "a signal's name"), limit, due)
    reply = execution.request(request, codec=codec)
    _warn_of_forgotten_wait(execution, request)
    answer = await reply
    if not isinstance(answer, e.EffectCompleted):
        raise TimeoutError(f"no signal {name!r} came within {limit}")
    return under(execution.rules, codec).load(answer.value, answer.hints, f"signal {name}")


async def review(subject: object, timeout: Duration | None = None, *, name: str = "review") -> Decision:
    """Waits until a person approves or denies `subject`. Raises `TimeoutError` after `timeout`."""
    execution = current_execution("review()")
    stored = dump_untyped(subject, "subject", execution.rules)
    due, limit = deadline_after(execution, timeout)
    arguments = digest(stored.identity + limit.encode())
    request = e.ReviewRequested(
        execution.new_id(), checked_name(name, "a review's name"), arguments, stored.json, due
    )
    answer = await execution.request(request)
    if not isinstance(answer, e.EffectCompleted):
        raise TimeoutError(f"{name} was not decided within {limit}")
    decision: Decision = codec_for(Decision).decode(answer.value, "decision")
    return decision


async def send_signal(run_id: str, name: str | Channel[Any, Any], payload: object = None) -> None:
    """Signals another run, exactly once. Raises `SignalError` if that run cannot take the signal."""
    await signal_run(run_id, name, payload)


async def signal_run(
    run_id: str, channel: str | Channel[Any, Any], payload: object, child: int | None = None
) -> None:
    """With `child`, the signal is refused unless that effect of this run started the receiver."""
    execution, name = current_execution("send_signal()"), name_of(channel)
    checked_name(run_id, "a run's id")
    stored = dump_signal(payload, "payload", execution.rules)
    arguments = digest(b"%s\n%s" % (run_id.encode(), stored.identity))
    request = e.SignalSent(
        execution.new_id(),
        checked_name(name, "a signal's name"),
        arguments,
        run_id,
        stored.json,
        hints=stored.hints,
    )
    reply = execution.request(request)
    if child is not None:
        execution.addressees[reply.id] = child
    if isinstance(answer := await reply, e.EffectFailed):
        raise SignalError(name, answer.failure, reply.id)


def publish(state: object) -> None:
    """Sets the run's `state`, which `GET /runs/{id}` shows without waking a worker."""
    execution = current_execution("publish()")
    stored = dump_untyped(state, "state", execution.rules)
    execution.mark(
        e.StatePublished(execution.new_id(), "", digest(stored.identity), stored.json, hints=stored.hints)
    )


def _warn_of_forgotten_wait(execution: Execution, request: e.SignalAwaited) -> None:
    """A signal answers the oldest wait, also where nothing will read that task's result any more."""
    task, open_effects = asyncio.current_task(), execution.open_effects
    if not isinstance(task, Task) or request.id not in open_effects.by_id:
        return
    open_effects.by_id[request.id].waiter = task
    oldest = next(iter(open_effects.waits_for(request.name)))
    if (earlier := oldest.waiter) is not None and earlier is not task and earlier.is_forgotten:
        first, second = waiting_site(earlier.get_coro()) or earlier.site, calling_site() or task.site
        message = (
            f"two waits for signal {request.name!r} are open, from {shown(first)} and from {shown(second)}; "
            "the earlier one gets the signal, and nothing awaits its task; cancel that task, or use it again"
        )
        execution.warnings.add(
            "forgotten_wait",
            message,
            lambda: earlier.is_forgotten or (earlier.done() and not earlier.cancelled()),
        )


def deadline_after(execution: Execution, timeout: Duration | None) -> tuple[int | None, str]:
    """When the wait ends, and its length as text for the effect's identity."""
    if timeout is None:
        return None, ""
    delay = execution.rules.milliseconds(to_seconds(timeout, "timeout", past_is_zero=True))
    return execution.now + delay, duration_text(delay)
