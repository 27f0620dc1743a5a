"""Reads what Kubernetes reports: how a Deployment's workers and a Job's pod are doing."""

import re
from collections.abc import Iterable, Set

from outlast_operator.kube import names
from outlast_operator.kube.client import Body, is_being_deleted
from outlast_operator.observed import Workers
from outlast_operator.status import Cause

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
_MESSAGE_CHARACTERS = 600


def workers(deployment: Body, pods: Iterable[Body], defaults: Set[str]) -> Workers:
    """A Deployment built from other `defaults` reports no source, so that the planner rolls it."""
    annotations = deployment["metadata"]["annotations"]
    selector = deployment["spec"]["selector"]["matchLabels"].items()
    own = [pod for pod in pods if selector <= pod["metadata"]["labels"].items() and not is_being_deleted(pod)]
    newest = [pod for pod in own if made_from(pod) == made_from(deployment)]
    source, made_under = made_from(deployment)
    ready = sum(map(_is_ready, newest))
    failures = (cannot_start(pod) or _crash(pod) for pod in newest)
    return Workers(
        source=source if made_under in defaults else "",
        replicas=None if annotations.get(names.SCALED_BY) == "external" else deployment["spec"]["replicas"],
        ready=ready,
        outdated=sum(map(_is_ready, own)) - ready,
        failure=next(filter(None, failures), None) or _refused(deployment),
    )


def made_from(body: Body) -> tuple[str, str]:
    """The digests of the source and of the defaults."""
    annotations = body["metadata"].get("annotations", {})
    return annotations.get(names.SOURCE, ""), annotations.get(names.DEFAULTS, "")


def cannot_start(pod: Body) -> Cause | None:
    waiting = _container(pod).get("state", {}).get("waiting", {})
    if reason := _CANNOT_START.get(waiting.get("reason", "")):
        return _cause(reason, waiting.get("message", waiting["reason"]))
    return None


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
    return found if "@" in found and not imported else None


def _crash(pod: Body) -> Cause | None:
    container = _container(pod)
    last = container.get("lastState", {}).get("terminated")
    crashes = container.get("restartCount", 0) + (ending(pod) is not None)
    if last is None or "running" in container["state"] or crashes < _CRASHES:
        return None
    last_line = last.get("message", "").strip().rpartition("\n")[2]
    return killed(last) or _cause(
        "WorkerCrashed", f"the worker exits with code {last['exitCode']}: {last_line}"
    )


def _refused(deployment: Body) -> Cause | None:
    """The cause, if admission or a quota keeps the pods from being created."""
    condition = _condition(deployment, "ReplicaFailure")
    is_fresh = deployment.get("status", {}).get("observedGeneration") == deployment["metadata"]["generation"]
    return pod_refused(condition.get("message", "")) if condition and is_fresh else None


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
