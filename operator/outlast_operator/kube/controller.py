"""The operator process: every replica watches, and only the elected leader reconciles."""

import asyncio
import logging
from contextlib import AsyncExitStack
from typing import Any

import kopf

from outlast_operator.kube import endpoints, finalizers, watches
from outlast_operator.kube.applier import ClusterApplier
from outlast_operator.kube.client import Kind, KubernetesError, Namespace
from outlast_operator.kube.election import Election
from outlast_operator.kube.metrics import Metrics
from outlast_operator.kube.template import WorkerDefaults
from outlast_operator.reconciler import Reconciler
from outlast_store import Store

logger = logging.getLogger(__name__)


async def run(
    store: Store, namespace: Namespace, defaults: WorkerDefaults, *, host: str, port: int | None
) -> None:
    """Returns after SIGTERM or SIGINT."""
    election = Election(namespace)
    metrics = Metrics(lambda: election.is_leading)
    reconciler = Reconciler(store, ClusterApplier(namespace, defaults), on_pass=metrics.on_pass)
    registry = watches.registry(namespace, reconciler.enqueue, metrics.on_document)
    watching = asyncio.Event()

    async with AsyncExitStack() as stack:
        if port is not None:
            await stack.enter_async_context(endpoints.serve(host, port, metrics.registry, watching.is_set))
        tasks = await stack.enter_async_context(asyncio.TaskGroup())
        leading = tasks.create_task(election.lead(reconciler.run))
        timing = tasks.create_task(metrics.process.watch_loop())

        @kopf.on.startup(registry=registry)
        async def start(**_: Any) -> None:
            await _until_crds_are_served(namespace)

        # kopf waits for every task on the loop before it returns, so ours end in its clean-up.
        @kopf.on.cleanup(registry=registry)
        async def stop(**_: Any) -> None:
            timing.cancel()
            leading.cancel()
            await asyncio.wait([leading])
            await election.resign()
            await _release_if_namespace_deleted(namespace)

        await kopf.operator(
            registry=registry, settings=watches.settings(), namespaces=[namespace.name], ready_flag=watching
        )
        timing.cancel()
        leading.cancel()


async def _until_crds_are_served(namespace: Namespace) -> None:
    """kopf looks for its resources only once, and a new release installs them beside the operator."""
    while True:
        try:
            if await namespace.serves(Kind.WORKFLOW) and await namespace.serves(Kind.VERSION):
                return
            logger.warning("Outlast's CRDs are not installed; apply crds/, or set crds.install in the chart")
        except KubernetesError as error:
            logger.warning("%s", error)
        await asyncio.sleep(2)


async def _release_if_namespace_deleted(namespace: Namespace) -> None:
    """Removes all finalizers if the namespace is being deleted: once this pod is gone, nothing else would."""
    try:
        if await namespace.is_being_deleted():
            await finalizers.release_all(namespace)
    except KubernetesError as error:
        logger.warning("finalizers are left in place: %s", error)
