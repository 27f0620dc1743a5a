"""The Kubernetes API of one namespace, as plain JSON.

The generated models are not used, because server-side apply must send only the fields that the operator owns.
"""

import json
import random
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Mapping, Sequence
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
from outlast_operator.applier import PlatformUnavailableError
from outlast_operator.kube import quantities
from outlast_operator.kube.pacer import Pacer

Body: TypeAlias = dict[str, Any]

FIELD_MANAGER = "outlast"
REQUEST_SECONDS = 30

_WATCH_SECONDS = 150
_LINE_BYTES = 8 * 1024 * 1024
"""Room for the largest object, as one line of a watch."""
_REFUSALS = (HTTPStatus.BAD_REQUEST, HTTPStatus.FORBIDDEN, HTTPStatus.UNPROCESSABLE_ENTITY)
_UNAVAILABLE = (
    HTTPStatus.UNAUTHORIZED,
    HTTPStatus.TOO_MANY_REQUESTS,
    HTTPStatus.BAD_GATEWAY,
    HTTPStatus.SERVICE_UNAVAILABLE,
)


class Kind(Enum):
    WORKFLOW = ("outlast.dev/v1alpha1", "Workflow", "workflows")
    VERSION = ("outlast.dev/v1alpha1", "WorkflowVersion", "workflowversions")
    SET = ("outlast.dev/v1alpha1", "WorkflowSet", "workflowsets")
    DEPLOYMENT = ("apps/v1", "Deployment", "deployments")
    REPLICA_SET = ("apps/v1", "ReplicaSet", "replicasets")
    JOB = ("batch/v1", "Job", "jobs")
    BUDGET = ("policy/v1", "PodDisruptionBudget", "poddisruptionbudgets")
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
        # Server-side apply answers a field that it does not know, or a value of the wrong type, with 500.
        return self.status in _REFUSALS or "failed to create typed patch object" in str(self)


class ApiUnavailableError(KubernetesError, PlatformUnavailableError):
    """The API server is away or overloaded, or rejects the token. Any other request would fail too."""


class Namespace:
    def __init__(self, api: ApiClient, session: aiohttp.ClientSession, name: str) -> None:
        self._api = api
        self._session = session
        self._pacer = Pacer()
        self.name = name
        self.on_reply: Callable[[Kind, Body], None] = lambda kind, body: None
        """Called with each single object that the API server returns."""
        self.on_delete: Callable[[Kind, str, str], None] = lambda kind, name, uid: None

    async def get(self, kind: Kind, name: str) -> Body | None:
        return self._seen(kind, await self._json_unless(HTTPStatus.NOT_FOUND, "GET", self._path(kind, name)))

    async def list(self, kind: Kind, *, labels: str = "", fields: str = "") -> list[Body]:
        items: list[Body] = (await self.listing(kind, labels=labels, fields=fields))["items"]
        return items

    async def listing(self, kind: Kind, *, labels: str = "", fields: str = "") -> Body:
        """The items, and the resource version at which a watch goes on from them."""
        query = {"labelSelector": labels, "fieldSelector": fields}
        listing: Body = json.loads(await self._request("GET", self._path(kind), query))
        return listing

    async def watch(self, kind: Kind, since: str, *, labels: str, fields: str) -> AsyncGenerator[Body, None]:
        """Yields events until the API server ends the watch, as it is asked to after some minutes."""
        seconds = random.randint(_WATCH_SECONDS, 2 * _WATCH_SECONDS)
        query = {"labelSelector": labels, "fieldSelector": fields, "resourceVersion": since}
        query |= {"watch": "true", "allowWatchBookmarks": "true", "timeoutSeconds": str(seconds)}
        # A watch on a dead connection would otherwise be silent for good.
        timeout = aiohttp.ClientTimeout(connect=REQUEST_SECONDS, total=seconds + REQUEST_SECONDS)
        async with self._response("GET", self._path(kind), query, timeout) as response:
            async for line in response.content:
                yield json.loads(line)

    async def create(self, kind: Kind, body: Body, *, dry_run: bool = False) -> Body | None:
        """None if the name is taken. A field that the API server does not know is refused, not dropped."""
        query = {"fieldValidation": "Strict"} | ({"dryRun": "All"} if dry_run else {})
        made = await self._json_unless(
            HTTPStatus.CONFLICT, "POST", self._path(kind), kind.header | body, query
        )
        return made if dry_run else self._seen(kind, made)

    async def apply(self, kind: Kind, body: Body, *subresource: str) -> Body:
        path = [body["metadata"]["name"], *subresource]
        return await self._patch(kind, path, kind.header | body, "apply-patch+yaml", force="true")

    async def merge(self, kind: Kind, name: str, patch: Body) -> Body:
        return await self._patch(kind, [name], patch, "merge-patch+json")

    async def replace_status(self, kind: Kind, name: str, uid: str, status: Body) -> Body:
        """A CRD from an earlier release drops the fields that it lacks, where an apply would be refused."""
        operations = [
            {"op": "test", "path": "/metadata/uid", "value": uid},
            {"op": "add", "path": "/status", "value": status},
        ]
        return await self._patch(kind, [name, "status"], operations, "json-patch+json")

    async def replace_spec(self, kind: Kind, name: str, uid: str, spec: Body, owner: Body) -> Body:
        """Whoever wrote its fields before. A field that the CRD lacks is refused, not dropped."""
        operations = [
            {"op": "test", "path": "/metadata/uid", "value": uid},
            {"op": "add", "path": "/spec", "value": spec},
            {"op": "add", "path": "/metadata/ownerReferences", "value": [owner]},
        ]
        return await self._patch(kind, [name], operations, "json-patch+json", fieldValidation="Strict")

    async def delete(self, kind: Kind, name: str) -> None:
        options = {"propagationPolicy": "Background"}
        # The reply is the object, or a Status with its details.
        if reply := await self._json_unless(HTTPStatus.NOT_FOUND, "DELETE", self._path(kind, name), options):
            self.on_delete(kind, name, (reply.get("details") or reply["metadata"]).get("uid", ""))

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

    def _seen(self, kind: Kind, body: Body | None) -> Body | None:
        if body is not None:
            self.on_reply(kind, body)
        return body

    async def _patch(self, kind: Kind, rest: Sequence[str], patch: object, media: str, **query: str) -> Body:
        body: Body = json.loads(await self._request("PATCH", self._path(kind, *rest), query, patch, media))
        metadata = body["metadata"]
        # Removing the last finalizer deletes the object. The reply then has its old resource version.
        if is_being_deleted(body) and not metadata.get("finalizers") and kind is not Kind.POD:
            self.on_delete(kind, metadata["name"], metadata["uid"])
        else:
            self.on_reply(kind, body)
        return body

    async def _json_unless(
        self, status: int, method: str, path: str, body: Body | None = None, query: Mapping[str, str] = {}
    ) -> Body | None:
        try:
            reply: Body = json.loads(await self._request(method, path, query, body))
        except KubernetesError as error:
            if error.status == status:
                return None
            raise
        return reply

    async def _request(
        self, method: str, path: str, query: Mapping[str, str], body: object = None, media: str = "json"
    ) -> bytes:
        if method != "GET":
            # The API server then answers for a webhook that hangs, before it could be taken for dead itself.
            query = {**query, "timeout": f"{REQUEST_SECONDS - 5}s"}
        if method in ("POST", "PATCH"):
            query = {**query, "fieldManager": FIELD_MANAGER}
        timeout = aiohttp.ClientTimeout(total=REQUEST_SECONDS)
        async with self._response(method, path, query, timeout, body, media) as response:
            return await response.read()

    @asynccontextmanager
    async def _response(
        self,
        method: str,
        path: str,
        query: Mapping[str, str],
        timeout: aiohttp.ClientTimeout,
        body: object = None,
        media: str = "json",
    ) -> AsyncIterator[aiohttp.ClientResponse]:
        await self._pacer.wait()
        configuration, answered = self._api.configuration, False
        try:
            async with self._session.request(
                method,
                f"{configuration.host}{path}?{urlencode(query)}",
                headers={"Content-Type": f"application/{media}", **await self._credentials()},
                data=None if body is None else json.dumps(body, ensure_ascii=False).encode(),
                timeout=timeout,
                proxy=configuration.proxy,
                server_hostname=configuration.tls_server_name,
            ) as response:
                answered = True
                await self._check(response, f"{method} {path}", body)
                yield response
        except (aiohttp.ClientError, TimeoutError) as error:
            if not answered:
                self._pacer.slow_down()
            raise ApiUnavailableError(f"the API server did not answer {method} {path}: {error!r}") from error

    async def _check(self, response: aiohttp.ClientResponse, request: str, body: object) -> None:
        retry_after = response.headers.get("Retry-After")
        if (is_unavailable := response.status in _UNAVAILABLE) or (retry_after and not response.ok):
            self._pacer.slow_down(retry_after)
        else:
            self._pacer.recover()
        if not response.ok:
            message = _refusal(await response.read()) or f"{request}: {response.reason}"
            # Server-side apply answers a malformed quantity with 500, although no retry can succeed.
            if malformed := quantities.explain(message, body):
                raise KubernetesError(malformed, HTTPStatus.UNPROCESSABLE_ENTITY)
            raise (ApiUnavailableError if is_unavailable else KubernetesError)(message, response.status)

    async def _credentials(self) -> dict[str, str]:
        """Headers for one request. The library reads a rotated token within a minute."""
        settings = await self._api.configuration.auth_settings()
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
        connector = aiohttp.TCPConnector(ssl=api.rest_client.ssl_context)
        async with aiohttp.ClientSession(
            connector=connector, read_bufsize=_LINE_BYTES, trust_env=True
        ) as session:
            yield Namespace(api, session, namespace)
