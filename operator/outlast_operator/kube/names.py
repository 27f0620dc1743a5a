"""The names, labels and annotations by which the operator finds the objects that it created."""

import hashlib
import json

from outlast_operator.formatting import short

WORKFLOW = "outlast.dev/workflow"
VERSION = "outlast.dev/version"
JOB = "outlast.dev/job"
COMPONENT = "app.kubernetes.io/component"

HASH = "outlast.dev/hash"
SOURCE = "outlast.dev/source"
DEFAULTS = "outlast.dev/defaults"
SCALED_BY = "outlast.dev/scaled-by"

CONTAINER = "outlast"

_LABEL_LENGTH = 63


def fingerprint(data: object) -> str:
    return short(hashlib.sha256(json.dumps(data, sort_keys=True).encode()).hexdigest())


def version(workflow: str, hash: str) -> str:
    """The name of a WorkflowVersion, and of its Deployment."""
    return f"{workflow}-{short(hash)}"


def job(workflow: str, key: str) -> str:
    """Kubernetes copies a Job's name into a label, so the name must fit a label's 63 characters."""
    name = f"{workflow}-{key}"
    if len(name) <= _LABEL_LENGTH:
        return name
    suffix = f"-{fingerprint(workflow)}-{key}"
    return workflow[: _LABEL_LENGTH - len(suffix)].rstrip(".") + suffix


def files(workflow: str, contents: dict[str, str]) -> str:
    return f"{workflow}-files-{fingerprint(contents)}"


def labels(workflow: str, component: str) -> dict[str, str]:
    return {"app.kubernetes.io/name": "outlast", COMPONENT: component, WORKFLOW: workflow}


def version_labels(workflow: str, hash: str) -> dict[str, str]:
    """A whole hash is one character too long for a label."""
    return {WORKFLOW: workflow, VERSION: short(hash)}


def selector(workflow: str) -> str:
    """Selects only the operator's objects. Users put the workflow's label on their own objects too."""
    return f"{WORKFLOW}={workflow},app.kubernetes.io/name=outlast,{COMPONENT} in (version,worker,job,files)"
