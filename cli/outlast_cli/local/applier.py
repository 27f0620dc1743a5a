"""Carries out the planner's actions with a state file and processes, where the operator uses Kubernetes."""

import asyncio
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import UTC, datetime

from outlast_cli.local.state import LocalWorkflow, State, StateFolder
from outlast_cli.local.workers import WorkerContext, WorkerProcesses
from outlast_operator import actions as a
from outlast_operator.job_output import conclude
from outlast_operator.jobs import ENVIRONMENT, InspectJob, Job, JobState, Running
from outlast_operator.observed import Desired, Platform, VersionRecord
from outlast_operator.spec import VersionSpec, WorkflowSpec
from outlast_operator.status import CANARY_VERDICTS


class LocalApplier:
    def __init__(self, folder: StateFolder, state: State, context: WorkerContext) -> None:
        self.state = state
        self._folder = folder
        self._context = context
        self._workers: defaultdict[str, dict[str, WorkerProcesses]] = defaultdict(dict)
        self._canaries: defaultdict[str, dict[str, WorkerProcesses]] = defaultdict(dict)
        self._jobs: defaultdict[str, dict[str, JobState]] = defaultdict(dict)
        self._job_tasks: dict[tuple[str, str], asyncio.Task[None]] = {}
        self._inspected: dict[str, JobState] = {}
        for workflow in state.workflows.values():
            _reset_rollouts(workflow)

    # Changes to the desired state, which `kubectl` would make on a cluster

    def set_desired(self, specs: Mapping[str, WorkflowSpec], inspected: Mapping[str, JobState]) -> None:
        """Replaces all workflows with `specs`. `inspected` holds results that inspect jobs can reuse."""
        self._inspected = {InspectJob(specs[name].source).key: state for name, state in inspected.items()}
        for name, spec in specs.items():
            workflow = self.state.workflows.setdefault(name, LocalWorkflow(spec=spec))
            if workflow.spec != spec:
                workflow.spec, workflow.generation = spec, workflow.generation + 1
        for name, workflow in self.state.workflows.items():
            if name not in specs and not workflow.deleting:
                self._context.reporter.event(name, "is no longer in the source, and takes no new runs")
            workflow.deleting = name not in specs
            self._context.changed(name)
        self._folder.write(self.state)

    def edit_version(self, spec: VersionSpec) -> None:
        workflow = self.state.workflows.get(spec.workflow)
        if workflow is not None and spec.hash in workflow.records:
            workflow.records[spec.hash] = _without_roll(replace(workflow.records[spec.hash], spec=spec))
            self._folder.write(self.state)
            self._context.changed(spec.workflow)

    def stop(self) -> None:
        for workers in (*self._workers.values(), *self._canaries.values()):
            for processes in workers.values():
                processes.stop()
        for task in self._job_tasks.values():
            task.cancel()

    def pids(self, workflow: str, hash: str) -> list[int]:
        workers = self._workers[workflow].get(hash)
        return workers.pids() if workers else []

    def images(self) -> Iterator[str]:
        for workflow in self.state.workflows.values():
            yield from (source.image for source in workflow.sources())

    # The `Applier` protocol

    async def observe(self, workflow: str) -> tuple[Desired, Platform] | None:
        local = self.state.workflows.get(workflow)
        if local is None:
            return None
        workers = {hash: processes.observe() for hash, processes in self._workers[workflow].items()}
        canaries = {hash: processes.observe() for hash, processes in self._canaries[workflow].items()}
        return (
            Desired(workflow, local.spec, local.generation, local.deleting),
            Platform(local.status, dict(local.records), workers, dict(self._jobs[workflow]), canaries),
        )

    async def apply(self, workflow: str, action: a.PlatformAction) -> None:
        local, workers, reporter = (
            self.state.workflows[workflow],
            self._workers[workflow],
            self._context.reporter,
        )
        match action:
            case a.StartJob(job):
                self._start_job(workflow, job)
            case a.RemoveJob(key):
                del self._jobs[workflow][key]
                if task := self._job_tasks.pop((workflow, key), None):
                    task.cancel()
            case a.RunWorkers(hash, source, replicas, protected):
                if hash not in workers:
                    workers[hash] = WorkerProcesses(self._context, workflow, hash, source)
                workers[hash].run(source, replicas, protected)
            case a.RunCanary(hash, source, replicas):
                canaries = self._canaries[workflow]
                if hash not in canaries:
                    canaries[hash] = WorkerProcesses(self._context, workflow, hash, source, canary=True)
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

    def _start_job(self, workflow: str, job: Job) -> None:
        self._jobs[workflow][job.key] = self._inspected.pop(job.key, Running(datetime.now(UTC)))
        if isinstance(self._jobs[workflow][job.key], Running):
            self._job_tasks[workflow, job.key] = self._context.tasks.create_task(self._run_job(workflow, job))

    async def _run_job(self, workflow: str, job: Job) -> None:
        launcher = self._context.launcher
        arguments = replace(job, source=launcher.located(job.source)).arguments(workflow)
        status, output = await launcher.output_of(job.source.image, arguments, ENVIRONMENT)
        self._jobs[workflow][job.key] = launcher.sources.unfrozen_state(
            conclude(job.key, status, output), job.source.image
        )
        self._context.changed(workflow)


def _reset_rollouts(workflow: LocalWorkflow) -> None:
    """Clears failed and unfinished rollouts at start-up, so that they are tried again.

    Packages or variables may have changed, and the downtime must not count against a deadline.
    """
    setback = workflow.status.setback
    if setback is not None and setback.cause.reason not in CANARY_VERDICTS:
        workflow.status = workflow.status.model_copy(update={"setback": None})
    staged = workflow.status.staged_roll
    if staged is not None and staged.stage != "Canary":
        workflow.status = workflow.status.model_copy(update={"staged_roll": None})
    # The stored status is from the previous process, so mark it stale until the planner has run.
    workflow.status = workflow.status.model_copy(update={"observed_generation": 0})
    workflow.records = {hash: _without_roll(record) for hash, record in workflow.records.items()}


def _without_roll(record: VersionRecord) -> VersionRecord:
    return replace(record, status=record.status.model_copy(update={"roll": None}))
