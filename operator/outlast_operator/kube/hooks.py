"""What the chart's hook Jobs run: `NAMESPACE secrets [api] [postgres]` and `NAMESPACE release`."""

import asyncio
import os
import secrets
import sys

from outlast._model.errors import OutlastError
from outlast_operator.kube import finalizers, names
from outlast_operator.kube.client import Body, Kind, KubernetesError, Namespace, connect

_PROXY_START_SECONDS = 120


def _fresh_secrets() -> dict[str, dict[str, str]]:
    password = secrets.token_hex(24)
    return {
        "api": {"token": secrets.token_hex(32), "signing-key": secrets.token_hex(32)},
        "postgres": {
            "password": password,
            "url": f"postgresql://outlast:{password}@outlast-postgres:5432/outlast",
        },
    }


async def _create_secrets(namespace: Namespace, components: list[str]) -> None:
    fresh = _fresh_secrets()
    for component in components:
        name = f"outlast-{component}"
        labels = {"app.kubernetes.io/name": "outlast", names.COMPONENT: component}
        body = {"metadata": {"name": name, "labels": labels}, "stringData": fresh[component]}
        print(f"Secret {name}:", "created" if await namespace.create(Kind.SECRET, body) else "kept")


async def _own_pod(namespace: Namespace) -> Body | None:
    """Waits for the API server, since an injected proxy may start later than this container."""
    if not (name := os.environ.get("OUTLAST_POD")):
        return None
    for _ in range(_PROXY_START_SECONDS):
        try:
            return await namespace.get(Kind.POD, name)
        except KubernetesError as error:
            if error.status is not None:
                raise
        await asyncio.sleep(1)
    return await namespace.get(Kind.POD, name)


async def _end_beside_sidecars(namespace: Namespace, pod: Body | None, has_succeeded: bool) -> None:
    """A pod runs for as long as any of its containers, and Helm would wait for it in vain.

    So this ends the Job instead. An indexed Job that is scaled to nothing is complete, and one that is past
    its deadline has failed. Either way, Kubernetes stops the pod.
    """
    if pod is not None and len(pod["spec"]["containers"]) > 1:
        spec = {"completions": 0, "parallelism": 0} if has_succeeded else {"activeDeadlineSeconds": 1}
        await namespace.merge(Kind.JOB, pod["metadata"]["ownerReferences"][0]["name"], {"spec": spec})


async def _carry_out(namespace: Namespace, command: tuple[str, ...]) -> None:
    match command:
        case ["secrets", *components]:
            await _create_secrets(namespace, components)
        case ["release"]:
            await finalizers.release_all(namespace)
        case _:
            raise OutlastError(f"{' '.join(command)!r} is not a hook; is the image as new as the chart?")


async def _run(name: str, *command: str) -> None:
    async with connect(name) as namespace:
        pod, has_succeeded = await _own_pod(namespace), False
        try:
            await _carry_out(namespace, command)
            has_succeeded = True
        finally:
            await _end_beside_sidecars(namespace, pod, has_succeeded)


if __name__ == "__main__":
    asyncio.run(_run(*sys.argv[1:]))
