"""Carries out the planner's actions with a state file and processes, where the operator uses Kubernetes."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace

from outlast_cli.local.jobs import LocalJobs
from outlast_cli.local.state import LocalSet, LocalWorkflow, State, StateFolder
from outlast_cli.local.workers import WorkerContext, WorkerProcesses, serving_version
from outlast_operator import actions as a
from outlast_operator.jobs import InspectJob, JobState
from outlast_operator.observed import Desired, Platform, VersionRecord, Workers
from outlast_operator.spec import VersionSpec, WorkflowSpec
from outlast_operator.status import CANARY_VERDICTS


class LocalApplier:
    def __init__(self, folder: StateFolder, state: State, context: WorkerContext) -> None:
        self.state = state
        self._folder = folder
        self._context = context
        self._workers: defaultdict[str, dict[str, WorkerProcesses]] = defaultdict(dict)
        self._canaries: defaultdict[str, dict[str, WorkerProcesses]] = defaultdict(dict)
        self._jobs: dict[str, LocalJobs] = {}
        self.pools: dict[str, WorkerProcesses] = {}
        """The shared workers of the set, by their source's digest."""
        if state.workflow_set is not None:
            _reset_set(state.workflow_set)
        for workflow in state.workflows.values():
            _reset_rollouts(workflow)

    # Changes to the desired state, which `kubectl` would make on a cluster

    def set_desired(self, specs: Mapping[str, WorkflowSpec], inspected: Mapping[str, JobState]) -> None:
        """Replaces all workflows with `specs`. `inspected` holds results that inspect jobs can reuse."""
        self.state.workflow_set = None
        for name, spec in specs.items():
            self._jobs_of(name).expect(InspectJob(spec.source), inspected[name])
            workflow = self.state.workflows.setdefault(name, LocalWorkflow(spec=spec))
            if workflow.spec != spec:
                workflow.spec, workflow.member, workflow.generation = spec, None, workflow.generation + 1
        for name in self.state.workflows:
            self.mark_deleted(name, deleting=name not in specs)
        self.save()

    def mark_deleted(self, name: str, *, deleting: bool) -> None:
        workflow = self.state.workflows[name]
        if deleting and not workflow.deleting:
            self._context.reporter.event(name, "is no longer in the source, and takes no new runs")
        workflow.deleting = deleting
        self._context.changed(name)

    def save(self) -> None:
        self._folder.write(self.state)

    def edit_version(self, spec: VersionSpec) -> None:
        workflow = self.state.workflows.get(spec.workflow)
        if workflow is not None and spec.hash in workflow.records:
            workflow.records[spec.hash] = _without_roll(replace(workflow.records[spec.hash], spec=spec))
            self._folder.write(self.state)
            self._context.changed(spec.workflow)

    def stop(self) -> None:
        for workers in (*self._workers.values(), *self._canaries.values(), self.pools):
            for processes in workers.values():
                processes.stop()
        for jobs in self._jobs.values():
            jobs.stop()

    def pids(self, workflow: str, hash: str) -> list[int]:
        workers = self._workers[workflow].get(hash)
        return workers.pids() if workers else []

    def images(self) -> Iterator[str]:
        for workflow in self.state.workflows.values():
            yield from (source.image for source in workflow.sources())
        if self.state.workflow_set is not None:
            yield self.state.workflow_set.spec.source.image

    def observe_pools(self) -> dict[str, Workers]:
        return {digest: processes.observe() for digest, processes in self.pools.items()}

    # The `Applier` protocol

    async def observe(self, workflow: str) -> tuple[Desired, Platform] | None:
        local = self.state.workflows.get(workflow)
        if local is None:
            return None
        workers = {hash: processes.observe() for hash, processes in self._workers[workflow].items()}
        canaries = {hash: processes.observe() for hash, processes in self._canaries[workflow].items()}
        jobs, pools = dict(self._jobs_of(workflow).states), self.observe_pools()
        return (
            Desired(workflow, local.spec, local.generation, local.deleting, member=local.member),
            Platform(local.status, dict(local.records), workers, jobs, canaries, pools=pools),
        )

    async def apply(self, workflow: str, action: a.PlatformAction) -> None:
        local, workers, reporter = (
            self.state.workflows[workflow],
            self._workers[workflow],
            self._context.reporter,
        )
        match action:
            case a.StartJob(job):
                self._jobs_of(workflow).start(job)
            case a.RemoveJob(key):
                self._jobs_of(workflow).remove(key)
            case a.RunWorkers(hash, source, replicas, protected):
                if hash not in workers:
                    workers[hash] = WorkerProcesses(self._context, serving_version(workflow, hash), source)
                workers[hash].run(source, replicas, protected)
            case a.RunCanary(hash, source, replicas):
                canaries = self._canaries[workflow]
                if hash not in canaries:
                    serving = serving_version(workflow, hash, canary=True)
                    canaries[hash] = WorkerProcesses(self._context, serving, source)
                canaries[hash].run(source, replicas)
            case a.RemoveCanary(hash):
                self._canaries[workflow].pop(hash).stop()
            case a.RemoveWorkers(hash):
                workers.pop(hash).stop()
            case a.Announce(_, message, warning):
                (reporter.warning if warning else reporter.event)(workflow, message)
            case a.WriteVersion(spec):
                record = local.records.get(spec.hash, VersionRecord(spec))
                local.records[spec.hash] = replace(record, spec=spec)
            case a.WriteVersionStatus(hash, status):
                local.records[hash] = replace(local.records[hash], status=status)
            case a.DeleteVersion(hash):
                del local.records[hash]
            case a.WriteStatus(status):
                local.status = status
            case a.Release():
                if local.deleting:  # A save may have brought it back while this plan was applied.
                    del self.state.workflows[workflow]
                    reporter.event(workflow, "is gone")
        if isinstance(
            action, a.WriteVersion | a.WriteVersionStatus | a.DeleteVersion | a.WriteStatus | a.Release
        ):
            self._folder.write(self.state)

    def _jobs_of(self, workflow: str) -> LocalJobs:
        if workflow not in self._jobs:
            self._jobs[workflow] = LocalJobs(self._context, workflow)
        return self._jobs[workflow]


def _reset_set(local: LocalSet) -> None:
    """As `_reset_rollouts`. The source is inspected again if any of its workflows was refused."""
    target = local.status.target
    if target is not None and (target.drifts or any(each.cause for each in target.workflows.values())):
        target = None
    local.status = local.status.model_copy(
        update={"setback": None, "observed_generation": 0, "target": target}
    )


def _reset_rollouts(workflow: LocalWorkflow) -> None:
    """Clears failed and unfinished rollouts at start-up, so that they are tried again.

    Packages or variables may have changed, and the downtime must not count against a deadline.
    """
    setback = workflow.status.setback
    if setback is not None and setback.cause.reason not in CANARY_VERDICTS:
        workflow.status = workflow.status.model_copy(update={"setback": None})
    member = workflow.member
    if member and member.results and (member.results.drift or member.results.found.cause):
        workflow.member = member.model_copy(update={"results": None})
    staged = workflow.status.staged_roll
    if staged is not None and staged.stage != "Canary":
        workflow.status = workflow.status.model_copy(update={"staged_roll": None})
    # The stored status is from the previous process, so mark it stale until the planner has run.
    workflow.status = workflow.status.model_copy(update={"observed_generation": 0})
    workflow.records = {hash: _without_roll(record) for hash, record in workflow.records.items()}


def _without_roll(record: VersionRecord) -> VersionRecord:
    return replace(record, status=record.status.model_copy(update={"roll": None}))
