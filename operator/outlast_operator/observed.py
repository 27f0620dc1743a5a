"""The planner's two inputs: the desired state of one workflow, and its observed state."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal, NamedTuple, TypeAlias

from outlast._definitions.schedule import Schedule
from outlast._model.records import Need
from outlast_operator.jobs import JobState
from outlast_operator.membership import Membership
from outlast_operator.spec import Source, VersionSpec, WorkflowSpec, digest_of
from outlast_operator.status import (
    Cause,
    Moves,
    OldestRun,
    Outcomes,
    Phase,
    RolloutState,
    SchemaIdentity,
    VersionStatus,
    WorkflowStatus,
)


@dataclass(frozen=True)
class Desired:
    name: str
    spec: WorkflowSpec
    """If the resource names no image, `image` is the Helm release's default."""
    generation: int = 1
    deleting: bool = False
    invalid: Cause | None = None
    """Why fields were left out of `spec`. The versions that exist go on, and nothing new rolls out."""
    has_default_image: bool = False
    accepted_schema: str | None = None
    """The id of a schema that a person has accepted in place of the one in status."""
    member: Membership | None = None
    """What its WorkflowSet has told it, if it has one."""

    @property
    def workflow(self) -> str:
        """Its name in Postgres, which `POST /runs` takes. `name` is that of its resource."""
        return self.member.name if self.member else self.name

    @property
    def source_digest(self) -> str:
        """Of the source as its author wrote it, so a change to the release's image leaves it the same."""
        return self.spec.source.with_image("" if self.has_default_image else self.spec.image).digest

    @property
    def spec_digest(self) -> str:
        """Of all that its author wrote, which leaves out an autoscaler's count."""
        policy = self.spec.model_dump(mode="json", exclude_defaults=True, exclude=set(Source.model_fields))
        scaling = {
            key: value for key, value in policy.pop("scaling", {}).items() if key != "externalReplicas"
        }
        return digest_of([self.source_digest, scaling, policy])


@dataclass(frozen=True)
class VersionRecord:
    """A WorkflowVersion."""

    spec: VersionSpec
    status: VersionStatus = field(default_factory=VersionStatus)


@dataclass(frozen=True)
class Workers:
    """A version's Deployment, or its processes."""

    source: str
    """The digest of the source that they were last told to run. Empty if the platform's settings changed."""
    replicas: int | None
    """How many are asked for; None once that was left to an autoscaler."""
    ready: int = 0
    """Workers of that source that are ready."""
    outdated: int = 0
    """Workers of an earlier source that still serve."""
    failure: Cause | None = None
    """Why workers of that source do not start."""
    obstacle: Cause | None = None
    """What keeps one of them from starting, although waiting may cure it: a node may yet be added."""
    waits_for: str = ""
    """What one of them waits for, where that is no fault: an init container may just be slow."""
    unready_since: datetime | None = None
    """Since when one of them has not been ready."""
    hosts: frozenset[str] = frozenset()
    """Each worker's host name, as it reports it to Postgres."""
    protected: frozenset[str] = frozenset()
    """The hosts that are the last to go when the count falls."""
    has_budget: bool | None = None
    """Whether a disruption budget covers them. None where there are no such budgets."""

    @property
    def serving(self) -> int:
        return self.ready + self.outdated

    def runs(self, source: Source) -> bool:
        """Whether they all run `source`, and one of them can take runs."""
        return self.source == source.digest and self.ready > 0 and self.outdated == 0


@dataclass(frozen=True)
class Platform:
    """What the cluster, or the state folder, holds for one workflow. Versions are keyed by hash."""

    status: WorkflowStatus = field(default_factory=WorkflowStatus)
    records: Mapping[str, VersionRecord] = field(default_factory=dict)
    workers: Mapping[str, Workers] = field(default_factory=dict)
    jobs: Mapping[str, JobState] = field(default_factory=dict)
    canaries: Mapping[str, Workers] = field(default_factory=dict)
    """The canary workers of a staged roll."""
    trouble: Cause | None = None
    """Why the platform cannot do its own upkeep of these resources, such as adding a finalizer."""
    pools: Mapping[str, Workers] = field(default_factory=dict)
    """The shared workers of its set, by their source's digest."""
    needs: frozenset[Need] = frozenset()
    """What the platform's own settings for all workers name."""


Role: TypeAlias = Literal["main", "canary", "outdated"]


@dataclass(frozen=True)
class Assignment:
    """A version's request to be served by a set's shared workers. `outdated` ones serve until `main` do."""

    hash: str
    pool: str
    """The digest of their source."""
    workflow_set: str
    role: Role
    replicas: int
    since: datetime
    """Since when it has asked for a worker."""


@dataclass(frozen=True)
class Route:
    """Where new runs go: `weight` percent to `canary`, the rest to `current`."""

    current: str | None = None
    canary: str | None = None
    weight: int = 0


@dataclass(frozen=True)
class Share:
    """The percentage of a version's runs that its canary workers claim. None while no roll is staged."""

    weight: int | None = None
    marker: str | None = None
    """What the host names of those workers contain, if they are a set's shared ones."""


@dataclass(frozen=True)
class Decision:
    """What a person last decided about a canary. It counts only if made during the current canary step."""

    verb: Literal["promote", "promote_fully", "abort"]
    at: datetime


@dataclass(frozen=True)
class StoredVersion:
    phase: Phase
    closed: bool = False
    """The version had no open runs and was closed to new ones. Only then may its workers be removed."""
    runs: Mapping[str, int] = field(default_factory=dict)
    """Open runs by status."""
    work: int = 0
    """Runs that need a worker now: runnable, running, or waiting to be moved here."""
    due_since: datetime | None = None
    """Since when a runnable run has waited for a worker."""
    next_wake: datetime | None = None
    last_start: datetime | None = None
    oldest_run: OldestRun | None = None
    outcomes: Outcomes = field(default_factory=Outcomes)
    """Since the canary began. In a staged roll: in this step, and of the runs that the old source took."""
    canary_outcomes: Outcomes = field(default_factory=Outcomes)
    """In a staged roll: in this step, of the runs that the new source took."""
    share: Share | None = None
    source_digest: str | None = None
    """Of the source that is kept for it."""
    source: Source | None = None
    """That source. It is read only for a version with no WorkflowVersion, or one with no status."""
    needs: frozenset[Need] = frozenset()
    live_workers: int = 0
    hosts: frozenset[str] = frozenset()
    """The hosts of those workers."""
    busy_hosts: frozenset[str] = frozenset()
    """The hosts of the workers that hold a lease."""
    workers_too_old: bool = False
    """A run's journal has rules that none of the live workers knows."""
    moves: Moves | None = None
    decision: Decision | None = None
    changes: str = ""
    differing_environment: tuple[str, ...] = ()

    @property
    def open_runs(self) -> int:
        return sum(self.runs.values())


@dataclass(frozen=True)
class Stored:
    """What Postgres holds for one workflow."""

    identity: SchemaIdentity
    route: Route = field(default_factory=Route)
    versions: Mapping[str, StoredVersion] = field(default_factory=dict)
    schedules: tuple[Schedule, ...] = ()
    rollout: RolloutState | None = None
    assignments: tuple[Assignment, ...] = ()
    refused_inputs: Mapping[str, str] = field(default_factory=dict)
    """By a schedule's name, why a version that takes new runs refuses its input."""


@dataclass(frozen=True)
class Outage:
    """Postgres could not be read, so open runs are unknown."""

    message: str


class ActionKey(NamedTuple):
    """The same for two actions if the failure of one is a reason to wait before trying the other."""

    action: str
    hash: str | None
    subject: str | None = None
    """A job's key, or a source's digest."""
    replicas: int | None = None


@dataclass(frozen=True)
class Failure:
    """An action that failed the last time that it was tried."""

    cause: Cause
    refused: bool = False
    """The platform rejected it, so trying again at once would fail too."""
    attempts: int = 1
    held: bool = True
    """It is not yet time to try it again."""


@dataclass(frozen=True)
class Observed:
    platform: Platform
    store: Stored | Outage
    failures: Mapping[ActionKey, Failure] = field(default_factory=dict)
