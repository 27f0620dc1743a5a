"""A Deployment and a disruption budget for each version of a Workflow, or each source of a set."""

import logging
from dataclasses import replace
from http import HTTPStatus

from outlast_operator.actions import RunCanary, RunWorkers
from outlast_operator.kube import files, manifests, names, pods
from outlast_operator.kube.cache import Cache
from outlast_operator.kube.client import Body, Kind, KubernetesError, Namespace, is_being_deleted
from outlast_operator.kube.manifests import Owner
from outlast_operator.kube.template import WorkerDefaults
from outlast_operator.observed import Workers

logger = logging.getLogger(__name__)


class Deployments:
    def __init__(self, namespace: Namespace, cache: Cache, workflow: Owner, defaults: WorkerDefaults) -> None:
        self._namespace = namespace
        self._cache = cache
        self._workflow = workflow
        self._defaults = defaults
        self._may_mark_pods = True
        """The Role of release 0.1.0 does not allow it."""

    def observe(self) -> tuple[dict[str, Workers], dict[str, Workers]]:
        """Each version's workers, and its canary workers. For a set: each source's, by its digest."""
        cache, workflow = self._cache, self._workflow.group
        all_pods, own, canaries = cache.of(Kind.POD, workflow), {}, {}
        for each in cache.of(Kind.DEPLOYMENT, workflow):
            name, hash = each["metadata"]["name"], each["metadata"].get("annotations", {}).get(names.HASH)
            if hash is None or is_being_deleted(each):
                continue
            workers = pods.workers(each, all_pods, self._defaults.digests, cache.warnings_about)
            # With no source reported, the planner runs the workers again, which also restores their files.
            if workers.replicas != 0 and not all(
                cache.get(Kind.CONFIG_MAP, one) for one in files.mounted_by(each)
            ):
                workers = replace(workers, source="")
            if not self._may_mark_pods:
                workers = replace(workers, hosts=frozenset())
            if name == names.canary(workflow, hash):
                canaries[hash] = workers
            elif name == self.name_of(hash):
                has_budget = cache.get(Kind.BUDGET, name) is not None if cache.may_read(Kind.BUDGET) else None
                own[hash] = replace(workers, has_budget=has_budget)
        return own, canaries

    def name_of(self, hash: str) -> str:
        return (names.pool if self._workflow.kind is Kind.SET else names.version)(self._workflow.name, hash)

    async def run(self, run: RunWorkers | RunCanary) -> None:
        name = (
            names.canary(self._workflow.name, run.hash)
            if isinstance(run, RunCanary)
            else self.name_of(run.hash)
        )
        live = self._cache.get(Kind.DEPLOYMENT, name)
        if live is not None and isinstance(run, RunWorkers) and run.protected is not None:
            await self._protect(live, run.protected)
        with pods.refusals_raised():
            await files.write(self._namespace, self._workflow, run.source)
            # The count comes first and by itself, so that a version wakes even if new defaults are refused.
            if live is not None and pods.made_from(live)[0] == run.source.digest:
                live = await self._scale(live, run)
            wanted = run.source.digest, self._defaults.for_source(run.source).digest
            if live is None or pods.made_from(live) != wanted:
                await self._write(name, run)
        if isinstance(run, RunWorkers) and self._cache.may_read(Kind.BUDGET):
            await self._set_budget(name, run)

    async def remove(self, name: str) -> None:
        if self._cache.get(Kind.BUDGET, name):
            await self._namespace.delete(Kind.BUDGET, name)
        await self._namespace.delete(Kind.DEPLOYMENT, name)
        await files.prune(self._namespace, self._workflow.group)

    async def _protect(self, deployment: Body, hosts: frozenset[str]) -> None:
        """Among ready pods, a ReplicaSet that shrinks deletes those with the lowest cost first."""
        for pod in pods.of(deployment, self._cache.of(Kind.POD, self._workflow.group)):
            name = pod["metadata"]["name"]
            if (name in hosts) == pods.is_protected(pod):
                continue
            patch = {
                "metadata": {"annotations": {names.DELETION_COST: pods.BUSY_COST if name in hosts else None}}
            }
            try:
                await self._namespace.merge(Kind.POD, name, patch)
            except KubernetesError as error:
                if error.status == HTTPStatus.FORBIDDEN and "cannot patch resource" in str(error):
                    logger.warning(
                        "busy workers are not spared when a version shrinks; upgrade the chart: %s", error
                    )
                    self._may_mark_pods = False
                    return
                if error.status != HTTPStatus.NOT_FOUND:
                    raise

    async def _scale(self, live: Body, run: RunWorkers | RunCanary) -> Body:
        """Patches only the count, not the pod template, so that upgrading the operator restarts no worker."""
        annotations, replicas = manifests.scaled_by(run), run.replicas
        is_annotated = annotations.items() <= live["metadata"]["annotations"].items()
        if replicas is None and not is_annotated and live["spec"]["replicas"] == 0:
            replicas = 1  # The autoscaler that takes over cannot start from zero.
        if is_annotated and replicas in (None, live["spec"]["replicas"]):
            return live
        patch = {
            "metadata": {"annotations": annotations},
            "spec": {} if replicas is None else {"replicas": replicas},
        }
        return await self._namespace.merge(Kind.DEPLOYMENT, live["metadata"]["name"], patch)

    async def _write(self, name: str, run: RunWorkers | RunCanary) -> None:
        replicas, unchanged = run.replicas, {}
        if replicas is None:
            # The precondition keeps a count that the autoscaler has just changed from being written back.
            live = await self._namespace.get(Kind.DEPLOYMENT, name)
            replicas = max(live["spec"]["replicas"], 1) if live else 1
            unchanged = {"resourceVersion": live["metadata"]["resourceVersion"]} if live else {}
        manifest = manifests.deployment(self._placement(run), run, self._defaults, replicas=replicas)
        manifest["metadata"] |= unchanged
        await self._namespace.apply(Kind.DEPLOYMENT, manifest)

    async def _set_budget(self, name: str, run: RunWorkers) -> None:
        exists = self._cache.get(Kind.BUDGET, name) is not None
        if run.has_budget and not exists:
            budget = manifests.budget(self._placement(run))
            await self._namespace.apply(Kind.BUDGET, budget)
        elif exists and not run.has_budget:
            await self._namespace.delete(Kind.BUDGET, name)

    def _placement(self, run: RunWorkers | RunCanary) -> manifests.Placement:
        if self._workflow.kind is Kind.SET:
            return manifests.of_pool(self._workflow, run.hash)
        name = names.version(self._workflow.name, run.hash)
        if (version := self._cache.get(Kind.VERSION, name)) is None:
            raise KubernetesError(f"the WorkflowVersion {name} is gone, so its workers are not started")
        return manifests.of_version(
            self._workflow, Owner(Kind.VERSION, name, version["metadata"]["uid"]), run
        )
