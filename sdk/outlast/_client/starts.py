"""From a caller's Python values to a start request."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any, TypeAlias, TypedDict, cast

from typing_extensions import TypeVar

from outlast._definitions.channel import Channel, name_of
from outlast._definitions.inputs import client_input
from outlast._definitions.start_argument import StartArgument, start_parts
from outlast._model.checkpoint import Checkpoint, checked_checkpoint
from outlast._model.duration import Duration, to_seconds
from outlast._model.events import Json
from outlast._model.requests import Signal, Start
from outlast._values.codec import codec_for, encode_untyped
from outlast._values.hints import Payload
from outlast._values.payloads import exact
from outlast._values.signal_payloads import checked_hints, dump_signal
from outlast._workflow.decorators import Workflow

In = TypeVar("In", default=Any)
Out = TypeVar("Out", default=Any)

Startable: TypeAlias = Workflow[[In], Out] | Workflow[[], Out] | str
"""A workflow, which types the input and the result, or only its name."""


class StartOptions(TypedDict, total=False):
    metadata: Mapping[str, Any] | None
    version: str | None
    delay: Duration | None
    start_at: datetime | None
    priority: int
    timeout: Duration | None
    checkpoint: Checkpoint


def start_request(
    workflow: Workflow[..., Any] | str,
    input: object,
    id: str | None,
    options: StartOptions,
    signal: Signal | None = None,
) -> Start:
    if not isinstance(workflow, str | Workflow):
        raise TypeError(f"{workflow!r} is not a workflow; pass an @outlast.workflow function, or its name")
    name = workflow if isinstance(workflow, str) else workflow.name
    stored = client_input(workflow, input)
    return Start(
        name, stored.json, id, hints=stored.hints, signal=signal, **(_fields(options) if options else {})
    )


def signal_request(
    channel: Channel[Any, Any] | str, payload: object, key: str | None, workflow: object = None
) -> Signal:
    """JSON that is already encoded, such as another run's `input`, passes untouched."""
    stored = Payload(payload) if isinstance(payload, Json) else dump_signal(payload, "payload")
    name, declared = name_of(channel), workflow.signals if isinstance(workflow, Workflow) else {}
    if isinstance(channel, Channel):
        declared = {name: channel.payload}
    if stored.hints and name in declared:
        codec = codec_for(declared[name])
        exact(codec).check_classes(
            stored.json, checked_hints(codec, stored.json, stored.hints, "payload"), "payload"
        )
    return Signal(name, stored.json, key, stored.hints)


def start_if_missing(start: StartArgument, run_id: str) -> Start:
    workflow, input, options = start_parts(start, run_id)
    return start_request(cast(Startable, workflow), input, run_id, cast(StartOptions, options))


def _fields(options: StartOptions) -> dict[str, Any]:
    if "connection" in options:
        raise TypeError(
            "this call cannot join your transaction: the gateway cannot reach it, and `run` would wait for a "
            "run that is not committed; pass `connection` to outlast_store.DirectClient(database_url).start"
        )
    if unknown := sorted(options.keys() - StartOptions.__optional_keys__):
        raise TypeError(f"a start has no option {unknown[0]!r}")
    fields: dict[str, Any] = {name: value for name, value in options.items() if value is not None}
    for name in fields.keys() & {"delay", "timeout"}:
        fields[name] = to_seconds(fields[name], name)
    if "metadata" in fields:
        fields["metadata"] = encode_untyped(dict(fields["metadata"]), "metadata")
    if "checkpoint" in fields:
        checked_checkpoint(fields["checkpoint"])
    return fields
