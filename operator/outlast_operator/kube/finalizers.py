"""The finalizer that keeps a Workflow, and the source in its versions, while runs are open."""

from http import HTTPStatus

from outlast_operator.kube.client import Body, Kind, KubernetesError, Namespace

NAME = "outlast.dev/drain"

_HOW_TO_RELEASE = "outlast.dev/how-to-release"


def has_finalizer(body: Body) -> bool:
    return NAME in body["metadata"].get("finalizers", ())


async def add(namespace: Namespace, kind: Kind, workflow: Body) -> None:
    """Adds the finalizer, and an annotation that says how to remove it by hand if the operator is gone."""
    metadata = workflow["metadata"]
    kubectl = f"kubectl -n {namespace.name}"
    held = (
        f"workflows.outlast.dev/{metadata['name']} "
        f"$({kubectl} get workflowversions.outlast.dev -l outlast.dev/workflow={metadata['name']} -o name)"
        if kind is Kind.WORKFLOW
        else f"{kind.plural}.outlast.dev/{metadata['name']}"
    )
    instructions = (
        f"Deletion waits for open runs ({NAME}). To leave them without workers, or if the operator is gone: "
        f"{kubectl} patch {held} "
        """--type merge -p '{"metadata":{"finalizers":null}}'"""
    )
    patch = {
        "resourceVersion": metadata["resourceVersion"],
        "finalizers": [*metadata.get("finalizers", ()), NAME],
        "annotations": {_HOW_TO_RELEASE: instructions},
    }
    await namespace.merge(kind, metadata["name"], {"metadata": patch})


async def release(namespace: Namespace, kind: Kind, body: Body) -> None:
    if not has_finalizer(body):
        return
    metadata = body["metadata"]
    others = [name for name in metadata["finalizers"] if name != NAME]
    patch = {"resourceVersion": metadata["resourceVersion"], "finalizers": others}
    try:
        await namespace.merge(kind, metadata["name"], {"metadata": patch})
    except KubernetesError as error:
        if error.status != HTTPStatus.NOT_FOUND:
            raise


async def release_all(namespace: Namespace) -> None:
    for kind in (Kind.VERSION, Kind.WORKFLOW, Kind.SET):
        if await namespace.serves(kind):
            for body in await namespace.list(kind):
                await release(namespace, kind, body)
