"""One Workflow's or set's inspect and replay Jobs."""

from datetime import datetime

from outlast_operator import job_output
from outlast_operator.backoff import Backoff
from outlast_operator.jobs import Job, JobState, Running
from outlast_operator.kube import files, manifests, names, pods
from outlast_operator.kube.cache import Cache
from outlast_operator.kube.client import (
    ApiUnavailableError,
    Body,
    Kind,
    KubernetesError,
    Namespace,
    is_being_deleted,
)
from outlast_operator.kube.manifests import Owner
from outlast_operator.kube.template import WorkerDefaults
from outlast_operator.status import Cause

_LOG_LINES = 1000
_LOG_BYTES = 16 * 1024 * 1024
_LOG_ATTEMPTS_IN_SILENCE = 3


class Jobs:
    def __init__(self, namespace: Namespace, cache: Cache, workflow: Owner, defaults: WorkerDefaults) -> None:
        self._namespace = namespace
        self._cache = cache
        self._workflow = workflow
        self._defaults = defaults
        self._results: dict[str, JobState] = {}
        """By the Job's uid, so that a log is read once."""
        self._log_backoff = Backoff(0.5, 30)
        self._log_failure: Cause | None = None

    async def observe(self) -> dict[str, JobState]:
        # Those of an earlier Workflow of this name are the garbage collector's.
        jobs = [
            job
            for job in self._cache.of(Kind.JOB, self._workflow.group)
            if self._workflow.uid in manifests.owners_of(job)
        ]
        uids = {job["metadata"]["uid"] for job in jobs}
        self._results = {uid: result for uid, result in self._results.items() if uid in uids}
        return {job["metadata"]["labels"][names.JOB]: await self._state(job) for job in jobs}

    async def start(self, job: Job) -> None:
        with pods.refusals_raised():
            await files.write(self._namespace, self._workflow, job.source)
            manifest = manifests.job(self._workflow, job, self._defaults)
            if await self._namespace.create(Kind.JOB, manifest) is None:
                raise KubernetesError(f"an earlier Job named {manifest['metadata']['name']} is still there")

    async def remove(self, key: str) -> None:
        await self._namespace.delete(Kind.JOB, names.job(self._workflow.group, key))
        await files.prune(self._namespace, self._workflow.group)

    async def _state(self, job: Body) -> JobState:
        metadata = job["metadata"]
        if metadata["uid"] in self._results:
            return self._results[metadata["uid"]]
        since = datetime.fromisoformat(metadata["creationTimestamp"])
        all_pods = self._cache.of(Kind.POD, self._workflow.group)
        has_ended = job.get("status", {}).keys() & {"succeeded", "failed"}
        if has_ended and _pod_of(job, all_pods) is None:  # The watch on pods may be behind that on Jobs.
            all_pods = await self._namespace.list(Kind.POD, labels=names.selector(self._workflow.group))
        if pod := _pod_of(job, all_pods):
            outcome = await self._outcome(job, pod)
            obstacle = self._log_obstacle() or pods.obstacle(pod, self._cache.warnings_about)
            return outcome or Running(since, obstacle, pods.waits_for(pod))
        if has_ended or is_being_deleted(job):
            message = f"the pod of the Job {metadata['name']} was removed before its result was read"
            return Cause(reason="JobLost", message=message, transient=True)
        refusals = [each for each in self._cache.warnings_about(job) if each["reason"] == "FailedCreate"]
        return pods.pod_refused(refusals[-1]["message"]) if refusals else Running(since)

    async def _outcome(self, job: Body, pod: Body) -> JobState | None:
        if (ending := pods.ending(pod)) is None:
            return pods.cannot_start(pod) or pods.rejected(pod)
        if cause := pods.killed(ending):
            return cause
        if (log := await self._log(pod)) is None:
            return None
        result = job_output.conclude(
            job["metadata"]["labels"][names.JOB], ending["exitCode"], log, pods.pinned_image(pod)
        )
        self._results[job["metadata"]["uid"]] = result
        return result

    async def _log(self, pod: Body) -> str | None:
        """None if the node does not answer. A termination message would be too short for the report."""
        if self._log_backoff.remaining:
            return None
        try:
            log = await self._namespace.log(
                pod["metadata"]["name"], names.CONTAINER, lines=_LOG_LINES, size=_LOG_BYTES
            )
        except KubernetesError as error:
            if isinstance(error, ApiUnavailableError) and error.status is not None:
                raise
            self._log_backoff.fail()
            self._log_failure = Cause(
                reason="JobFailed", message=f"its log cannot be read: {error}", transient=True
            )
            return None
        self._log_backoff.reset()
        return log

    def _log_obstacle(self) -> Cause | None:
        return self._log_failure if self._log_backoff.failures > _LOG_ATTEMPTS_IN_SILENCE else None


def _pod_of(job: Body, all_pods: list[Body]) -> Body | None:
    uid = job["metadata"]["uid"]
    own = (
        pod for pod in all_pods if pod["metadata"]["labels"].get("batch.kubernetes.io/controller-uid") == uid
    )
    return next((pod for pod in own if not pods.was_disrupted(pod)), None)
