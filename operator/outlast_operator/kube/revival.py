"""Brings back a Workflow or a set that was deleted, and applied again while its runs were still draining.

Kubernetes cannot undo a deletion, and applying the same manifest again would change nothing that the operator
could see. So the operator takes `entrypoint` or `graph` out of a deleted Workflow. Any tool that applies it
again puts that back. The operator then lets the deleted object go, and creates its like.
"""

from outlast_operator.kube import finalizers
from outlast_operator.kube.client import FIELD_MANAGER, Body, Kind, Namespace, is_being_deleted

DELETED_UNDER = "deletedUnder"
_CODE = ("entrypoint", "graph")


def must_be_marked(workflow: Body) -> bool:
    """A manifest with another `deletionPolicy` was applied to steer the deletion, not to undo it."""
    return _is_deleted_with_code(workflow) and workflow["spec"].get(DELETED_UNDER) != _policy(workflow)


def is_applied_again(workflow: Body) -> bool:
    return _is_deleted_with_code(workflow) and workflow["spec"].get(DELETED_UNDER) == _policy(workflow)


async def mark(namespace: Namespace, kind: Kind, workflow: Body) -> Body:
    metadata, spec = workflow["metadata"], dict.fromkeys(_CODE) | {DELETED_UNDER: _policy(workflow)}
    patch = {"metadata": {"resourceVersion": metadata["resourceVersion"]}, "spec": spec}
    return await namespace.merge(kind, metadata["name"], patch)


def successor_of(workflow: Body) -> Body:
    """Needs the object as the API server gives it, with its `managedFields`."""
    metadata = workflow["metadata"]
    kept = {
        key: metadata[key] for key in ("name", "labels", "annotations", "ownerReferences") if key in metadata
    }
    managers = [each for each in metadata.get("managedFields", ()) if each["manager"] != FIELD_MANAGER]
    spec = {key: value for key, value in workflow["spec"].items() if key != DELETED_UNDER}
    return {"metadata": kept | {"managedFields": managers}, "spec": spec}


async def let_go(
    namespace: Namespace, kind: Kind, workflow: Body, dependents: list[tuple[Kind, Body]]
) -> None:
    """Disowns its versions and files first, so that the garbage collector leaves their workers running."""
    for its_kind, body in dependents:
        await namespace.merge(its_kind, body["metadata"]["name"], {"metadata": {"ownerReferences": None}})
    await finalizers.release(namespace, kind, workflow)


async def create(namespace: Namespace, kind: Kind, successor: Body) -> Body | None:
    """None if the name is taken."""
    metadata = successor["metadata"]
    if (made := await namespace.create(kind, successor)) is None or not metadata["managedFields"]:
        return made
    # Creating gave every field to the operator, and the author's next server-side apply would conflict.
    return await namespace.merge(
        kind, metadata["name"], {"metadata": {"managedFields": metadata["managedFields"]}}
    )


def _is_deleted_with_code(workflow: Body) -> bool:
    has_code = not workflow["spec"].keys().isdisjoint(_CODE)
    return is_being_deleted(workflow) and has_code and _policy(workflow) != "Orphan"


def _policy(workflow: Body) -> str:
    return str(workflow["spec"].get("deletionPolicy", "Drain"))
