"""Parses Outlast's resources into the planners' input."""

import json
from contextlib import suppress

from pydantic import ValidationError

from outlast._code.target import split_target
from outlast_operator.kube import names
from outlast_operator.kube.client import Body, is_being_deleted
from outlast_operator.membership import Membership
from outlast_operator.observed import Desired
from outlast_operator.planner.outage import ACCEPT_SCHEMA
from outlast_operator.sets.documents import MemberSpec, SetSpec
from outlast_operator.sets.observed import SetDesired
from outlast_operator.spec import Source, VersionSpec, WorkflowSpec
from outlast_operator.status import Cause

GRAPH_FILE = "graph.json"

_NO_CODE = Cause(reason="InvalidSpec", message="spec: give either entrypoint or graph")
_NO_MODULE = Cause(
    reason="InvalidSpec", message="spec.entrypoint: name a module or a package, with no :function"
)
_POLICY_FIELDS = {
    each.alias for name, each in WorkflowSpec.model_fields.items() if name not in Source.model_fields
}


def desired(workflow: Body, default_image: str) -> Desired:
    """An invalid field that got past the CRD's schema is dropped and reported, so running versions go on."""
    fields = _with_source(workflow["spec"], default_image)
    # A deleted Workflow has neither: see `revival.py`.
    invalid = None if "entrypoint" in fields or is_being_deleted(workflow) else _NO_CODE
    fields, problem = _valid(fields)
    metadata, member = workflow["metadata"], membership(workflow)
    return Desired(
        metadata["name"],
        WorkflowSpec.model_validate(fields),
        metadata["generation"],
        is_being_deleted(workflow) or bool(member and member.leaving),
        problem or invalid,
        has_default_image=not workflow["spec"].get("image"),
        accepted_schema=(member and member.accepted_schema)
        or metadata.get("annotations", {}).get(ACCEPT_SCHEMA),
        member=member,
    )


def membership(workflow: Body) -> Membership | None:
    """Only a set writes it. One that is not as a set would write it is ignored."""
    with suppress(KeyError, ValidationError):
        member = Membership.model_validate(workflow["spec"]["member"])
        if names.member(member.name) == workflow["metadata"]["name"] and workflow["spec"].get("workflowSet"):
            return member
    return None


def member_spec(workflow: Body) -> MemberSpec:
    fields, _ = _valid(_with_source(workflow["spec"], ""))
    return MemberSpec(
        source=Source.model_validate(fields), policy=_policy(fields), member=membership(workflow)
    )


def set_desired(body: Body, default_image: str) -> SetDesired:
    """As `desired`. What is given for one workflow is checked as it will be merged."""
    metadata, given = body["metadata"], body["spec"]
    fields, invalid = _valid(_with_source(given, default_image) | {"workflowSet": metadata["name"]})
    spec = SetSpec(
        source=Source.model_validate(fields), policy=_policy(fields), workflows=given.get("workflows", {})
    )
    for name in list(spec.workflows):
        if problem := _valid(spec.policy_of(name), f"spec.workflows.{name}")[1]:
            invalid = invalid or problem
            del spec.workflows[name]
    if not is_being_deleted(body) and (split_target(spec.source.entrypoint)[1] or not spec.source.entrypoint):
        invalid = invalid or _NO_MODULE
    return SetDesired(
        metadata["name"],
        spec,
        metadata["generation"],
        deleting=is_being_deleted(body),
        invalid=invalid,
        has_default_image=not given.get("image"),
        accepted_schema=metadata.get("annotations", {}).get(ACCEPT_SCHEMA),
    )


def _policy(fields: Body) -> Body:
    return {key: value for key, value in fields.items() if key in _POLICY_FIELDS}


def _valid(fields: Body, path: str = "spec") -> tuple[Body, Cause | None]:
    """The fields of a Workflow's spec without those that are invalid, and what is wrong with these."""
    fields = {"entrypoint": ""} | fields
    try:
        WorkflowSpec.model_validate(fields)
    except ValidationError as error:
        problems = error.errors()
        refused = {problem["loc"][0] for problem in problems}
        lines = (
            f"{path}.{'.'.join(map(str, problem['loc']))}: {problem['msg'].removeprefix('Value error, ')}"
            for problem in problems
        )
        kept = {key: value for key, value in fields.items() if key not in refused}
        return kept, Cause(reason="InvalidSpec", message="; ".join(lines))
    return fields, None


def version_spec(version: Body, default_image: str) -> VersionSpec:
    return VersionSpec.model_validate(_with_source(version["spec"], default_image))


def _with_source(spec: Body, default_image: str) -> Body:
    fields = spec | {"image": spec.get("image") or default_image}
    if "graph" in fields:
        graph = json.dumps(fields.pop("graph"), indent=2, ensure_ascii=False, sort_keys=True)
        fields |= {"entrypoint": GRAPH_FILE, "files": spec.get("files", {}) | {GRAPH_FILE: graph}}
    return fields
