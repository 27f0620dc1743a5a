"""A test's requests to simulated runs."""

from outlast._definitions.inputs import client_input
from outlast._definitions.start_argument import StartArgument, start_parts
from outlast._memory.runs import MemoryRun
from outlast._model import messages
from outlast._model.names import checked_name
from outlast._model.records import RunWarning
from outlast._model.refusals import RefusedError, RunNotFoundError, UnknownWorkflowError
from outlast._model.requests import Signal
from outlast._model.waits import WAITS_SHOWN, asks_a_run, deadlock_of
from outlast._values.codec import encode_untyped
from outlast._values.signal_payloads import dump_signal
from outlast.testing._virtual import VERSION, VirtualPlatform


def send_request(
    platform: VirtualPlatform,
    id: str,
    name: str,
    payload: object,
    key: str | None,
    start: StartArgument | None,
) -> tuple[MemoryRun, str]:
    """The run that has the request, and its ticket."""
    stored = dump_signal(payload, "payload")
    request = Signal(checked_name(name, "a channel's name"), stored.json, key, stored.hints)
    is_missing = id not in platform.runs
    run = _started(platform, id, start) if is_missing else platform.runs[id]
    try:
        return run, offer_request(platform, run, request)
    except RefusedError:
        if is_missing:
            platform.forget(run)
        raise


def offer_request(platform: VirtualPlatform, run: MemoryRun, request: Signal) -> str:
    """Gives the request's ticket, or raises its refusal."""
    if request.key is None:
        ticket = messages.ticket_of_effect(request.name, "", len(run.requests))
    else:
        ticket = messages.ticket_of(request.name, checked_name(request.key, "key"))
    if failure := platform.requests.offer(run, request, ticket):
        if failure == messages.no_such_channel(run.id, request.name):
            failure = messages.with_known_channels(failure, run.channels)
        raise messages.refusal_of(failure)
    platform.wake(run)
    return ticket


def deadlocks_of(platform: VirtualPlatform, run: MemoryRun) -> tuple[RunWarning, ...]:
    if not asks_a_run(run.execution.open_effects.shown(WAITS_SHOWN)):
        return ()
    waiting = {
        id: each.execution.open_effects.shown(WAITS_SHOWN)
        for id, each in platform.runs.items()
        if not (each.ending or each.attempts or each.inputs or each.execution.open_effects.retrying)
    }
    return tuple(filter(None, [deadlock_of(run.id, waiting)]))


def _started(platform: VirtualPlatform, id: str, start: StartArgument | None) -> MemoryRun:
    if start is None:
        raise RunNotFoundError(f"there is no run {id!r}; start it first, or pass start=")
    named, input, options = start_parts(start, id)
    metadata = encode_untyped(dict(options.pop("metadata", None) or {}), "metadata")
    if options:
        raise TypeError(
            f"in a simulation, start= takes a workflow, an input and metadata, not {min(options)!r}"
        )
    if (workflow := platform.workflows.get(named) if isinstance(named, str) else named) is None:
        raise UnknownWorkflowError(f"the simulation has no workflow {named!r}; pass it in `workflows`")
    platform.workflows[workflow.name] = workflow
    return platform.start(workflow, client_input(workflow, input, lax=True), id, VERSION, metadata=metadata)
