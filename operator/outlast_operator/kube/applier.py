"""Observes one Workflow in the watches' cache, and carries out the planner's actions on the cluster."""

import logging
from dataclasses import dataclass
from datetime import UTC, datetime

from outlast_operator import actions
from outlast_operator.kube import finalizers, manifests, names, resources, revival
from outlast_operator.kube.cache import Cache
from outlast_operator.kube.client import Kind, KubernetesError, Namespace
from outlast_operator.kube.deployments import Deployments
from outlast_operator.kube.jobs import Jobs
from outlast_operator.kube.manifests import Owner
from outlast_operator.kube.ownership import Ownership
from outlast_operator.kube.statuses import Statuses
from outlast_operator.kube.template import WorkerDefaults
from outlast_operator.observed import Desired, Platform, VersionRecord
from outlast_operator.status import VersionStatus, WorkflowStatus

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Managers:
    owner: Owner
    jobs: Jobs
    deployments: Deployments
    statuses: Statuses


class ClusterApplier:
    def __init__(self, namespace: Namespace, cache: Cache, defaults: WorkerDefaults) -> None:
        self._namespace = namespace
        self._cache = cache
        self._defaults = defaults
        self._ownerships: dict[str, Ownership] = {}
        self._managers: dict[str, _Managers] = {}

    async def observe(self, workflow: str) -> tuple[Desired, Platform] | None:
        if workflow not in self._ownerships:
            self._ownerships[workflow] = Ownership(self._namespace, self._cache, workflow)
        ownership = self._ownerships[workflow]
        if (body := await ownership.settle()) is None:
            del self._ownerships[workflow]
            self._managers.pop(workflow, None)
            return None

        owner = Owner(Kind.WORKFLOW, workflow, body["metadata"]["uid"])
        managers = self._managers.get(workflow)
        if managers is None or managers.owner != owner:
            parts = self._namespace, self._cache, owner, self._defaults
            managers = _Managers(owner, Jobs(*parts), Deployments(*parts), Statuses(self._namespace))
            self._managers[workflow] = managers
        image, statuses = self._defaults.image, managers.statuses
        records = {
            each["spec"]["hash"]: VersionRecord(
                resources.version_spec(each, image), statuses.read(Kind.VERSION, each, VersionStatus)
            )
            for each in ownership.versions()
        }
        workers, canaries = managers.deployments.observe()
        return resources.desired(body, image), Platform(
            status=statuses.read(Kind.WORKFLOW, body, WorkflowStatus),
            records=records,
            workers=workers,
            jobs=await managers.jobs.observe(),
            canaries=canaries,
            trouble=ownership.trouble,
        )

    async def apply(self, workflow: str, action: actions.PlatformAction) -> None:
        namespace, managers = self._namespace, self._managers[workflow]
        match action:
            case actions.StartJob(job):
                await managers.jobs.start(job)
            case actions.RemoveJob(key):
                await managers.jobs.remove(key)
            case actions.WriteVersion(spec):
                await namespace.apply(Kind.VERSION, manifests.version(managers.owner, spec))
            case actions.WriteVersionStatus(hash, status):
                name = names.version(workflow, hash)
                if version := self._cache.get(Kind.VERSION, name):
                    await managers.statuses.write(Kind.VERSION, name, version["metadata"]["uid"], status)
            case actions.DeleteVersion(hash):
                await self._release(Kind.VERSION, names.version(workflow, hash))
                await namespace.delete(Kind.VERSION, names.version(workflow, hash))
                managers.statuses.forget(Kind.VERSION, names.version(workflow, hash))
            case actions.RunWorkers() | actions.RunCanary():
                await managers.deployments.run(action)
            case actions.RemoveWorkers(hash):
                await managers.deployments.remove(names.version(workflow, hash))
            case actions.RemoveCanary(hash):
                await managers.deployments.remove(names.canary(workflow, hash))
            case actions.WriteStatus(status):
                extra = manifests.current_version_fields(workflow, status.current_version)
                await managers.statuses.write(Kind.WORKFLOW, workflow, managers.owner.uid, status, **extra)
            case actions.Announce():
                await self._announce(managers.owner, action)
            case actions.Release():
                for version in self._cache.of(Kind.VERSION, workflow):
                    await self._release(Kind.VERSION, version["metadata"]["name"])
                # The patch names the revision in the cache, so an apply that came meanwhile is not lost.
                if (body := self._cache.get(Kind.WORKFLOW, workflow)) and not revival.is_applied_again(body):
                    await finalizers.release(namespace, Kind.WORKFLOW, body)

    async def _release(self, kind: Kind, name: str) -> None:
        if body := await self._namespace.get(kind, name):
            await finalizers.release(self._namespace, kind, body)

    async def _announce(self, workflow: Owner, announcement: actions.Announce) -> None:
        level = logging.WARNING if announcement.warning else logging.INFO
        logger.log(
            level, "%s: %s", announcement.reason, announcement.message, extra={"workflow": workflow.name}
        )
        event = manifests.event(workflow, self._namespace.name, announcement, datetime.now(UTC))
        try:
            await self._namespace.create(Kind.EVENT, event)
        except KubernetesError as error:
            logger.warning("an Event was not recorded: %s", error, extra={"workflow": workflow.name})
