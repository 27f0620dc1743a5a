"""The kopf watches, which queue a workflow for reconciling when one of its objects changes.

Only `on.event` handlers are used. Every other kind makes kopf write to the objects: progress, results,
finalizers of its own.
"""

from collections.abc import Callable
from typing import Any

import aiohttp
import kopf

from outlast_operator.kube import names
from outlast_operator.kube.client import REQUEST_SECONDS, Body, Kind, Namespace

_DOCUMENTS = (Kind.WORKFLOW, Kind.VERSION)
_WORKLOADS = (Kind.DEPLOYMENT, Kind.JOB, Kind.POD)
_WATCH_SECONDS = 300


def settings() -> kopf.OperatorSettings:
    settings = kopf.OperatorSettings()
    # A Role can watch neither namespaces nor CRDs.
    settings.scanning.disabled = True
    settings.peering.standalone = True
    settings.posting.enabled = False
    # By default a watch never times out, and one on a dead connection is silent for good.
    settings.watching.server_timeout = _WATCH_SECONDS
    settings.watching.client_timeout = _WATCH_SECONDS + REQUEST_SECONDS
    settings.watching.reconnect_backoff = 1
    settings.networking.connect_timeout = REQUEST_SECONDS
    for kind in _WORKLOADS:
        settings.watching.label_selectors[kind.api_version, kind.plural] = names.WORKFLOW
    return settings


def registry(
    namespace: Namespace, enqueue: Callable[[str], None], on_document: Callable[[Kind, Body, bool], None]
) -> kopf.OperatorRegistry:
    """`on_document(kind, body, exists)` is called for every change to a Workflow or WorkflowVersion."""
    registry = kopf.OperatorRegistry()
    seen: dict[str, object] = {}

    def has_changed(metadata: Body, exists: bool) -> bool:
        """False if only status changed, so that the operator's own writes trigger no reconcile."""
        mark = (metadata["generation"], metadata.get("finalizers"))
        before = seen.pop(metadata["uid"], None)
        if exists:
            seen[metadata["uid"]] = mark
        return not exists or mark != before

    def watch(kind: Kind) -> None:
        @kopf.on.event(kind.api_version, kind.plural, id=kind.plural, registry=registry)
        async def changed(event: kopf.RawEvent, **_: Any) -> None:
            body: Body = dict(event["object"])
            metadata, exists = body["metadata"], event["type"] != "DELETED"
            if kind in _DOCUMENTS:
                on_document(kind, body, exists)
                if not has_changed(metadata, exists):
                    return
            if kind is Kind.WORKFLOW:
                enqueue(metadata["name"])
            elif workflow := metadata.get("labels", {}).get(names.WORKFLOW):
                enqueue(workflow)

    for kind in (*_DOCUMENTS, *_WORKLOADS):
        watch(kind)

    @kopf.on.login(registry=registry)
    async def login(**_: Any) -> kopf.AiohttpSession:
        return _session(namespace)

    return registry


def _session(namespace: Namespace) -> kopf.AiohttpSession:
    """Adds the current token to each request. kopf's own login keeps a token until the server refuses it."""
    configuration = namespace.api.configuration

    async def sign(request: aiohttp.ClientRequest, send: aiohttp.ClientHandlerType) -> aiohttp.ClientResponse:
        request.headers.update(await namespace.credentials())
        return await send(request)

    connector = aiohttp.TCPConnector(ssl=namespace.api.rest_client.ssl_context)
    session = aiohttp.ClientSession(connector=connector, middlewares=[sign], proxy=configuration.proxy)
    return kopf.AiohttpSession(server=configuration.host, aiohttp_session=session)
