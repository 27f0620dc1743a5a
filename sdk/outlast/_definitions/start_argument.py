"""The `start=` of a request: which run to start if there is none."""

from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

from outlast._definitions.inputs import NO_INPUT
from outlast._definitions.workflow import WorkflowDefinition
from outlast._model.quoting import quoted

_Workflow: TypeAlias = WorkflowDefinition[..., Any] | str
StartArgument: TypeAlias = _Workflow | tuple[_Workflow, Any] | Mapping[str, Any]
"""A workflow or its name; that and an input; or the fields of a start, as in `POST /runs`."""


class StartParts(NamedTuple):
    workflow: _Workflow
    input: object
    options: dict[str, Any]


def start_parts(start: StartArgument, run_id: str) -> StartParts:
    if isinstance(start, Mapping):
        options = dict(start)
    elif isinstance(start, tuple) and len(start) == 2:
        options = {"workflow": start[0], "input": start[1]}
    else:
        options = {"workflow": start}
    if not isinstance(workflow := options.pop("workflow", None), WorkflowDefinition | str):
        raise TypeError(
            "start= takes a workflow or its name, a pair of that and its input, or a dict with `workflow`, "
            f"not {quoted(start):.80}"
        )
    if (id := options.pop("id", None)) not in (None, run_id):
        raise ValueError(
            f"start= has the id {quoted(id)}, but the request is for run {run_id!r}; leave it out"
        )
    return StartParts(workflow, options.pop("input", NO_INPUT), options)
