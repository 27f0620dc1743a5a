"""One workflow's workers: a Deployment for each version."""

import time
from dataclasses import dataclass

from outlast_operator.actions import RunWorkers
from outlast_operator.kube import files, manifests, names, pods
from outlast_operator.kube.client import Body, Kind, KubernetesError, Namespace, is_being_deleted
from outlast_operator.kube.manifests import Owner
from outlast_operator.kube.template import WorkerDefaults
from outlast_operator.observed import Workers

_REFUSAL_SECONDS = 15


@dataclass(frozen=True)
class _Refusal:
    """Stands in for a Deployment that the API server rejected, until it is tried again."""

    workers: Workers
    until: float


class Deployments:
    def __init__(self, namespace: Namespace, workflow: Owner, defaults: WorkerDefaults) -> None:
        self._namespace = namespace
        self._workflow = workflow
        self._defaults = defaults
        self._refused: dict[str, _Refusal] = {}

    def observe(self, deployments: list[Body], all_pods: list[Body]) -> dict[str, Workers]:
        live = {
            each["metadata"]["annotations"][names.HASH]: pods.workers(each, all_pods, self._defaults.digests)
            for each in deployments
            if not is_being_deleted(each)
        }
        self._refused = {hash: each for hash, each in self._refused.items() if each.until > time.monotonic()}
        return live | {hash: each.workers for hash, each in self._refused.items()}

    async def run(self, run: RunWorkers) -> None:
        self._refused.pop(run.hash, None)
        try:
            await self._write(run)
        except KubernetesError as error:
            if not error.is_refusal:
                raise
            workers = Workers(run.source.digest, run.replicas, failure=pods.pod_refused(str(error)))
            self._refused[run.hash] = _Refusal(workers, time.monotonic() + _REFUSAL_SECONDS)

    async def remove(self, hash: str) -> None:
        self._refused.pop(hash, None)
        await self._namespace.delete(Kind.DEPLOYMENT, names.version(self._workflow.name, hash))
        await files.prune(self._namespace, self._workflow.name)

    async def _write(self, run: RunWorkers) -> None:
        name = names.version(self._workflow.name, run.hash)
        live = await self._namespace.get(Kind.DEPLOYMENT, name)
        replicas, unchanged = run.replicas, {}
        if replicas is None:
            # An autoscaler takes over the current count, but cannot start from zero. The precondition
            # keeps a count that it has just changed from being written back.
            replicas = max(live["spec"]["replicas"], 1) if live else 1
            unchanged = {"resourceVersion": live["metadata"]["resourceVersion"]} if live else {}
        await files.write(self._namespace, self._workflow, run.source)

        if live and pods.made_from(live) == (run.source.digest, self._defaults.for_source(run.source).digest):
            # Patch only the count, not the pod template, so that upgrading the operator restarts no worker.
            metadata = {"annotations": manifests.scaled_by(run), **unchanged}
            patch = {"metadata": metadata, "spec": {"replicas": replicas}}
            await self._namespace.merge(Kind.DEPLOYMENT, name, patch)
            return

        version = await self._namespace.get(Kind.VERSION, name)
        if version is None:
            raise KubernetesError(f"the WorkflowVersion {name} is gone, so its workers are not started")
        owner = Owner(Kind.VERSION, name, version["metadata"]["uid"])
        manifest = manifests.deployment(self._workflow.name, owner, run, self._defaults, replicas=replicas)
        manifest["metadata"] |= unchanged
        await self._namespace.apply(Kind.DEPLOYMENT, manifest)
