"""The names, labels and annotations by which the operator finds the objects that it created."""

import hashlib
import json
import re

from outlast_operator.formatting import canary_marker, pool_marker, short

WORKFLOW = "outlast.dev/workflow"
SET = "outlast.dev/set"
VERSION = "outlast.dev/version"
JOB = "outlast.dev/job"
COMPONENT = "app.kubernetes.io/component"

HASH = "outlast.dev/hash"
SOURCE = "outlast.dev/source"
DEFAULTS = "outlast.dev/defaults"
SCALED_BY = "outlast.dev/scaled-by"
DELETION_COST = "controller.kubernetes.io/pod-deletion-cost"

CONTAINER = "outlast"

OWN_OBJECTS = f"app.kubernetes.io/name=outlast,{COMPONENT} in (version,worker,job,files)"
"""Selects only the operator's objects. Users put a workflow's label on their own objects too."""

_LABEL_LENGTH = 63
_POD_PREFIX_LENGTH = 57
"""So much of a Deployment's name is kept in the names of its pods."""
_SET_GROUP = "workflowset/"
_RESOURCE_NAME = re.compile(r"[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*")


def set_group(name: str) -> str:
    """Objects are grouped by their Workflow's name, or by this for a set's. No Workflow can be so named."""
    return _SET_GROUP + name


def set_of(group: str) -> str | None:
    return group.removeprefix(_SET_GROUP) if group.startswith(_SET_GROUP) else None


def group_of(labels: dict[str, str]) -> str:
    """A set's template may give its pods a workflow's label, so the source's label tells its workers."""
    is_the_sets = SET in labels and (SOURCE in labels or WORKFLOW not in labels)
    return set_group(labels[SET]) if is_the_sets else labels.get(WORKFLOW, "")


def _group_label(group: str) -> tuple[str, str]:
    return (SET, name) if (name := set_of(group)) else (WORKFLOW, group)


def _prefix(group: str) -> str:
    """A set and one of its Workflows may have the same name."""
    return f"{name}.set" if (name := set_of(group)) else group


def member(workflow: str) -> str:
    """The name of a set's Workflow. Where the code's name will not do, a digest keeps two names apart."""
    if len(workflow) <= _LABEL_LENGTH and _RESOURCE_NAME.fullmatch(workflow):
        return workflow
    words = re.sub(r"[^a-z0-9]+", "-", workflow.lower())[:40].strip("-") or "workflow"
    return f"{words}-{fingerprint(workflow)[:6]}"


def pool(set_name: str, digest: str) -> str:
    """The Deployment of a set's workers on one source. Postgres knows them by the end of this name."""
    return _fitted(set_name, pool_marker(digest), _POD_PREFIX_LENGTH)


def pool_labels(set_name: str, digest: str) -> dict[str, str]:
    return {SET: set_name, SOURCE: digest}


def fingerprint(data: object) -> str:
    return short(hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest())


def version(workflow: str, hash: str) -> str:
    """The name of a WorkflowVersion, and of its Deployment."""
    return f"{workflow}-{short(hash)}"


def canary(workflow: str, hash: str) -> str:
    """The Deployment of a version's canary workers. Postgres knows them by the end of this name."""
    return _fitted(workflow, canary_marker(hash), _POD_PREFIX_LENGTH)


def job(group: str, key: str) -> str:
    """Kubernetes copies a Job's name into a label, so the name must fit a label's 63 characters."""
    return _fitted(_prefix(group), key, _LABEL_LENGTH)


def _fitted(workflow: str, ending: str, length: int) -> str:
    name = f"{workflow}-{ending}"
    if len(name) <= length:
        return name
    suffix = f"-{fingerprint(workflow)}-{ending}"
    return workflow[: length - len(suffix)].rstrip(".") + suffix


def files(group: str, contents: dict[str, str]) -> str:
    return f"{_prefix(group)}-files-{fingerprint(contents)}"


def labels(group: str, component: str) -> dict[str, str]:
    return {"app.kubernetes.io/name": "outlast", COMPONENT: component} | dict([_group_label(group)])


def version_labels(workflow: str, hash: str) -> dict[str, str]:
    """A whole hash is one character too long for a label."""
    return {WORKFLOW: workflow, VERSION: short(hash)}


def canary_labels(workflow: str, hash: str) -> dict[str, str]:
    """Another value than the version's, so that its Deployment and its budget do not select these pods."""
    return {WORKFLOW: workflow, VERSION: canary_marker(hash)}


def selector(group: str) -> str:
    return f"{'='.join(_group_label(group))},{OWN_OBJECTS}"
