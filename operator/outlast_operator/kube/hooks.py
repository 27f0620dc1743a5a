"""What the chart's hook Jobs run: `NAMESPACE secrets [api] [postgres]` and `NAMESPACE release`."""

import asyncio
import secrets
import sys

from outlast._model.errors import OutlastError
from outlast_operator.kube import finalizers, names
from outlast_operator.kube.client import Kind, Namespace, connect


def _fresh_secrets() -> dict[str, dict[str, str]]:
    password = secrets.token_hex(24)
    return {
        "api": {"token": secrets.token_hex(32), "signing-key": secrets.token_hex(32)},
        "postgres": {
            "password": password,
            "url": f"postgresql://outlast:{password}@outlast-postgres/outlast",
        },
    }


async def _create_secrets(namespace: Namespace, components: list[str]) -> None:
    fresh = _fresh_secrets()
    for component in components:
        name = f"outlast-{component}"
        labels = {"app.kubernetes.io/name": "outlast", names.COMPONENT: component}
        body = {"metadata": {"name": name, "labels": labels}, "stringData": fresh[component]}
        print(f"Secret {name}:", "created" if await namespace.create(Kind.SECRET, body) else "kept")


async def _run(name: str, *command: str) -> None:
    async with connect(name) as namespace:
        match command:
            case ["secrets", *components]:
                await _create_secrets(namespace, components)
            case ["release"]:
                await finalizers.release_all(namespace)
            case _:
                raise OutlastError(f"{' '.join(command)!r} is not a hook; is the image as new as the chart?")


if __name__ == "__main__":
    asyncio.run(_run(*sys.argv[1:]))
