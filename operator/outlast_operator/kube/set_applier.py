"""Observes one WorkflowSet in the watches' cache, and carries out its planner's actions on the cluster."""

from collections.abc import Callable
from dataclasses import replace

from outlast_operator import actions
from outlast_operator.applier import ActionRefusedError
from outlast_operator.kube import finalizers, manifests, names, resources, revival
from outlast_operator.kube.cache import Cache
from outlast_operator.kube.client import Body, Kind, KubernetesError, Namespace, is_being_deleted
from outlast_operator.kube.managers import Managers
from outlast_operator.kube.manifests import Owner
from outlast_operator.kube.ownership import SetOwnership
from outlast_operator.kube.template import WorkerDefaults
from outlast_operator.sets.actions import SetAction, WriteMember, WriteSetStatus
from outlast_operator.sets.documents import MemberSpec, SetStatus
from outlast_operator.sets.observed import SetDesired, SetPlatform, WorkflowView
from outlast_operator.status import Cause, WorkflowStatus


class ClusterSetApplier:
    def __init__(
        self, namespace: Namespace, cache: Cache, defaults: WorkerDefaults, enqueue: Callable[[str], None]
    ) -> None:
        """`enqueue` queues a Workflow. The cache does that only for changes that others make."""
        self._namespace = namespace
        self._cache = cache
        self._defaults = defaults
        self._enqueue = enqueue
        self._ownerships: dict[str, SetOwnership] = {}
        self._managers: dict[str, Managers] = {}
        self._views: dict[tuple[str, str], WorkflowView] = {}
        """By uid and resource version, so that a Workflow is parsed only when it has changed."""

    async def observe(self, name: str) -> tuple[SetDesired, SetPlatform]:
        if name not in self._ownerships:
            self._ownerships[name] = SetOwnership(self._namespace, self._cache, name)
        body = await self._ownerships[name].settle()
        owner = Owner(Kind.SET, name, body["metadata"]["uid"] if body else "")
        if name not in self._managers or self._managers[name].owner != owner:
            self._managers[name] = Managers(self._namespace, self._cache, owner, self._defaults)
        managers = self._managers[name]
        platform = SetPlatform(
            status=managers.statuses.read(Kind.SET, body, SetStatus) if body else SetStatus(),
            jobs=await managers.jobs.observe(),
            workflows=self._workflows(),
            pools=managers.deployments.observe()[0],
            trouble=self._ownerships[name].trouble,
        )
        desired = (
            resources.set_desired(body, self._defaults.image) if body else SetDesired(name, exists=False)
        )
        return desired, platform

    def forget(self, name: str) -> None:
        self._ownerships.pop(name, None)
        self._managers.pop(name, None)

    async def apply(self, name: str, action: SetAction) -> None:
        managers = self._managers[name]
        match action:
            case actions.StartJob(job):
                await managers.jobs.start(job)
            case actions.RemoveJob(key):
                await managers.jobs.remove(key)
            case actions.RunWorkers():
                await managers.deployments.run(action)
            case actions.RemoveWorkers(digest):
                await managers.deployments.remove(names.pool(name, digest))
            case WriteMember(workflow, spec):
                await self._write_member(managers.owner, names.member(workflow), spec)
            case WriteSetStatus(status):
                labels = names.pool_labels(name, status.current_source or "")
                extra = {"selector": manifests.as_selector(labels)} if status.current_source else {}
                await managers.statuses.write(Kind.SET, name, managers.owner.uid, status, **extra)
            case actions.Announce():
                await managers.announce(action)
            case actions.Release():
                await managers.release()

    def _workflows(self) -> dict[str, WorkflowView]:
        views, found = {}, {}
        for body in self._cache.every(Kind.WORKFLOW):
            metadata = body["metadata"]
            if is_being_deleted(body) and not finalizers.has_finalizer(body):
                continue
            key = metadata["uid"], metadata["resourceVersion"]
            view = views[key] = self._views.get(key) or WorkflowView(
                resources.member_spec(body),
                metadata["generation"],
                WorkflowStatus.model_validate(body.get("status", {})),
                is_deleted=is_being_deleted(body),
            )
            versions = self._cache.of(Kind.VERSION, metadata["name"])
            open_runs = {each["spec"]["hash"]: each.get("status", {}).get("openRuns", 0) for each in versions}
            found[view.spec.member.name if view.spec.member else metadata["name"]] = replace(
                view, open_runs=open_runs
            )
        self._views = views
        return found

    async def _write_member(self, owner: Owner, name: str, member: MemberSpec) -> None:
        source = member.source.model_dump(mode="json", exclude_defaults=True)
        spec: Body = {key: value for key, value in source.items() if value} | member.policy
        spec["member"] = manifests.as_json(member.member) if member.member else {}
        try:
            if (live := self._cache.get(Kind.WORKFLOW, name)) is None:
                body = {"metadata": owner.metadata(name, {names.SET: owner.name}), "spec": spec}
                if await self._namespace.create(Kind.WORKFLOW, body) is None:
                    raise KubernetesError(f"an earlier Workflow named {name} is still there")
            else:
                await self._replace_member(owner, live, spec)
        except KubernetesError as error:
            # A failed test of the uid is a 422 too, but only means that the cache was behind.
            if not error.is_refusal or "the server rejected our request" in str(error):
                raise
            raise ActionRefusedError(Cause(reason="WorkflowRefused", message=str(error)[:600])) from error
        finally:
            self._enqueue(name)

    async def _replace_member(self, owner: Owner, live: Body, spec: Body) -> None:
        metadata = live["metadata"]
        if metadata.get("labels", {}).get(names.SET) != owner.name:
            label = {"metadata": {"labels": {names.SET: owner.name}}}
            await self._namespace.merge(Kind.WORKFLOW, metadata["name"], label)
        # With this mark kept, writing the entrypoint undoes a deletion: see `revival.py`.
        mark = {key: live["spec"][key] for key in live["spec"].keys() & {revival.DELETED_UNDER}}
        await self._namespace.replace_spec(
            Kind.WORKFLOW, metadata["name"], metadata["uid"], spec | mark, owner.controller_reference
        )
