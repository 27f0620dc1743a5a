"""Observes one Workflow on the cluster, and carries out the planner's actions there.

Each pass reads from the API server and not from a watch's cache. Status is the planner's memory, and a cache
may not yet hold the last write.
"""

import asyncio
import logging
from dataclasses import dataclass, field
from datetime import UTC, datetime
from http import HTTPStatus

from outlast_operator import actions, job_output
from outlast_operator.jobs import Job, JobState, Running
from outlast_operator.kube import finalizers, manifests, names, pods, wishes
from outlast_operator.kube.client import Body, Kind, KubernetesError, Namespace, is_being_deleted
from outlast_operator.kube.manifests import Owner
from outlast_operator.kube.template import WorkerDefaults
from outlast_operator.observed import Platform, Wanted
from outlast_operator.spec import Source
from outlast_operator.status import Cause, WorkflowStatus

logger = logging.getLogger(__name__)

_LOG_LINES = 50_000
_LOG_BYTES = 16 * 1024 * 1024


@dataclass
class _Known:
    owner: Owner
    refused_jobs: dict[str, Cause] = field(default_factory=dict)
    """A Job that the API server would not take leaves nothing to observe."""


class ClusterApplier:
    def __init__(self, namespace: Namespace, defaults: WorkerDefaults) -> None:
        self._namespace = namespace
        self._defaults = defaults
        self._known: dict[str, _Known] = {}

    async def observe(self, workflow: str) -> tuple[Wanted, Platform] | None:
        body = await self._namespace.get(Kind.WORKFLOW, workflow)
        versions, deployments, jobs, all_pods = await asyncio.gather(
            *(self._list(kind, workflow) for kind in (Kind.VERSION, Kind.DEPLOYMENT, Kind.JOB, Kind.POD))
        )
        if body is not None and is_being_deleted(body) and not finalizers.is_held(body):
            body = None
        versions = await self._let_go(body, versions)
        if body is None:
            self._known.pop(workflow, None)
            return None
        if not finalizers.is_held(body):
            await finalizers.hold(self._namespace, body)

        owner = Owner(Kind.WORKFLOW, workflow, body["metadata"]["uid"])
        if workflow not in self._known or self._known[workflow].owner != owner:
            self._known[workflow] = _Known(owner)
        image = self._defaults.image
        states = {job["metadata"]["labels"][names.JOB]: await self._job_state(job, all_pods) for job in jobs}
        return wishes.wanted(body, image), Platform(
            status=WorkflowStatus.model_validate(body.get("status", {})),
            records={version["spec"]["hash"]: wishes.record(version, image) for version in versions},
            workers={
                each["metadata"]["annotations"][names.HASH]: pods.workers(
                    each, all_pods, self._defaults.digest
                )
                for each in deployments
                if not is_being_deleted(each)
            },
            jobs={**self._known[workflow].refused_jobs, **states},
        )

    async def apply(self, workflow: str, action: actions.PlatformAction) -> None:
        namespace, known = self._namespace, self._known[workflow]
        match action:
            case actions.StartJob(job):
                await self._start_job(known, job)
            case actions.RemoveJob(key):
                known.refused_jobs.pop(key, None)
                await namespace.delete(Kind.JOB, names.job(workflow, key))
                await self._prune_files(workflow)
            case actions.WriteVersion(spec):
                await namespace.apply(Kind.VERSION, manifests.version(known.owner, spec))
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
                await self._run_workers(known.owner, action)
            case actions.RemoveWorkers(hash):
                await namespace.delete(Kind.DEPLOYMENT, names.version(workflow, hash))
                await self._prune_files(workflow)
            case actions.WriteStatus(status):
                await self._write_status(known.owner, status)
            case actions.Announce():
                await self._announce(known.owner, action)
            case actions.Release():
                for version in await self._list(Kind.VERSION, workflow):
                    await finalizers.release(namespace, Kind.VERSION, version)
                await self._release(Kind.WORKFLOW, workflow)

    async def _list(self, kind: Kind, workflow: str) -> list[Body]:
        return await self._namespace.list(kind, labels=names.selector(workflow))

    async def _let_go(self, workflow: Body | None, versions: list[Body]) -> list[Body]:
        """Lifts the finalizer from deleted versions that no run needs, and returns the other versions."""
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

    async def _job_state(self, job: Body, all_pods: list[Body]) -> JobState:
        metadata = job["metadata"]
        for pod in all_pods:
            is_own = pod["metadata"]["labels"].get("batch.kubernetes.io/controller-uid") == metadata["uid"]
            if not is_own or pods.was_disrupted(pod):
                continue
            if (ending := pods.ending(pod)) is None:
                return pods.cannot_start(pod) or Running(
                    datetime.fromisoformat(metadata["creationTimestamp"])
                )
            if cause := pods.killed(ending):
                return cause
            name = pod["metadata"]["name"]
            log = await self._namespace.log(name, names.CONTAINER, lines=_LOG_LINES, size=_LOG_BYTES)
            key = metadata["labels"][names.JOB]
            return job_output.conclude(key, ending["exitCode"], log, pods.pinned_image(pod))

        if job.get("status", {}).keys() & {"succeeded", "failed"}:
            message = f"the pod of the Job {metadata['name']} was removed before its result was read"
            return Cause(reason="JobLost", message=message, transient=True)
        refusals = f"involvedObject.uid={metadata['uid']},reason=FailedCreate"
        if events := await self._namespace.list(Kind.EVENT, fields=refusals):
            return pods.pod_refused(events[-1]["message"])
        return Running(datetime.fromisoformat(metadata["creationTimestamp"]))

    async def _start_job(self, known: _Known, job: Job) -> None:
        try:
            await self._write_files(known.owner, job.source)
            await self._namespace.create(Kind.JOB, manifests.job(known.owner, job, self._defaults))
        except KubernetesError as error:
            if error.status not in (
                HTTPStatus.BAD_REQUEST,
                HTTPStatus.FORBIDDEN,
                HTTPStatus.UNPROCESSABLE_ENTITY,
            ):
                raise
            known.refused_jobs[job.key] = pods.pod_refused(str(error))
            # No watch event follows a refusal. Raising has the workflow planned again.
            raise

    async def _run_workers(self, workflow: Owner, run: actions.RunWorkers) -> None:
        name = names.version(workflow.name, run.hash)
        live = await self._namespace.get(Kind.DEPLOYMENT, name)
        # An autoscaler takes over the count as it stands, but cannot start from zero.
        replicas = max(live["spec"]["replicas"] if live else 0, 1) if run.replicas is None else run.replicas
        # So that a count which an autoscaler has just changed is not written back.
        unchanged = (
            {"resourceVersion": live["metadata"]["resourceVersion"]} if live and run.replicas is None else {}
        )
        await self._write_files(workflow, run.source)

        if live and pods.made_from(live) == (run.source.digest, self._defaults.digest):
            # The pods stay as they were rendered, even by an earlier operator: a new one restarts no worker.
            metadata = {"annotations": manifests.scaled_by(run), **unchanged}
            await self._namespace.merge(
                Kind.DEPLOYMENT, name, {"metadata": metadata, "spec": {"replicas": replicas}}
            )
            return

        version = await self._namespace.get(Kind.VERSION, name)
        if version is None:
            raise KubernetesError(f"the WorkflowVersion {name} is gone, so its workers are not started")
        owner = Owner(Kind.VERSION, name, version["metadata"]["uid"])
        manifest = manifests.deployment(workflow.name, owner, run, self._defaults, replicas=replicas)
        manifest["metadata"] |= unchanged
        await self._namespace.apply(Kind.DEPLOYMENT, manifest)

    async def _write_files(self, workflow: Owner, source: Source) -> None:
        if source.files and not await self._namespace.get(
            Kind.CONFIG_MAP, names.files(workflow.name, source.files)
        ):
            await self._namespace.create(Kind.CONFIG_MAP, manifests.files(workflow, source))

    async def _prune_files(self, workflow: str) -> None:
        """Files are written again whenever something needs them, so only what is mounted now must stay."""
        config_maps, *users = await asyncio.gather(
            *(
                self._list(kind, workflow)
                for kind in (Kind.CONFIG_MAP, Kind.JOB, Kind.DEPLOYMENT, Kind.REPLICA_SET)
            )
        )
        mounted = {
            volume["configMap"]["name"]
            for bodies in users
            for body in bodies
            for volume in body["spec"]["template"]["spec"].get("volumes", ())
            if volume["name"] == manifests.FILES_VOLUME
        }
        for name in {each["metadata"]["name"] for each in config_maps} - mounted:
            await self._namespace.delete(Kind.CONFIG_MAP, name)

    async def _write_status(self, workflow: Owner, status: WorkflowStatus) -> None:
        fields = manifests.as_json(status)
        if status.current_version:
            fields["currentVersionName"] = names.version(workflow.name, status.current_version)
        body = {"metadata": {"name": workflow.name, "uid": workflow.uid}, "status": fields}
        await self._namespace.apply(Kind.WORKFLOW, body, "status")

    async def _announce(self, workflow: Owner, news: actions.Announce) -> None:
        level = logging.WARNING if news.warning else logging.INFO
        logger.log(level, "%s: %s", news.reason, news.message, extra={"workflow": workflow.name})
        event = manifests.event(workflow, self._namespace.name, news, datetime.now(UTC))
        try:
            await self._namespace.create(Kind.EVENT, event)
        except KubernetesError as error:
            logger.warning("an Event was not recorded: %s", error, extra={"workflow": workflow.name})
