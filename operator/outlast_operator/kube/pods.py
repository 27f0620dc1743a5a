"""Reads what Kubernetes reports: how a Deployment's workers and a Job's pod are doing."""

import re
from collections.abc import Callable, Iterable, Iterator, Set
from contextlib import contextmanager
from datetime import datetime
from typing import TypeAlias

from outlast_operator.applier import ActionRefusedError
from outlast_operator.kube import names
from outlast_operator.kube.client import Body, KubernetesError, is_being_deleted
from outlast_operator.observed import Workers
from outlast_operator.status import Cause

Warnings: TypeAlias = Callable[[Body], list[Body]]
"""Gives an object's Events of type Warning, the latest last."""

BUSY_COST = "1000"

_CANNOT_START = {
    "ErrImagePull": "ImagePullFailed",
    "ImagePullBackOff": "ImagePullFailed",
    "ErrImageNeverPull": "ImagePullFailed",
    "InvalidImageName": "ImagePullFailed",
    "CreateContainerConfigError": "CannotStart",
    "CreateContainerError": "CannotStart",
}
_CRASHES = 2
"""The crashes after which a worker counts as failed.

One may be bad luck, such as a database that was restarting.
"""
_NODE_WARNINGS = ("FailedMount", "FailedAttachVolume", "FailedMapVolume", "FailedCreatePodSandBox")
_WARNINGS = 3
"""How often the kubelet must repeat one of those. Under load a first mount may fail, and the next succeed."""
_MESSAGE_CHARACTERS = 600


def of(deployment: Body, pods: Iterable[Body]) -> list[Body]:
    """Its pods that are neither stopping nor, as after an eviction by the node, over."""
    selector = deployment["spec"]["selector"]["matchLabels"].items()
    own = (pod for pod in pods if selector <= pod["metadata"]["labels"].items() and not is_being_deleted(pod))
    return [pod for pod in own if pod.get("status", {}).get("phase") not in ("Failed", "Succeeded")]


def workers(deployment: Body, pods: Iterable[Body], defaults: Set[str], warnings_about: Warnings) -> Workers:
    """A Deployment built from other `defaults` reports no source, so that the planner rolls it."""
    annotations, own = deployment["metadata"]["annotations"], of(deployment, pods)
    newest = [pod for pod in own if made_from(pod) == made_from(deployment)]
    unready = [pod for pod in newest if not _is_ready(pod)]
    source, made_under = made_from(deployment)
    ready = len(newest) - len(unready)
    failures = (cannot_start(pod) or _crash(pod) for pod in unready)
    obstacles = (obstacle(pod, warnings_about) for pod in unready)
    is_external = annotations.get(names.SCALED_BY) == "external"
    return Workers(
        source=source if made_under in defaults else "",
        replicas=None if is_external else deployment["spec"]["replicas"],
        ready=ready,
        outdated=sum(map(_is_ready, own)) - ready,
        failure=next(filter(None, failures), None) or _refused(deployment),
        obstacle=next(filter(None, obstacles), None) or (None if newest else _paused(deployment)),
        waits_for=next(filter(None, map(waits_for, unready)), ""),
        unready_since=min(filter(None, map(_unready_since, unready)), default=None),
        hosts=frozenset(pod["metadata"]["name"] for pod in own),
        protected=frozenset(pod["metadata"]["name"] for pod in own if is_protected(pod)),
    )


def is_protected(pod: Body) -> bool:
    return bool(pod["metadata"].get("annotations", {}).get(names.DELETION_COST) == BUSY_COST)


def made_from(body: Body) -> tuple[str, str]:
    """The digests of the source and of the defaults."""
    annotations = body["metadata"].get("annotations", {})
    return annotations.get(names.SOURCE, ""), annotations.get(names.DEFAULTS, "")


def cannot_start(pod: Body) -> Cause | None:
    """An image that cannot be pulled, a Secret that is missing, or an init container that fails."""
    init_containers = pod.get("status", {}).get("initContainerStatuses", ())
    for container in (*init_containers, _container(pod)):
        waiting = container.get("state", {}).get("waiting", {})
        if reason := _CANNOT_START.get(waiting.get("reason", "")):
            return _cause(reason, waiting.get("message", waiting["reason"]))
    sidecars = _sidecars(pod)
    for container in init_containers:
        is_retried = pod["spec"].get("restartPolicy") != "Never" or container["name"] in sidecars
        if last := _crashed(container, _CRASHES if is_retried else 1):
            why = _last_line(last) or last.get("reason", "")
            message = f"the init container {container['name']} exits with code {last['exitCode']}: {why}"
            return _cause("InitContainerFailed", message)
    return None


def obstacle(pod: Body, warnings_about: Warnings) -> Cause | None:
    """Why the pod waits for a node or a volume, in the words of the scheduler or the kubelet."""
    status = pod.get("status", {})
    for each in status.get("conditions", ()):
        if (each["type"], each["status"], each.get("reason")) == ("PodScheduled", "False", "Unschedulable"):
            return _cause("Unschedulable", each.get("message", "no node takes the pod"))
    containers = (*status.get("initContainerStatuses", ()), *status.get("containerStatuses", ()))
    if any("waiting" not in each.get("state", {}) or each.get("lastState") for each in containers):
        return None
    if _condition(pod, "PodReadyToStartContainers") is None:
        for event in reversed(warnings_about(pod)):
            if event["reason"] in _NODE_WARNINGS and event.get("count", 1) >= _WARNINGS:
                return _cause(event["reason"], event["message"])
    return None


def waits_for(pod: Body) -> str:
    """The init container that holds up the pod, if one does."""
    sidecars = _sidecars(pod)
    for container in pod.get("status", {}).get("initContainerStatuses", ()):
        name = container["name"]
        if "running" not in container.get("state", {}):
            continue
        if name not in sidecars:
            return f"the init container {name} has not ended (a sidecar needs restartPolicy: Always)"
        if not container.get("started"):
            return f"the sidecar {name} has not passed its startup probe"
    return ""


def rejected(pod: Body) -> Cause | None:
    """Why the node rejected the pod without starting it, if it did."""
    status = pod.get("status", {})
    if status.get("phase") == "Failed":
        return _cause("CannotStart", status.get("message", "the node rejected the pod"))
    return None


def ending(pod: Body) -> Body | None:
    """How the pod's command ended, if it has."""
    terminated: Body | None = _container(pod).get("state", {}).get("terminated")
    return terminated


def killed(terminated: Body) -> Cause | None:
    """The cause, if the container was killed or could not start. Its log would not show that."""
    match terminated.get("reason"):
        case "OOMKilled":
            return _cause("OutOfMemory", "the container ran out of memory; raise spec.template.resources")
        case "StartError" | "ContainerCannotRun":
            why = terminated.get("message", "")
            return _cause("CannotStart", f"`outlast` did not start; is the image built FROM Outlast's? {why}")
        case _:
            return None


def was_disrupted(pod: Body) -> bool:
    return is_being_deleted(pod) or _condition(pod, "DisruptionTarget") is not None


def pinned_image(pod: Body) -> str | None:
    """The pod's image by a digest that another node can pull. One loaded straight onto a node has none."""
    asked: str = next(each["image"] for each in pod["spec"]["containers"] if each["name"] == names.CONTAINER)
    if "@" in asked:
        return asked
    found: str = _container(pod).get("imageID", "").removeprefix("docker-pullable://")
    # containerd files an imported image under a repository that exists nowhere.
    imported = re.search(r"(^|/)import-\d{4}-\d\d-\d\d@", found)
    if "@" not in found or imported:
        return None
    # The node reports the first name under which it got these bytes, which may be another repository's.
    return f"{re.sub(r':[^:/]*$', '', asked)}@{found.rpartition('@')[2]}"


def _sidecars(pod: Body) -> set[str]:
    return {each["name"] for each in pod["spec"].get("initContainers", ()) if each.get("restartPolicy")}


def _paused(deployment: Body) -> Cause | None:
    if not (deployment["spec"].get("paused") and deployment["spec"]["replicas"]):
        return None
    name = deployment["metadata"]["name"]
    return _cause("DeploymentPaused", f"its Deployment is paused: `kubectl rollout resume deployment/{name}`")


def _crash(pod: Body) -> Cause | None:
    if (last := _crashed(_container(pod), _CRASHES)) is None:
        return None
    return killed(last) or _cause(
        "WorkerCrashed", f"the worker exits with code {last['exitCode']}: {_last_line(last)}"
    )


def _crashed(container: Body, times: int) -> Body | None:
    """How the container last ended, if it has failed so many times and has not become ready since."""
    ended = container.get("state", {}).get("terminated")
    last: Body | None = ended or container.get("lastState", {}).get("terminated")
    # The latest crash is not among the restarts until the container runs again.
    crashes = container.get("restartCount", 0) + ("running" not in container.get("state", {}))
    has_succeeded = last is not None and last["exitCode"] == 0 and container["name"] != names.CONTAINER
    return None if container.get("ready") or crashes < times or has_succeeded else last


def _last_line(terminated: Body) -> str:
    return str(terminated.get("message", "")).strip().rpartition("\n")[2]


def _unready_since(pod: Body) -> datetime | None:
    conditions = pod.get("status", {}).get("conditions", ())
    changed = next((each.get("lastTransitionTime") for each in conditions if each["type"] == "Ready"), None)
    since = changed or pod["metadata"].get("creationTimestamp")
    return datetime.fromisoformat(since) if since else None


def _refused(deployment: Body) -> Cause | None:
    """The cause, if admission or a quota keeps the pods from being created."""
    condition = _condition(deployment, "ReplicaFailure")
    is_fresh = deployment.get("status", {}).get("observedGeneration") == deployment["metadata"]["generation"]
    return pod_refused(condition.get("message", "")) if condition and is_fresh else None


@contextmanager
def refusals_raised() -> Iterator[None]:
    """Turns the API server's refusal of a Job or a Deployment into the failure of its pods."""
    try:
        yield
    except KubernetesError as error:
        if not error.is_refusal:
            raise
        raise ActionRefusedError(pod_refused(str(error))) from error


def pod_refused(message: str) -> Cause:
    return _cause("PodRefused", message)


def _cause(reason: str, message: str) -> Cause:
    return Cause(reason=reason, message=message[:_MESSAGE_CHARACTERS], transient=True)


def _is_ready(pod: Body) -> bool:
    return _condition(pod, "Ready") is not None


def _condition(body: Body, type: str) -> Body | None:
    conditions = body.get("status", {}).get("conditions", ())
    return next((each for each in conditions if each["type"] == type and each["status"] == "True"), None)


def _container(pod: Body) -> Body:
    statuses = pod.get("status", {}).get("containerStatuses", ())
    return next((each for each in statuses if each["name"] == names.CONTAINER), {})
