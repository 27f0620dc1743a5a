"""The planner's two inputs: the desired state of one workflow, and its observed state."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Literal

from outlast._definitions.schedule import Schedule
from outlast_operator.jobs import JobState
from outlast_operator.spec import VersionSpec, WorkflowSpec
from outlast_operator.status import Cause, Moves, OldestRun, Phase, VersionStatus, WorkflowStatus


@dataclass(frozen=True)
class Desired:
    name: str
    spec: WorkflowSpec
    """If the resource names no image, `image` is the Helm release's default."""
    generation: int = 1
    deleting: bool = False
    invalid: Cause | None = None
    """Why fields were left out of `spec`. The versions that exist go on, and nothing new rolls out."""


@dataclass(frozen=True)
class VersionRecord:
    """A WorkflowVersion."""

    spec: VersionSpec
    status: VersionStatus = field(default_factory=VersionStatus)


@dataclass(frozen=True)
class Workers:
    """A version's Deployment, or its processes."""

    source: str
    """The digest of the source that they were last told to run."""
    replicas: int | None
    """How many are asked for; None once that was left to an autoscaler."""
    ready: int = 0
    """Workers of that source that are ready."""
    outdated: int = 0
    """Workers of an earlier source that still serve."""
    failure: Cause | None = None
    """Why workers of that source do not start."""


@dataclass(frozen=True)
class Platform:
    """What the cluster, or the state folder, holds for one workflow. Versions are keyed by hash."""

    status: WorkflowStatus = field(default_factory=WorkflowStatus)
    records: Mapping[str, VersionRecord] = field(default_factory=dict)
    workers: Mapping[str, Workers] = field(default_factory=dict)
    jobs: Mapping[str, JobState] = field(default_factory=dict)


@dataclass(frozen=True)
class Route:
    """Where new runs go: `weight` percent to `canary`, the rest to `current`."""

    current: str | None = None
    canary: str | None = None
    weight: int = 0


@dataclass(frozen=True)
class Outcomes:
    """Counts of a version's runs that were started since the canary began."""

    started: int = 0
    completed: int = 0
    failed: int = 0
    blocked: int = 0
    with_failed_attempts: int = 0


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
    next_wake: datetime | None = None
    last_start: datetime | None = None
    oldest_run: OldestRun | None = None
    outcomes: Outcomes = field(default_factory=Outcomes)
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

    route: Route = field(default_factory=Route)
    versions: Mapping[str, StoredVersion] = field(default_factory=dict)
    schedules: tuple[Schedule, ...] = ()


@dataclass(frozen=True)
class Outage:
    """Postgres could not be read, so open runs are unknown."""

    message: str


@dataclass(frozen=True)
class Observed:
    platform: Platform
    store: Stored | Outage
