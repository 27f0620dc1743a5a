"""What writes the objects that belong to one Workflow or one set."""

import logging
from dataclasses import replace
from datetime import UTC, datetime

from outlast_operator.actions import Announce
from outlast_operator.kube import finalizers, manifests, revival
from outlast_operator.kube.cache import Cache
from outlast_operator.kube.client import Kind, KubernetesError, Namespace
from outlast_operator.kube.deployments import Deployments
from outlast_operator.kube.jobs import Jobs
from outlast_operator.kube.manifests import Owner
from outlast_operator.kube.statuses import Statuses
from outlast_operator.kube.template import WorkerDefaults
from outlast_operator.observed import Workers
from outlast_operator.sets.documents import PoolStatus

logger = logging.getLogger(__name__)


class Managers:
    def __init__(self, namespace: Namespace, cache: Cache, owner: Owner, defaults: WorkerDefaults) -> None:
        self._namespace = namespace
        self._cache = cache
        self.owner = owner
        self.jobs = Jobs(namespace, cache, owner, defaults)
        self.deployments = Deployments(namespace, cache, owner, defaults)
        self.statuses = Statuses(namespace)

    async def announce(self, announcement: Announce) -> None:
        level = logging.WARNING if announcement.warning else logging.INFO
        fields = {"workflow_set" if self.owner.kind is Kind.SET else "workflow": self.owner.name}
        logger.log(level, "%s: %s", announcement.reason, announcement.message, extra=fields)
        event = manifests.event(self.owner, self._namespace.name, announcement, datetime.now(UTC))
        try:
            await self._namespace.create(Kind.EVENT, event)
        except KubernetesError as error:
            logger.warning("an Event was not recorded: %s", error, extra=fields)

    async def release(self) -> None:
        """The patch names the revision in the cache, so an apply that came meanwhile is not lost."""
        body = self._cache.get(self.owner.kind, self.owner.name)
        if body and not revival.is_applied_again(body):
            await finalizers.release(self._namespace, self.owner.kind, body)


def pools_of(namespace: Namespace, cache: Cache, name: str, defaults: WorkerDefaults) -> dict[str, Workers]:
    """A set's pools as its members see them: one whose Deployment cannot be written has that failure."""
    pools, _ = Deployments(namespace, cache, Owner(Kind.SET, name, ""), defaults).observe()
    body = cache.get(Kind.SET, name) or {}
    for each in map(PoolStatus.model_validate, body.get("status", {}).get("sources", ())):
        pool = pools.get(each.source) or Workers(each.source, 0)
        if each.failure is not None and not pool.serving:
            pools[each.source] = replace(pool, failure=each.failure)
    return pools
