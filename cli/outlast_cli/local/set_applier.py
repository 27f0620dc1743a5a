"""Carries out a set's actions with the state file and processes. `outlast dev` has at most one set."""

from dataclasses import replace

from outlast_cli.local.applier import LocalApplier
from outlast_cli.local.jobs import LocalJobs
from outlast_cli.local.policy import policy_of
from outlast_cli.local.state import LocalSet, LocalWorkflow
from outlast_cli.local.workers import WorkerContext, WorkerProcesses, serving_pool
from outlast_operator import actions as a
from outlast_operator.jobs import InspectedSet, InspectJob
from outlast_operator.sets.actions import SetAction, WriteMember, WriteSetStatus
from outlast_operator.sets.documents import MemberSpec, SetSpec, SetStatus, spec_from
from outlast_operator.sets.observed import SetDesired, SetPlatform, WorkflowView

SET_NAME = "dev"


class LocalSetApplier:
    def __init__(self, workflows: LocalApplier, context: WorkerContext) -> None:
        self._workflows = workflows
        self._state = workflows.state
        self._context = replace(context, changed=context.set_changed)
        self._jobs = LocalJobs(self._context, SET_NAME)

    def set_desired(self, spec: SetSpec, inspected: InspectedSet) -> None:
        """As `LocalApplier.set_desired`. Workflows from before the set join it, or else drain."""
        state = self._state
        self._jobs.expect(InspectJob(spec.source), inspected)
        if state.workflow_set is None:
            state.workflow_set = LocalSet(spec=spec)
        elif state.workflow_set.spec != spec:
            state.workflow_set.spec = spec
            state.workflow_set.generation += 1
        for name, workflow in state.workflows.items():
            if workflow.member is None:
                self._workflows.mark_deleted(name, deleting=name not in inspected.workflows)
                # The spec file is the only source of these, so the set has all that should be kept.
                schedules = spec_from(spec.source, spec.policy_of(name)).schedules
                workflow.spec = workflow.spec.model_copy(update={"schedules": schedules})
        self._workflows.save()
        self._context.changed(SET_NAME)

    def stop(self) -> None:
        self._jobs.stop()

    # The `SetApplier` protocol

    async def observe(self, name: str) -> tuple[SetDesired, SetPlatform]:
        local = self._state.workflow_set
        desired = SetDesired(name, local.spec, local.generation) if local else SetDesired(name, exists=False)
        return desired, SetPlatform(
            status=local.status if local else SetStatus(),
            workflows={name: _view(each) for name, each in self._state.workflows.items()},
            pools=self._workflows.observe_pools(),
            jobs=dict(self._jobs.states),
        )

    def forget(self, name: str) -> None:
        self._jobs.stop()

    async def apply(self, name: str, action: SetAction) -> None:
        pools, local = self._workflows.pools, self._state.workflow_set
        match action:
            case a.StartJob(job):
                self._jobs.start(job)
            case a.RemoveJob(key):
                self._jobs.remove(key)
            case a.RunWorkers(digest, source, replicas, protected):
                if digest not in pools:
                    pools[digest] = WorkerProcesses(self._context, serving_pool(name, digest), source)
                pools[digest].run(source, replicas, protected)
            case a.RemoveWorkers(digest):
                pools.pop(digest).stop()
            case WriteMember(workflow, spec) if local:
                self._write_member(workflow, spec)
            case WriteSetStatus(status) if local:
                local.status = status
                self._workflows.save()
            case a.Announce(reason, message, warning) if not self._is_said_by_a_member(reason):
                reporter = self._context.reporter
                (reporter.warning if warning else reporter.event)("outlast", message)

    def _write_member(self, name: str, member: MemberSpec) -> None:
        spec = spec_from(member.source, member.policy)
        workflow = self._state.workflows.setdefault(name, LocalWorkflow(spec=spec, generation=0))
        workflow.spec, workflow.member = spec, member.member
        workflow.generation += 1
        self._workflows.mark_deleted(name, deleting=bool(member.member and member.member.leaving))
        self._workflows.save()

    def _is_said_by_a_member(self, reason: str) -> bool:
        """One terminal shows the events of the set and of its workflows."""
        statuses = (each.status for each in self._state.workflows.values())
        return reason == "Left" or any(each.reason == reason for one in statuses for each in one.conditions)


def _view(workflow: LocalWorkflow) -> WorkflowView:
    return WorkflowView(
        MemberSpec(source=workflow.spec.source, policy=policy_of(workflow.spec), member=workflow.member),
        workflow.generation,
        workflow.status,
        {hash: record.status.open_runs for hash, record in workflow.records.items()},
        is_deleted=workflow.deleting and workflow.member is None,
    )
