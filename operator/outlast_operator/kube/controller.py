"""The operator process. Only the elected leader watches and reconciles."""

import asyncio
import logging
import signal
from contextlib import AsyncExitStack, suppress
from functools import partial

from outlast_operator.backoff import Backoff
from outlast_operator.kube import endpoints, finalizers, names
from outlast_operator.kube.applier import ClusterApplier
from outlast_operator.kube.cache import Cache
from outlast_operator.kube.client import Kind, KubernetesError, Namespace
from outlast_operator.kube.election import Election
from outlast_operator.kube.metrics import Metrics
from outlast_operator.kube.set_applier import ClusterSetApplier
from outlast_operator.kube.template import WorkerDefaults
from outlast_operator.reconciler import Reconciler
from outlast_store import Store

logger = logging.getLogger(__name__)

_STOPPING_SECONDS = 20


async def run(
    store: Store, namespace: Namespace, defaults: WorkerDefaults, *, host: str, port: int | None
) -> None:
    """Returns after SIGTERM or SIGINT."""
    election = Election(namespace)
    metrics = Metrics(lambda: election.is_leading)

    def enqueue(group: str) -> None:
        if (name := names.set_of(group)) is not None:
            reconciler.enqueue_set(name)
        else:
            reconciler.enqueue(group)

    cache = Cache(namespace, enqueue, metrics.on_document)
    sets = ClusterSetApplier(namespace, cache, defaults, enqueue)
    reconciler = Reconciler(store, ClusterApplier(namespace, cache, defaults), metrics.on_pass, sets)
    has_crds, stopping = asyncio.Event(), asyncio.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, stopping.set)

    async def lead() -> None:
        await _until_crds_are_served(namespace)
        has_crds.set()
        await election.lead(partial(cache.watch_during, reconciler.run))

    async with AsyncExitStack() as stack:
        if port is not None:
            await stack.enter_async_context(endpoints.serve(host, port, metrics.registry, has_crds.is_set))
        async with asyncio.TaskGroup() as tasks:
            services = [tasks.create_task(lead()), tasks.create_task(metrics.process.watch_loop())]
            await stopping.wait()
            for service in services:
                service.cancel()
        with suppress(TimeoutError):
            async with asyncio.timeout(_STOPPING_SECONDS):
                await _release_if_namespace_deleted(namespace)
                await election.resign()


async def _until_crds_are_served(namespace: Namespace) -> None:
    """A new release installs them beside the operator."""
    backoff = Backoff(1, 8)
    while True:
        try:
            if await namespace.serves(Kind.WORKFLOW) and await namespace.serves(Kind.VERSION):
                return
            logger.warning("Outlast's CRDs are not installed; apply crds/, or set crds.install in the chart")
        except KubernetesError as error:
            logger.warning("%s", error)
        await asyncio.sleep(backoff.fail())


async def _release_if_namespace_deleted(namespace: Namespace) -> None:
    """Removes all finalizers if the namespace is being deleted: once this pod is gone, nothing else would."""
    try:
        if await namespace.is_being_deleted():
            await finalizers.release_all(namespace)
    except KubernetesError as error:
        logger.warning("finalizers are left in place: %s", error)
