"""One workflow's inspect and replay Jobs."""

from datetime import datetime

from outlast_operator import job_output
from outlast_operator.jobs import Job, JobState, Running
from outlast_operator.kube import files, manifests, names, pods
from outlast_operator.kube.client import Body, Kind, KubernetesError, Namespace
from outlast_operator.kube.manifests import Owner
from outlast_operator.kube.template import WorkerDefaults
from outlast_operator.status import Cause

_LOG_LINES = 1000
_LOG_BYTES = 16 * 1024 * 1024


class Jobs:
    def __init__(self, namespace: Namespace, workflow: Owner, defaults: WorkerDefaults) -> None:
        self._namespace = namespace
        self._workflow = workflow
        self._defaults = defaults
        self._refused: dict[str, JobState] = {}
        """A Job that the API server rejected leaves no object to observe, so its failure is kept here."""

    async def observe(self, jobs: list[Body], all_pods: list[Body]) -> dict[str, JobState]:
        states = {job["metadata"]["labels"][names.JOB]: await self._state(job, all_pods) for job in jobs}
        return self._refused | states

    async def start(self, job: Job) -> None:
        try:
            await files.write(self._namespace, self._workflow, job.source)
            await self._namespace.create(Kind.JOB, manifests.job(self._workflow, job, self._defaults))
        except KubernetesError as error:
            if not error.is_refusal:
                raise
            self._refused[job.key] = pods.pod_refused(str(error))

    async def remove(self, key: str) -> None:
        self._refused.pop(key, None)
        await self._namespace.delete(Kind.JOB, names.job(self._workflow.name, key))
        await files.prune(self._namespace, self._workflow.name)

    async def _state(self, job: Body, all_pods: list[Body]) -> JobState:
        metadata = job["metadata"]
        running = Running(datetime.fromisoformat(metadata["creationTimestamp"]))
        for pod in all_pods:
            is_own = pod["metadata"]["labels"].get("batch.kubernetes.io/controller-uid") == metadata["uid"]
            if is_own and not pods.was_disrupted(pod):
                return await self._outcome(metadata["labels"][names.JOB], pod) or running

        if job.get("status", {}).keys() & {"succeeded", "failed"}:
            message = f"the pod of the Job {metadata['name']} was removed before its result was read"
            return Cause(reason="JobLost", message=message, transient=True)
        refusals = f"involvedObject.uid={metadata['uid']},reason=FailedCreate"
        events = await self._namespace.list(Kind.EVENT, fields=refusals)
        return pods.pod_refused(events[-1]["message"]) if events else running

    async def _outcome(self, key: str, pod: Body) -> JobState | None:
        if (ending := pods.ending(pod)) is None:
            return pods.cannot_start(pod) or pods.rejected(pod)
        if cause := pods.killed(ending):
            return cause
        # Read the log, since a termination message's 4 KiB are too few for a workflow's schemas.
        name = pod["metadata"]["name"]
        log = await self._namespace.log(name, names.CONTAINER, lines=_LOG_LINES, size=_LOG_BYTES)
        return job_output.conclude(key, ending["exitCode"], log, pods.pinned_image(pod))
