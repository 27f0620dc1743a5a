"""The Kubernetes API of one namespace, as plain JSON.

The generated models are not used, because server-side apply must send only the fields that the operator owns.
"""

import asyncio
import json
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from enum import Enum
from http import HTTPStatus
from typing import Any, TypeAlias
from urllib.parse import quote, urlencode

import aiohttp
from kubernetes.aio.client.api_client import ApiClient
from kubernetes.aio.client.configuration import Configuration
from kubernetes.aio.config.config_exception import ConfigException
from kubernetes.aio.config.incluster_config import load_incluster_config
from kubernetes.aio.config.kube_config import load_kube_config

from outlast._model.errors import OutlastError

Body: TypeAlias = dict[str, Any]

FIELD_MANAGER = "outlast"
REQUEST_SECONDS = 30


class Kind(Enum):
    WORKFLOW = ("outlast.dev/v1alpha1", "Workflow", "workflows")
    VERSION = ("outlast.dev/v1alpha1", "WorkflowVersion", "workflowversions")
    DEPLOYMENT = ("apps/v1", "Deployment", "deployments")
    REPLICA_SET = ("apps/v1", "ReplicaSet", "replicasets")
    JOB = ("batch/v1", "Job", "jobs")
    LEASE = ("coordination.k8s.io/v1", "Lease", "leases")
    POD = ("v1", "Pod", "pods")
    CONFIG_MAP = ("v1", "ConfigMap", "configmaps")
    SECRET = ("v1", "Secret", "secrets")
    EVENT = ("v1", "Event", "events")

    def __init__(self, api_version: str, kind: str, plural: str) -> None:
        self.api_version = api_version
        self.plural = plural
        self.header = {"apiVersion": api_version, "kind": kind}
        self.root = f"/apis/{api_version}" if "/" in api_version else f"/api/{api_version}"


class KubernetesError(OutlastError):
    """The API server refused a request, or gave no answer: then `status` is None."""

    def __init__(self, message: str, status: int | None = None) -> None:
        super().__init__(message)
        self.status = status

    @property
    def is_refusal(self) -> bool:
        """Validation, admission or a quota rejected the request, so an immediate retry would fail too."""
        return self.status in (HTTPStatus.BAD_REQUEST, HTTPStatus.FORBIDDEN, HTTPStatus.UNPROCESSABLE_ENTITY)


class Namespace:
    def __init__(self, api: ApiClient, name: str) -> None:
        self.api = api
        self.name = name

    async def get(self, kind: Kind, name: str) -> Body | None:
        return await self._json_unless(HTTPStatus.NOT_FOUND, "GET", self._path(kind, name))

    async def list(self, kind: Kind, *, labels: str = "", fields: str = "") -> list[Body]:
        query = {"labelSelector": labels, "fieldSelector": fields}
        items: list[Body] = json.loads(await self._request("GET", self._path(kind), query))["items"]
        return items

    async def create(self, kind: Kind, body: Body) -> Body | None:
        """None if the name is taken."""
        return await self._json_unless(HTTPStatus.CONFLICT, "POST", self._path(kind), kind.header | body)

    async def apply(self, kind: Kind, body: Body, *subresource: str) -> None:
        path = self._path(kind, body["metadata"]["name"], *subresource)
        await self._request("PATCH", path, {"force": "true"}, kind.header | body, "apply-patch+yaml")

    async def merge(self, kind: Kind, name: str, patch: Body) -> None:
        await self._request("PATCH", self._path(kind, name), {}, patch, "merge-patch+json")

    async def delete(self, kind: Kind, name: str) -> None:
        options = {"propagationPolicy": "Background"}
        await self._json_unless(HTTPStatus.NOT_FOUND, "DELETE", self._path(kind, name), options)

    async def log(self, pod: str, container: str, *, lines: int, size: int) -> str:
        query = {"container": container, "tailLines": str(lines), "limitBytes": str(size)}
        return (await self._request("GET", self._path(Kind.POD, pod, "log"), query)).decode(errors="replace")

    async def serves(self, kind: Kind) -> bool:
        found = await self._json_unless(HTTPStatus.NOT_FOUND, "GET", kind.root)
        return found is not None and any(each["name"] == kind.plural for each in found["resources"])

    async def is_being_deleted(self) -> bool:
        found = await self._json_unless(HTTPStatus.NOT_FOUND, "GET", f"/api/v1/namespaces/{self.name}")
        return found is not None and is_being_deleted(found)

    def _path(self, kind: Kind, *rest: str) -> str:
        parts = ("namespaces", self.name, kind.plural, *rest)
        return "/".join((kind.root, *(quote(part, safe="") for part in parts)))

    async def _json_unless(
        self, status: int, method: str, path: str, body: Body | None = None
    ) -> Body | None:
        try:
            reply: Body = json.loads(await self._request(method, path, {}, body))
        except KubernetesError as error:
            if error.status == status:
                return None
            raise
        return reply

    async def _request(
        self, method: str, path: str, query: Mapping[str, str], body: Body | None = None, media: str = "json"
    ) -> bytes:
        if method in ("POST", "PATCH"):
            query = {**query, "fieldManager": FIELD_MANAGER}
        url = f"{self.api.configuration.host}{path}?{urlencode(query)}"
        try:
            async with asyncio.timeout(REQUEST_SECONDS):
                headers = {"Content-Type": f"application/{media}", **await self.credentials()}
                response = await self.api.call_api(method, url, headers, body)
                reply: bytes = await response.read()  # type: ignore[no-untyped-call]
        except (aiohttp.ClientError, TimeoutError) as error:
            raise KubernetesError(f"the API server did not answer {method} {path}: {error!r}") from error
        if response.status >= HTTPStatus.BAD_REQUEST:
            raise KubernetesError(_refusal(reply) or f"{method} {path}: {response.reason}", response.status)
        return reply

    async def credentials(self) -> dict[str, str]:
        """Headers for one request. The library reads a rotated token within a minute."""
        settings = await self.api.configuration.auth_settings()
        token = settings["BearerToken"]["value"] if "BearerToken" in settings else None
        return {"Authorization": token} if token else {}


def is_being_deleted(body: Body) -> bool:
    return "deletionTimestamp" in body["metadata"]


def _refusal(reply: bytes) -> str:
    try:
        return str(json.loads(reply)["message"])
    except (ValueError, KeyError, TypeError):
        return ""


@asynccontextmanager
async def connect(namespace: str, kubeconfig: str | None = None) -> AsyncIterator[Namespace]:
    """Signs in with `kubeconfig` if given, or else the pod's service account. Never reads ~/.kube/config."""
    configuration = Configuration()
    try:
        if kubeconfig is None:
            load_incluster_config(configuration)  # type: ignore[no-untyped-call]
        else:
            await load_kube_config(kubeconfig, client_configuration=configuration)  # type: ignore[no-untyped-call]
    except ConfigException as error:
        raise OutlastError(
            f"cannot sign in to Kubernetes ({error}); run in a pod with a service account, "
            "or give a valid --kubeconfig"
        ) from None
    async with ApiClient(configuration) as api:
        yield Namespace(api, namespace)
