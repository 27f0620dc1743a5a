"""Calling activities from a workflow, one at a time or many."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable
from typing import Any, TypeVar

from outlast._definitions.activity import ActivityDefinition
from outlast._definitions.raises import as_declared
from outlast._engine.drift import digest
from outlast._engine.execution import Execution
from outlast._model.errors import ActivityError
from outlast._model.events import ActivityScheduled, EffectCompleted, EffectFailed
from outlast._model.quoting import quoted
from outlast._values.hints import Payload
from outlast._workflow.saga_scope import note_completed, steps_may_finish

T = TypeVar("T")
R = TypeVar("R")


def dump_arguments(
    execution: Execution, activity: ActivityDefinition, args: tuple[Any, ...], kwargs: dict[str, Any]
) -> Payload:
    signature, rules = activity.signature, execution.rules
    payload = signature.dump(rules, args, kwargs)
    if signature.codecs[rules.number].has_checks:
        execution.check_once(
            f"arguments of {activity.name}", payload, lambda: signature.check(rules, payload)
        )
    return payload


async def call_activity(
    execution: Execution,
    activity: ActivityDefinition,
    input: Payload,
    positional: int,
    compensation: bool = False,
) -> Any:
    name, arguments = activity.name, digest(input.identity)
    result = activity.signature.codecs[execution.rules.number].result
    if step := execution.finished_step("activity", name, arguments, len(input.json)):
        note_completed(name)
        return result.load(step.value, step.hints, name)
    request = ActivityScheduled(
        execution.new_id(), name, arguments, input.json, compensation, hints=input.hints
    )
    reply = execution.request(request, activity, None, positional)
    reply.may_finish = steps_may_finish(execution)
    answer = await reply
    if reply.grace:
        reply.end_grace()
    if type(answer) is EffectCompleted:
        note_completed(name)
        return result.load(answer.value, answer.hints, name)
    assert isinstance(answer, EffectFailed)
    raise as_declared(ActivityError(name, answer.failure, reply.id), activity.raises)


async def fan_out(fn: Callable[[T], Awaitable[R]], items: Iterable[T], *, limit: int = 100) -> list[R]:
    """Awaits `fn(item)` for every item, `limit` at a time, and returns the results in the items' order.

    `fn` is an activity, a workflow or any async function. Items are read only as they are needed. The
    first error cancels the calls in flight and is raised.
    """
    if type(limit) is not int or limit < 1:
        raise ValueError(f"fan_out's limit is {quoted(limit)}; give a whole number, 1 or more")
    results: list[Any] = []
    slots = asyncio.Semaphore(limit)

    async def call(index: int, item: T) -> None:
        try:
            results[index] = await fn(item)
        except asyncio.CancelledError as error:
            if (task := asyncio.current_task()) and task.cancelling():
                raise
            # The group would take it for a cancel of its own, and the item's result would be missing.
            raise RuntimeError(f"fan_out's call for item {index} raised CancelledError by itself") from error
        slots.release()

    try:
        async with asyncio.TaskGroup() as calls:
            for index, item in enumerate(items):
                await slots.acquire()
                results.append(None)
                calls.create_task(call(index, item))
    except BaseExceptionGroup as errors:
        first = errors.exceptions[0]
    else:
        return results
    raise first
