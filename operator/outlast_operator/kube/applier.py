"""Observes one Workflow on the cluster, and carries out the planner's actions there.

Each pass reads from the API server and not from a watch's cache. The planner keeps its state in status,
and a cache may not yet have the last write.
"""

import asyncio
import logging
from dataclasses import dataclass
from datetime import UTC, datetime

from outlast_operator import actions
from outlast_operator.kube import finalizers, manifests, names, resources
from outlast_operator.kube.client import Body, Kind, KubernetesError, Namespace, is_being_deleted
from outlast_operator.kube.deployments import Deployments
from outlast_operator.kube.jobs import Jobs
from outlast_operator.kube.manifests import Owner
from outlast_operator.kube.template import WorkerDefaults
from outlast_operator.observed import Desired, Platform
from outlast_operator.status import WorkflowStatus

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Managers:
    owner: Owner
    jobs: Jobs
    deployments: Deployments


class ClusterApplier:
    def __init__(self, namespace: Namespace, defaults: WorkerDefaults) -> None:
        self._namespace = namespace
        self._defaults = defaults
        self._managers: dict[str, _Managers] = {}

    async def observe(self, workflow: str) -> tuple[Desired, Platform] | None:
        body = await self._namespace.get(Kind.WORKFLOW, workflow)
        versions, deployments, jobs, all_pods = await asyncio.gather(
            *(self._list(kind, workflow) for kind in (Kind.VERSION, Kind.DEPLOYMENT, Kind.JOB, Kind.POD))
        )
        if body is not None and is_being_deleted(body) and not finalizers.has_finalizer(body):
            body = None
        versions = await self._release_deleted(body, versions)
        if body is None:
            self._managers.pop(workflow, None)
            return None
        if not finalizers.has_finalizer(body):
            await finalizers.add(self._namespace, body)

        owner = Owner(Kind.WORKFLOW, workflow, body["metadata"]["uid"])
        managers = self._managers.get(workflow)
        if managers is None or managers.owner != owner:
            parts = self._namespace, owner, self._defaults
            managers = self._managers[workflow] = _Managers(owner, Jobs(*parts), Deployments(*parts))
        image = self._defaults.image
        return resources.desired(body, image), Platform(
            status=WorkflowStatus.model_validate(body.get("status", {})),
            records={version["spec"]["hash"]: resources.record(version, image) for version in versions},
            workers=managers.deployments.observe(deployments, all_pods),
            jobs=await managers.jobs.observe(jobs, all_pods),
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
                body = {
                    "metadata": {"name": names.version(workflow, hash)},
                    "status": manifests.as_json(status),
                }
                await namespace.apply(Kind.VERSION, body, "status")
            case actions.DeleteVersion(hash):
                await self._release(Kind.VERSION, names.version(workflow, hash))
                await namespace.delete(Kind.VERSION, names.version(workflow, hash))
            case actions.RunWorkers():
                await managers.deployments.run(action)
            case actions.RemoveWorkers(hash):
                await managers.deployments.remove(hash)
            case actions.WriteStatus(status):
                await self._write_status(managers.owner, status)
            case actions.Announce():
                await self._announce(managers.owner, action)
            case actions.Release():
                for version in await self._list(Kind.VERSION, workflow):
                    await finalizers.release(namespace, Kind.VERSION, version)
                await self._release(Kind.WORKFLOW, workflow)

    async def _list(self, kind: Kind, workflow: str) -> list[Body]:
        return await self._namespace.list(kind, labels=names.selector(workflow))

    async def _release_deleted(self, workflow: Body | None, versions: list[Body]) -> list[Body]:
        """Removes the finalizer from deleted versions that no run needs, and returns the other versions."""
        kept = []
        for version in versions:
            is_retired = version.get("status", {}).get("phase") == "Retired"
            owners = [each["uid"] for each in version["metadata"].get("ownerReferences", ())]
            has_owner = workflow is not None and workflow["metadata"]["uid"] in owners
            if is_being_deleted(version) and (is_retired or not has_owner):
                await finalizers.release(self._namespace, Kind.VERSION, version)
            else:
                kept.append(version)
        return kept

    async def _release(self, kind: Kind, name: str) -> None:
        if body := await self._namespace.get(kind, name):
            await finalizers.release(self._namespace, kind, body)

    async def _write_status(self, workflow: Owner, status: WorkflowStatus) -> None:
        fields = manifests.as_json(status)
        if status.current_version:
            fields["currentVersionName"] = names.version(workflow.name, status.current_version)
        body = {"metadata": {"name": workflow.name, "uid": workflow.uid}, "status": fields}
        await self._namespace.apply(Kind.WORKFLOW, body, "status")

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
