"""Asking another run."""

from typing import Any, overload

from outlast._definitions.channel import Channel, P, R, name_of, reply_type_of
from outlast._definitions.inputs import dump_input
from outlast._definitions.start_argument import StartArgument, start_parts
from outlast._engine.drift import digest
from outlast._engine.execution import Execution, current_execution
from outlast._model import events as e
from outlast._model.duration import Duration
from outlast._model.errors import RequestError
from outlast._model.names import checked_name
from outlast._values.codec import codec_for
from outlast._values.payloads import under
from outlast._values.signal_payloads import dump_signal
from outlast._workflow.children import typed_input
from outlast._workflow.saga_scope import steps_may_finish
from outlast._workflow.signals import deadline_after


@overload
async def request(
    run_id: str,
    channel: Channel[P, R],
    payload: P | None = None,
    *,
    start: StartArgument | None = None,
    timeout: Duration | None = None,
) -> R: ...
@overload
async def request(
    run_id: str,
    channel: str,
    payload: object = None,
    *,
    start: StartArgument | None = None,
    timeout: Duration | None = None,
) -> Any: ...
async def request(
    run_id: str,
    channel: Channel[Any, Any] | str,
    payload: object = None,
    *,
    start: StartArgument | None = None,
    timeout: Duration | None = None,
) -> Any:
    """Asks another run, exactly once, and gives its reply. Raises `RequestError` if there is none.

    If there is no such run, `start` starts it: a workflow or its name, or a pair of that and an input. It
    gets its version as a child does, but is no child. After `timeout` this raises `TimeoutError`, and the
    other run still has the request.
    """
    execution = current_execution("request()")
    checked_name(run_id, "a run's id")
    name, codec = checked_name(name_of(channel), "a channel's name"), codec_for(reply_type_of(channel))
    stored = dump_signal(payload, "payload", execution.rules)
    started, start_identity = (None, b"") if start is None else _start(execution, start, run_id)
    due, limit = deadline_after(execution, timeout)
    arguments = digest(b"\n".join((run_id.encode(), limit.encode(), start_identity, stored.identity)))
    sent = e.RequestSent(execution.new_id(), name, arguments, run_id, stored.json, stored.hints, due, started)
    reply = execution.request(sent, codec=codec)
    reply.may_finish = steps_may_finish(execution)
    answer = await reply
    if reply.grace:
        reply.end_grace()
    if isinstance(answer, e.EffectFailed):
        raise RequestError(name, answer.failure, reply.id)
    if isinstance(answer, e.EffectElapsed):
        raise TimeoutError(f"run {run_id!r} did not answer {name!r} within {limit}")
    return under(execution.rules, codec).load(answer.value, answer.hints, f"reply to {name}")


def _start(execution: Execution, start: StartArgument, run_id: str) -> tuple[e.StartIfMissing, bytes]:
    """With it comes what it adds to the request's identity."""
    workflow, input, options = start_parts(start, run_id)
    if options:
        raise TypeError(f"in a workflow, start= takes only a workflow and an input, not {min(options)!r}")
    if isinstance(workflow, str):
        name, stored = (
            checked_name(workflow, "a workflow's name"),
            dump_input(workflow, input, execution.rules),
        )
    else:
        name, stored = workflow.name, typed_input(execution, workflow, input)
        execution.children[name] = workflow
    started = e.StartIfMissing(name, stored.json, not isinstance(workflow, str), stored.hints)
    return started, b"%s\n%s" % (name.encode(), stored.identity)
