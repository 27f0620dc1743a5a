"""Parses Workflow and WorkflowVersion resources into the planner's input."""

import json

from pydantic import ValidationError

from outlast_operator.kube.client import Body, is_being_deleted
from outlast_operator.observed import Desired
from outlast_operator.planner.outage import ACCEPT_SCHEMA
from outlast_operator.spec import VersionSpec, WorkflowSpec
from outlast_operator.status import Cause

GRAPH_FILE = "graph.json"

_NO_CODE = Cause(reason="InvalidSpec", message="spec: give either entrypoint or graph")


def desired(workflow: Body, default_image: str) -> Desired:
    """An invalid field that got past the CRD's schema is dropped and reported, so running versions go on."""
    fields = _with_source(workflow["spec"], default_image)
    # A deleted Workflow has neither: see `revival.py`.
    invalid = None if "entrypoint" in fields or is_being_deleted(workflow) else _NO_CODE
    fields.setdefault("entrypoint", "")
    try:
        spec = WorkflowSpec.model_validate(fields)
    except ValidationError as error:
        problems = error.errors()
        refused = {problem["loc"][0] for problem in problems}
        spec = WorkflowSpec.model_validate({key: fields[key] for key in fields.keys() - refused})
        lines = (
            f"spec.{'.'.join(map(str, problem['loc']))}: {problem['msg'].removeprefix('Value error, ')}"
            for problem in problems
        )
        invalid = Cause(reason="InvalidSpec", message="; ".join(lines))
    metadata = workflow["metadata"]
    return Desired(
        metadata["name"],
        spec,
        metadata["generation"],
        is_being_deleted(workflow),
        invalid,
        has_default_image=not workflow["spec"].get("image"),
        accepted_schema=metadata.get("annotations", {}).get(ACCEPT_SCHEMA),
    )


def version_spec(version: Body, default_image: str) -> VersionSpec:
    return VersionSpec.model_validate(_with_source(version["spec"], default_image))


def _with_source(spec: Body, default_image: str) -> Body:
    fields = spec | {"image": spec.get("image") or default_image}
    if "graph" in fields:
        graph = json.dumps(fields.pop("graph"), indent=2, ensure_ascii=False, sort_keys=True)
        fields |= {"entrypoint": GRAPH_FILE, "files": spec.get("files", {}) | {GRAPH_FILE: graph}}
    return fields
