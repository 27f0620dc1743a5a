"""The planner's output. Actions are carried out in order; each is safe to repeat, and to stop after."""

from dataclasses import dataclass
from typing import TypeAlias

from outlast._definitions.schedule import Schedule
from outlast_operator.jobs import Job
from outlast_operator.observed import Route
from outlast_operator.spec import Source, VersionSpec
from outlast_operator.status import Phase, VersionStatus, WorkflowStatus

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


@dataclass(frozen=True)
class RemoveWorkers:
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
    """Nothing holds the deleted workflow any more: its finalizer goes."""


# In Postgres


@dataclass(frozen=True)
class SetRoute:
    """Reopens the versions that it names."""

    route: Route


@dataclass(frozen=True)
class SetPhase:
    """Labels a version for the gateway. It changes neither routing nor what is open."""

    hash: str
    phase: Phase


@dataclass(frozen=True)
class Retire:
    """Closes a version, unless a run has arrived since it was seen empty."""

    hash: str


@dataclass(frozen=True)
class Forget:
    """Drops a closed version from the registry."""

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
    | WriteStatus
    | Announce
    | Release
)
StoreAction: TypeAlias = SetRoute | SetPhase | Retire | Forget | SetSchedules | OfferRuns | CancelRuns
Action: TypeAlias = PlatformAction | StoreAction
