"""The names, labels and annotations by which the operator finds the objects that it created."""

import hashlib
import json

from outlast_operator.formatting import canary_marker, short

WORKFLOW = "outlast.dev/workflow"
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


def fingerprint(data: object) -> str:
    return short(hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest())


def version(workflow: str, hash: str) -> str:
    """The name of a WorkflowVersion, and of its Deployment."""
    return f"{workflow}-{short(hash)}"


def canary(workflow: str, hash: str) -> str:
    """The Deployment of a version's canary workers. Postgres knows them by the end of this name."""
    return _fitted(workflow, canary_marker(hash), _POD_PREFIX_LENGTH)


def job(workflow: str, key: str) -> str:
    """Kubernetes copies a Job's name into a label, so the name must fit a label's 63 characters."""
    return _fitted(workflow, key, _LABEL_LENGTH)


def _fitted(workflow: str, ending: str, length: int) -> str:
    name = f"{workflow}-{ending}"
    if len(name) <= length:
        return name
    suffix = f"-{fingerprint(workflow)}-{ending}"
    return workflow[: length - len(suffix)].rstrip(".") + suffix


def files(workflow: str, contents: dict[str, str]) -> str:
    return f"{workflow}-files-{fingerprint(contents)}"


def labels(workflow: str, component: str) -> dict[str, str]:
    return {"app.kubernetes.io/name": "outlast", COMPONENT: component, WORKFLOW: workflow}


def version_labels(workflow: str, hash: str) -> dict[str, str]:
    """A whole hash is one character too long for a label."""
    return {WORKFLOW: workflow, VERSION: short(hash)}


def canary_labels(workflow: str, hash: str) -> dict[str, str]:
    """Another value than the version's, so that its Deployment and its budget do not select these pods."""
    return {WORKFLOW: workflow, VERSION: canary_marker(hash)}


def selector(workflow: str) -> str:
    return f"{WORKFLOW}={workflow},{OWN_OBJECTS}"
