"""The objects that the operator writes. Pure: the same inputs give the same manifest."""

import re
from dataclasses import dataclass
from datetime import datetime
from pathlib import PurePosixPath

from outlast_operator.actions import Announce, RunCanary, RunWorkers
from outlast_operator.jobs import ENVIRONMENT, InspectJob, Job
from outlast_operator.kube import finalizers, names
from outlast_operator.kube.client import Body, Kind
from outlast_operator.kube.template import Template, WorkerDefaults
from outlast_operator.spec import Document, Source, VersionSpec

FILES_VOLUME = "outlast-files"

_FILES_FOLDER = "/workflow"
_PORT = 9090
_GRACE_SECONDS = 30
_EXIT_SECONDS = 5
"""The end of a pod's grace period, kept for the worker to release its runs."""
_EVENT_CHARACTERS = 1024

_CONTAINER_FIELDS = {"env", "env_from", "resources", "volume_mounts", "image_pull_policy"}
_OTHER_FIELDS = {"labels", "annotations", "container_security_context", "init_containers"}

_UNPRIVILEGED: Body = {"allowPrivilegeEscalation": False, "capabilities": {"drop": ["ALL"]}}

_RESTRICTED = Template(
    security_context={"runAsNonRoot": True, "seccompProfile": {"type": "RuntimeDefault"}},
    container_security_context=_UNPRIVILEGED | {"readOnlyRootFilesystem": True},
    volumes=({"name": "outlast-tmp", "emptyDir": {}},),
    volume_mounts=({"name": "outlast-tmp", "mountPath": "/tmp"},),
)


@dataclass(frozen=True)
class Owner:
    kind: Kind
    name: str
    uid: str
    """Empty for a set that has gone, whose pools then have no owner."""
    workflow: str = ""
    """A Workflow's name in Postgres, where that is not `name`."""

    @property
    def group(self) -> str:
        return names.set_group(self.name) if self.kind is Kind.SET else self.name

    @property
    def reference(self) -> Body:
        return {**self.kind.header, "name": self.name, "uid": self.uid}

    @property
    def controller_reference(self) -> Body:
        return self.reference | {"controller": True}

    def metadata(self, name: str, labels: dict[str, str]) -> Body:
        return {
            "name": name,
            "labels": labels,
            "ownerReferences": [self.controller_reference] * bool(self.uid),
        }


def owners_of(body: Body) -> set[str]:
    return {each["uid"] for each in body["metadata"].get("ownerReferences", ())}


def as_json(document: Document) -> Body:
    return document.model_dump(mode="json", exclude_none=True)


def as_selector(labels: dict[str, str]) -> str:
    return ",".join(map("=".join, labels.items()))


def current_version_fields(workflow: str, hash: str | None) -> dict[str, str]:
    """For a Workflow's status. An autoscaler reads the selector through the `scale` subresource."""
    if hash is None:
        return {}
    selector = as_selector(names.version_labels(workflow, hash))
    return {"currentVersionName": names.version(workflow, hash), "selector": selector}


def version_labels(workflow: str, hash: str) -> dict[str, str]:
    return names.labels(workflow, "version") | names.version_labels(workflow, hash)


def version(workflow: Owner, spec: VersionSpec) -> Body:
    labels = version_labels(workflow.name, spec.hash)
    metadata = workflow.metadata(names.version(workflow.name, spec.hash), labels)
    return {"metadata": metadata | {"finalizers": [finalizers.NAME]}, "spec": as_json(spec)}


def files(workflow: Owner, source: Source) -> Body:
    name = names.files(workflow.group, source.files)
    return {
        "metadata": workflow.metadata(name, names.labels(workflow.group, "files")),
        "immutable": True,
        "data": {key: source.files[path] for path, key in _file_keys(source).items()},
    }


def job(workflow: Owner, job: Job, defaults: WorkerDefaults) -> Body:
    defaults, with_database = defaults.for_source(job.source), not isinstance(job, InspectJob)
    template = defaults.template(job.source.template, with_database=with_database)
    command, *options = job.arguments(workflow.workflow or workflow.name)
    arguments = [command, *(defaults.database_options(template) if with_database else ()), *options]
    labels = names.labels(workflow.group, "job") | {names.JOB: job.key}
    pod = _pod(workflow.group, job.source, template, labels, arguments)
    pod["metadata"]["annotations"].pop("prometheus.io/scrape", None)
    pod["spec"]["restartPolicy"] = "Never"
    if isinstance(job, InspectJob):
        variables = [{"name": name, "value": value} for name, value in ENVIRONMENT.items()]
        pod["spec"]["containers"][0]["env"] = [*pod["spec"]["containers"][0].get("env", ()), *variables]
    disrupted = {"action": "Ignore", "onPodConditions": [{"type": "DisruptionTarget", "status": "True"}]}
    return {
        "metadata": workflow.metadata(names.job(workflow.group, job.key), labels),
        "spec": {"backoffLimit": 0, "podFailurePolicy": {"rules": [disrupted]}, "template": pod},
    }


@dataclass(frozen=True)
class Placement:
    """What tells one Deployment of workers from the others."""

    name: str
    group: str
    owner: Owner
    selector: dict[str, str]
    options: tuple[str, ...]
    """Those of `outlast worker` that say what to serve."""

    @property
    def labels(self) -> dict[str, str]:
        return names.labels(self.group, "worker") | self.selector


def of_version(workflow: Owner, version: Owner, run: RunWorkers | RunCanary) -> Placement:
    options = f"--name={workflow.workflow or workflow.name}", f"--expect-hash={run.hash}"
    if isinstance(run, RunCanary):
        name, selector = names.canary(workflow.name, run.hash), names.canary_labels(workflow.name, run.hash)
    else:
        name, selector = version.name, names.version_labels(workflow.name, run.hash)
    return Placement(name, workflow.name, version, selector, options)


def of_pool(owner: Owner, digest: str) -> Placement:
    name, selector = names.pool(owner.name, digest), names.pool_labels(owner.name, digest)
    return Placement(name, owner.group, owner, selector, (f"--pool={digest}",))


def deployment(
    place: Placement, run: RunWorkers | RunCanary, defaults: WorkerDefaults, *, replicas: int
) -> Body:
    defaults = defaults.for_source(run.source)
    template = defaults.template(run.source.template, with_database=True)
    made_from = {names.SOURCE: run.source.digest, names.DEFAULTS: defaults.digest}
    grace = (template.termination_grace_period_seconds or _GRACE_SECONDS) - _EXIT_SECONDS
    arguments = [
        "worker",
        *defaults.database_options(template),
        *place.options,
        f"--grace={grace}",
        "--host=0.0.0.0",
        f"--port={_PORT}",
        "--",
        run.source.entrypoint,
    ]
    pod = _pod(place.group, run.source, template, place.labels, arguments)
    pod["metadata"]["annotations"] |= made_from
    pod["spec"]["containers"][0] |= {
        "ports": [{"name": "metrics", "containerPort": _PORT}],
        "startupProbe": _probe("/healthz", every=1, failures=600),
        "readinessProbe": _probe("/readyz", every=2, failures=5),
        "livenessProbe": _probe("/healthz", every=10, failures=6),
    }
    annotations = made_from | scaled_by(run) | {names.HASH: run.hash}
    return {
        "metadata": place.owner.metadata(place.name, place.labels) | {"annotations": annotations},
        "spec": {
            "replicas": replicas,
            "revisionHistoryLimit": 0,
            "strategy": {"rollingUpdate": {"maxUnavailable": 0, "maxSurge": "25%"}},
            "selector": {"matchLabels": place.selector},
            "template": pod,
        },
    }


def budget(place: Placement) -> Body:
    """Evictions take one worker at a time. A lone worker, and one that is not ready, may always go."""
    return {
        "metadata": place.owner.metadata(place.name, place.labels),
        "spec": {
            "maxUnavailable": 1,
            "unhealthyPodEvictionPolicy": "AlwaysAllow",
            "selector": {"matchLabels": place.selector},
        },
    }


def scaled_by(run: RunWorkers | RunCanary) -> dict[str, str]:
    return {names.SCALED_BY: "external" if run.replicas is None else "operator"}


def event(workflow: Owner, namespace: str, announcement: Announce, now: datetime) -> Body:
    return {
        "metadata": {"generateName": f"{workflow.name}-"},
        "involvedObject": workflow.reference | {"namespace": namespace},
        "type": "Warning" if announcement.warning else "Normal",
        "reason": announcement.reason,
        "message": announcement.message[:_EVENT_CHARACTERS],
        "source": {"component": "outlast-operator"},
        "firstTimestamp": now.isoformat(timespec="seconds"),
        "lastTimestamp": now.isoformat(timespec="seconds"),
        "count": 1,
    }


def _pod(
    group: str, source: Source, template: Template, labels: dict[str, str], arguments: list[str]
) -> Body:
    template = _RESTRICTED.under(template)
    container: Body = {
        "name": names.CONTAINER,
        "image": source.image,
        "command": ["outlast"],
        # The kubelet expands $(NAME) in arguments, and reads $$ as a plain $.
        "args": [argument.replace("$", "$$") for argument in arguments],
        "terminationMessagePolicy": "FallbackToLogsOnError",
        "securityContext": template.container_security_context,
    }
    if source.files:
        template = template.under(_files_mount(group, source))
        container["workingDir"] = _FILES_FOLDER
    container |= template.model_dump(mode="json", exclude_defaults=True, include=_CONTAINER_FIELDS)
    init_containers = [_init_container(each) for each in template.init_containers]
    return {
        "metadata": {"labels": template.labels | labels, "annotations": dict(template.annotations)},
        "spec": {
            **template.model_dump(
                mode="json", exclude_defaults=True, exclude=_CONTAINER_FIELDS | _OTHER_FIELDS
            ),
            "automountServiceAccountToken": False,
            # Service links would turn the Service outlast-api into OUTLAST_API_* variables.
            "enableServiceLinks": False,
            **({"initContainers": init_containers} if init_containers else {}),
            "containers": [container],
        },
    }


def _init_container(given: Body) -> Body:
    """With defaults that pass Pod Security `restricted`, and put the end of a failed one's log in status."""
    security = given.get("securityContext", {})
    merged = (
        _UNPRIVILEGED | security
        if isinstance(security, dict) and not security.get("privileged")
        else security
    )
    return {"terminationMessagePolicy": "FallbackToLogsOnError"} | given | {"securityContext": merged}


def _files_mount(group: str, source: Source) -> Template:
    # The top of a ConfigMap volume is symbolic links. A folder below it holds real files, as a checkout does.
    items = [{"key": key, "path": f"root/{path}"} for path, key in _file_keys(source).items()]
    config_map = {"name": names.files(group, source.files), "items": items}
    return Template(
        volumes=({"name": FILES_VOLUME, "configMap": config_map},),
        volume_mounts=({"name": FILES_VOLUME, "mountPath": _FILES_FOLDER, "subPath": "root"},),
    )


def _file_keys(source: Source) -> dict[str, str]:
    """A ConfigMap's keys allow few characters, so each path gets a numbered one."""
    return {
        path: f"{number}-{re.sub(r'[^A-Za-z0-9._-]', '_', PurePosixPath(path).name)[:100]}"
        for number, path in enumerate(sorted(source.files))
    }


def _probe(path: str, *, every: int, failures: int) -> Body:
    return {
        "httpGet": {"path": path, "port": "metrics"},
        "periodSeconds": every,
        "timeoutSeconds": 5,
        "failureThreshold": failures,
    }
