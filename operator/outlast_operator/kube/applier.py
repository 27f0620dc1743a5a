"""Observes one Workflow in the watches' cache, and carries out the planner's actions on the cluster."""

from outlast_operator import actions
from outlast_operator.kube import finalizers, manifests, names, resources
from outlast_operator.kube.cache import Cache
from outlast_operator.kube.client import Kind, Namespace, is_being_deleted
from outlast_operator.kube.managers import Managers, pools_of
from outlast_operator.kube.manifests import Owner
from outlast_operator.kube.ownership import Ownership
from outlast_operator.kube.template import WorkerDefaults
from outlast_operator.observed import Desired, Platform, VersionRecord, Workers
from outlast_operator.status import VersionStatus, WorkflowStatus


class ClusterApplier:
    def __init__(self, namespace: Namespace, cache: Cache, defaults: WorkerDefaults) -> None:
        self._namespace = namespace
        self._cache = cache
        self._defaults = defaults
        self._ownerships: dict[str, Ownership] = {}
        self._managers: dict[str, Managers] = {}

    async def observe(self, workflow: str) -> tuple[Desired, Platform] | None:
        if workflow not in self._ownerships:
            self._ownerships[workflow] = Ownership(self._namespace, self._cache, workflow)
        ownership = self._ownerships[workflow]
        if (body := await ownership.settle()) is None:
            del self._ownerships[workflow]
            self._managers.pop(workflow, None)
            return None

        desired = resources.desired(body, self._defaults.image)
        owner = Owner(Kind.WORKFLOW, workflow, body["metadata"]["uid"], desired.workflow)
        managers = self._managers.get(workflow)
        if managers is None or managers.owner != owner:
            managers = self._managers[workflow] = Managers(
                self._namespace, self._cache, owner, self._defaults
            )
        image, statuses = self._defaults.image, managers.statuses
        records = {
            each["spec"]["hash"]: VersionRecord(
                resources.version_spec(each, image), statuses.read(Kind.VERSION, each, VersionStatus)
            )
            for each in ownership.versions()
        }
        workers, canaries = managers.deployments.observe()
        sources = (
            desired.spec,
            *(each for one in records.values() for each in (one.spec, one.status.serving)),
        )
        pools: dict[str, Workers] = {}
        for name in {each.workflow_set for each in sources if each and each.workflow_set}:
            pools |= pools_of(self._namespace, self._cache, name, self._defaults)
        return desired, Platform(
            status=statuses.read(Kind.WORKFLOW, body, WorkflowStatus),
            records=records,
            workers=workers,
            jobs=await managers.jobs.observe(),
            needs=self._defaults.needs,
            canaries=canaries,
            trouble=ownership.trouble,
            pools=pools,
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
                await managers.announce(action)
            case actions.Release():
                if not await self._is_deleted(workflow):
                    return
                for version in self._cache.of(Kind.VERSION, workflow):
                    await self._release(Kind.VERSION, version["metadata"]["name"])
                await managers.release()

    async def _is_deleted(self, workflow: str) -> bool:
        """Deletes a member that has left its set's code and drained, unless the set has taken it back."""
        if (body := self._cache.get(Kind.WORKFLOW, workflow)) is None or is_being_deleted(body):
            return True
        if (member := resources.membership(body)) is None or not member.leaving:
            return False
        # The finalizer goes first: a deleted Workflow that still had it would be marked for revival.
        await finalizers.release(self._namespace, Kind.WORKFLOW, body)
        await self._namespace.delete(Kind.WORKFLOW, workflow)
        return True

    async def _release(self, kind: Kind, name: str) -> None:
        if body := await self._namespace.get(kind, name):
            await finalizers.release(self._namespace, kind, body)
