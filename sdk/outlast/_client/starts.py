"""From a caller's Python values to a start request."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any, TypeAlias, TypedDict

from typing_extensions import TypeVar

from outlast._model.checkpoint import Checkpoint, checked_checkpoint
from outlast._model.duration import Duration, to_seconds
from outlast._model.events import Json
from outlast._model.requests import Signal, Start
from outlast._values.codec import CodecError, codec_for, encode_untyped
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
    if isinstance(workflow, str):
        name, encoded = workflow, payload_json(input, "input")
    elif isinstance(workflow, Workflow):
        name, encoded = workflow.name, _checked_input(workflow, input)
    else:
        raise TypeError(f"{workflow!r} is not a workflow; pass an @outlast.workflow function, or its name")
    return Start(name, encoded, id, signal=signal, **(_fields(options) if options else {}))


def signal_request(name: str, payload: object, key: str | None) -> Signal:
    return Signal(name, payload_json(payload, "payload"), key)


def payload_json(value: object, path: str) -> Json:
    """JSON that is already encoded, such as another run's `input`, passes untouched."""
    return value if isinstance(value, Json) else encode_untyped(value, path)


def _checked_input(workflow: Workflow[..., Any], input: object) -> Json:
    """Takes a value of the parameter's type, or the JSON data of one, as the gateway does."""
    try:
        return workflow.encode_input(input)
    except CodecError:
        if not isinstance(input, dict | list):
            raise
    stored = codec_for(Any).encode(input, "input")
    workflow.arguments(stored)
    return stored


def _fields(options: StartOptions) -> dict[str, Any]:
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
