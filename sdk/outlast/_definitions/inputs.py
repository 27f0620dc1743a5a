"""A workflow's input, from its sender to the workflow's parameter."""

from dataclasses import dataclass
from typing import Any

from outlast._definitions.workflow import WorkflowDefinition
from outlast._model.events import NULL, Json, RunStarted
from outlast._model.rules import LATEST_RULES, Rules
from outlast._values.codec import CodecError, codec_for
from outlast._values.hints import NONE_GIVEN, Payload
from outlast._values.payloads import accepted_or_left, exact, under
from outlast._values.text_classes import labelled, without_labels
from outlast._values.untyped import dump_untyped


class _NoInput:
    def __repr__(self) -> str:
        return "no input"


NO_INPUT: Any = _NoInput()
"""The default of every `input` parameter, since None may be an input."""


@dataclass(frozen=True)
class JsonData:
    """An input by name whose text may be the JSON form of any class, as in a request to the gateway."""

    data: object


def dump_input(workflow: WorkflowDefinition[..., Any] | str, input: object, rules: Rules) -> Payload:
    if input is NO_INPUT or input is None:
        if not isinstance(workflow, str) and workflow.input_required:
            return under(rules, workflow.input).dump(None, "input")
        return Payload(NULL, NONE_GIVEN, b"None") if input is None and rules.exact_values else Payload(NULL)
    if isinstance(workflow, str):
        return _dump_without_type(input, rules)
    return under(rules, workflow.input).dump(input, "input")


def _dump_without_type(input: object, rules: Rules) -> Payload:
    value = input.data if isinstance(input, JsonData) else input
    payload = dump_untyped(value, "input", rules)
    return labelled(payload, value, "input", isinstance(input, JsonData)) if rules.exact_values else payload


def client_input(workflow: WorkflowDefinition[..., Any] | str, input: object, lax: bool = False) -> Payload:
    """Takes a value of the parameter's type, or the JSON data of one, as the gateway does.

    With `lax`, that data may be anything that can be written as JSON, and not only plain dicts and lists.
    """
    if isinstance(input, Json):
        return Payload(input)
    if isinstance(workflow, str) or (not workflow.input_required and (input is None or input is NO_INPUT)):
        return dump_input(workflow, input, LATEST_RULES)
    input = None if input is NO_INPUT else input
    codec = under(LATEST_RULES, workflow.input)
    try:
        payload = exact(workflow.input).for_outsiders(codec.dump(input, "input"))
    except CodecError:
        if lax:
            payload = _dump_without_type(JsonData(input), LATEST_RULES)
        elif isinstance(input, dict | list):
            payload = Payload(codec_for(Any).encode(input, "input"))
        else:
            raise
    codec.accept(payload.json, without_labels(workflow.input, payload.json, payload.hints, "input"), "input")
    return payload


def check_input(workflow: WorkflowDefinition[..., Any], stored: Json, hints: str) -> None:
    """Raises whatever the workflow's type raises for an input that is stored already."""
    if workflow.takes_input and (workflow.input_required or stored != NULL):
        hints = without_labels(workflow.input, stored, hints, "input")
        under(LATEST_RULES, workflow.input).accept(stored, hints, "input")


def accepted_input(workflow: WorkflowDefinition[..., Any], started: RunStarted, rules: Rules) -> Payload:
    """The form to journal. If the input does not fit, `arguments` fails the run with the reason."""
    stored, hints = started.input, started.hints
    if not workflow.takes_input:
        return Payload(stored)
    try:
        if not workflow.input_required and stored == NULL:
            is_none = hints == NONE_GIVEN and under(rules, workflow.input).load(stored, "", "input") is None
            return Payload(stored, NONE_GIVEN if is_none else "")
        if hints and rules.exact_values:
            try:
                hints = without_labels(workflow.input, stored, hints, "input")
            except CodecError:
                return Payload(stored, hints)
        if exact(workflow.input).is_plain:
            return Payload(stored)
        # Only a workflow can start a child or a later generation.
        trusted = bool(started.depth or started.generation)
        return accepted_or_left(rules, workflow.input, stored, hints, trusted)
    except Exception:  # Annotations and validators are the user's code.
        return Payload(stored)


def arguments(workflow: WorkflowDefinition[..., Any], started: RunStarted, rules: Rules) -> tuple[Any, ...]:
    if not workflow.takes_input:
        return ()
    if not workflow.input_required and started.input == NULL:
        return (None,) if started.hints == NONE_GIVEN else ()
    if started.hints:
        without_labels(workflow.input, started.input, started.hints, "input")
        exact(workflow.input).check_classes(started.input, started.hints, "input")
    return (under(rules, workflow.input).load(started.input, started.hints, "input"),)
