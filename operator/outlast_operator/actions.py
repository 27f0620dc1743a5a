"""The planner's output. Actions are applied in order. Each is idempotent, and a plan may stop after any.
One that fails is observed as a `Failure`, and the next plan goes on without it.

The class names are the values of a metric's `action` label, so they must not change.
"""

from dataclasses import dataclass
from typing import TypeAlias

from outlast._definitions.schedule import Schedule
from outlast._model.records import Need
from outlast_operator.jobs import Job
from outlast_operator.observed import ActionKey, Role, Route, Share
from outlast_operator.spec import Source, VersionSpec
from outlast_operator.status import Phase, RolloutState, VersionStatus, WorkflowStatus

# On the cluster, or in the state folder


@dataclass(frozen=True)
class StartJob:
    job: Job


@dataclass(frozen=True)
class RemoveJob:
    key: str


@dataclass(frozen=True)
class WriteVersion:
    """Creates a WorkflowVersion, or replaces its spec."""

    spec: VersionSpec


@dataclass(frozen=True)
class WriteVersionStatus:
    hash: str
    status: VersionStatus


@dataclass(frozen=True)
class DeleteVersion:
    hash: str


@dataclass(frozen=True)
class RunWorkers:
    """Creates, scales or rolls a version's workers. Old workers stop only once new ones are ready."""

    hash: str
    source: Source
    replicas: int | None
    """None leaves the count to an autoscaler."""
    protected: frozenset[str] | None = None
    """The hosts that are the last to go when the count falls. None leaves them as they are."""
    has_budget: bool = True
    """Whether evictions take one worker at a time."""


@dataclass(frozen=True)
class RemoveWorkers:
    hash: str


@dataclass(frozen=True)
class RunCanary:
    """Runs a staged roll's canary workers, beside the version's own."""

    hash: str
    source: Source
    replicas: int


@dataclass(frozen=True)
class RemoveCanary:
    hash: str


@dataclass(frozen=True)
class WriteStatus:
    status: WorkflowStatus


@dataclass(frozen=True)
class Announce:
    """A Kubernetes Event on the Workflow, or a line in the terminal."""

    reason: str
    message: str
    warning: bool = False


@dataclass(frozen=True)
class Release:
    """Removes the finalizer of a deleted workflow, once no run needs it."""


# In Postgres


@dataclass(frozen=True)
class KeepSource:
    """Stores what a version's workers run, so that its WorkflowVersion can be rebuilt."""

    hash: str
    source: Source
    needs: frozenset[Need] = frozenset()


@dataclass(frozen=True)
class KeepRollout:
    state: RolloutState | None


@dataclass(frozen=True)
class Assign:
    """Has a set's shared workers on `source` serve the version, and asks for so many of them."""

    hash: str
    source: Source
    role: Role
    replicas: int


@dataclass(frozen=True)
class Outdate:
    """Marks the version's shared workers as outdated, since it now has its own."""

    hash: str


@dataclass(frozen=True)
class Unassign:
    hash: str
    roles: tuple[Role, ...]


@dataclass(frozen=True)
class SetShare:
    hash: str
    share: Share


@dataclass(frozen=True)
class SetRoute:
    """Sets where new runs go, and reopens any closed version that the route names."""

    route: Route


@dataclass(frozen=True)
class SetPhase:
    """Records a version's phase for the gateway to show. It neither routes runs nor closes the version."""

    hash: str
    phase: Phase


@dataclass(frozen=True)
class Retire:
    """Closes a version to new runs, unless a run has arrived since it was seen empty."""

    hash: str


@dataclass(frozen=True)
class Forget:
    """Deletes a closed version from Postgres."""

    hash: str


@dataclass(frozen=True)
class SetSchedules:
    schedules: tuple[Schedule, ...]


@dataclass(frozen=True)
class OfferRuns:
    """Asks the workers of `to` to replay the open runs of `hash`, and to take those that fit."""

    hash: str
    to: str


@dataclass(frozen=True)
class CancelRuns:
    hash: str
    reason: str


PlatformAction: TypeAlias = (
    StartJob
    | RemoveJob
    | WriteVersion
    | WriteVersionStatus
    | DeleteVersion
    | RunWorkers
    | RemoveWorkers
    | RunCanary
    | RemoveCanary
    | WriteStatus
    | Announce
    | Release
)
StoreAction: TypeAlias = (
    KeepSource
    | KeepRollout
    | Assign
    | Outdate
    | Unassign
    | SetShare
    | SetRoute
    | SetPhase
    | Retire
    | Forget
    | SetSchedules
    | OfferRuns
    | CancelRuns
)
Action: TypeAlias = PlatformAction | StoreAction


def key_of(action: Action) -> ActionKey:
    name = type(action).__name__
    match action:
        case StartJob(job):
            return ActionKey(name, None, job.key)
        case RemoveJob(key):
            return ActionKey(name, None, key)
        case WriteVersion(spec):
            return ActionKey(name, spec.hash, spec.source.digest)
        case RunWorkers(hash, source, replicas) | RunCanary(hash, source, replicas):
            return ActionKey(name, hash, source.digest, replicas)
        case _:
            return ActionKey(name, getattr(action, "hash", None))
