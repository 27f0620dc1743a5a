"""The inputs of a set's planner."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from outlast_operator.jobs import JobState
from outlast_operator.observed import ActionKey, Assignment, Failure, Outage, Workers
from outlast_operator.sets.documents import MemberSpec, SetSpec, SetStatus, spec_from
from outlast_operator.spec import Source, WorkflowSpec, digest_of
from outlast_operator.status import Cause, SchemaIdentity, WorkflowStatus


@dataclass(frozen=True)
class SetDesired:
    name: str
    spec: SetSpec = field(default_factory=lambda: SetSpec(source=Source(entrypoint="")))
    """If the resource names no image, its source has the Helm release's."""
    generation: int = 1
    exists: bool = True
    """Without the resource, its pools are still run for the versions that are assigned to them."""
    deleting: bool = False
    invalid: Cause | None = None
    has_default_image: bool = False
    accepted_schema: str | None = None

    @cached_property
    def defaults(self) -> WorkflowSpec:
        """The spec of a workflow that `spec.workflows` does not name."""
        return spec_from(self.spec.source, self.spec.policy)

    @cached_property
    def source_digest(self) -> str:
        return self.spec.source.digest

    @cached_property
    def spec_digest(self) -> str:
        """It leaves out an autoscaler's count."""
        policy = self.defaults.model_dump(mode="json", exclude=set(Source.model_fields))
        del policy["scaling"]["externalReplicas"]
        return digest_of([self.source_digest, policy, self.spec.workflows])


@dataclass(frozen=True)
class WorkflowView:
    """A Workflow, which may be a member of this set, of another, or of none."""

    spec: MemberSpec
    generation: int = 1
    status: WorkflowStatus = field(default_factory=WorkflowStatus)
    open_runs: Mapping[str, int] = field(default_factory=dict)
    """By hash."""
    is_deleted: bool = False


@dataclass(frozen=True)
class SetPlatform:
    status: SetStatus = field(default_factory=SetStatus)
    workflows: Mapping[str, WorkflowView] = field(default_factory=dict)
    """All of the namespace's, by the names that `POST /runs` takes."""
    pools: Mapping[str, Workers] = field(default_factory=dict)
    """By their source's digest."""
    jobs: Mapping[str, JobState] = field(default_factory=dict)
    trouble: Cause | None = None


@dataclass(frozen=True)
class Load:
    """One version's demand on one pool."""

    workflow: str
    assignment: Assignment
    takes_new_runs: bool = False
    work: float = 0
    """The runnable and running runs that are this pool's to take."""
    busy_hosts: frozenset[str] = frozenset()


@dataclass(frozen=True)
class SetStored:
    identity: SchemaIdentity
    loads: Sequence[Load] = ()
    sources: Mapping[str, Source] = field(default_factory=dict)
    """Of each pool in `loads`."""
    workflows: frozenset[str] = frozenset()
    """The members that take new runs or have open ones, whether or not their Workflows still exist."""


@dataclass(frozen=True)
class SetObserved:
    platform: SetPlatform
    store: SetStored | Outage
    failures: Mapping[ActionKey, Failure] = field(default_factory=dict)
