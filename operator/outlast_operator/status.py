"""The `status` of a Workflow and of a WorkflowVersion: shown to users, and the planner's only state."""

from dataclasses import astuple, dataclass
from datetime import datetime
from typing import Literal, TypeAlias

from pydantic import Field

from outlast._definitions.schedule import Schedule
from outlast_operator.spec import Document, Source

Phase: TypeAlias = Literal["Pending", "Canary", "Current", "Draining", "Retired", "Failed"]


CANARY_VERDICTS = ("CanaryFailed", "CanaryAborted")


class Cause(Document):
    """Why something failed. `reason` is one CamelCase word, as conditions and Events require."""

    reason: str
    message: str
    transient: bool = False
    """A retry of the same source may succeed, as when an image is pushed after its manifest."""

    def about(self, subject: object) -> "Cause":
        return self.model_copy(update={"message": f"{subject}: {self.message}"})


class Condition(Document):
    type: Literal["Ready", "Reconciling", "Stalled"]
    status: Literal["True", "False"]
    reason: str
    message: str
    last_transition_time: datetime
    observed_generation: int


class VersionCondition(Document):
    """A version has this condition only while it holds."""

    type: Literal["Stalled"] = "Stalled"
    status: Literal["True"] = "True"
    reason: str
    message: str
    last_transition_time: datetime


class SchemaIdentity(Document):
    """A schema in Postgres. `id` is made with it and survives a restore; `name` is for people."""

    id: str
    name: str


class Target(Document):
    """What inspection found in the source whose digest is `source`."""

    source: str
    hash: str
    image: str
    schedules: tuple[Schedule, ...] = ()
    release: str = ""


class Setback(Document):
    """Why one generation of the spec did not roll out.

    It is kept until the spec changes or, if the cause is transient, until the retry.
    """

    generation: int
    cause: Cause
    at: datetime
    spec: str = ""
    """The spec's digest. An autoscaler's writes raise the generation, and leave this the same."""


@dataclass(frozen=True)
class Outcomes:
    """Counts of the runs by which a canary is judged."""

    started: int = 0
    completed: int = 0
    failed: int = 0
    blocked: int = 0
    with_failed_attempts: int = 0

    def __add__(self, other: "Outcomes") -> "Outcomes":
        return Outcomes(*map(sum, zip(astuple(self), astuple(other), strict=True)))


class CanaryProgress(Document):
    hash: str
    step: int
    weight: int
    since: datetime
    step_since: datetime
    source: str | None = None
    """In a staged roll, the digest of the new source. The canary is then its workers, not a version."""
    earlier: tuple[Outcomes, Outcomes] | None = None
    """In a staged roll, the outcomes of the steps before: the new source's, and the old one's."""


class StagedRoll(Document):
    """How far a new source with the current version's hash has come in proving itself beside the old."""

    source: str
    stage: Literal["Replaying", "Starting", "Canary"]
    since: datetime


class WorkflowStatus(Document):
    observed_generation: int = 0
    current_version: str | None = None
    open_runs: int = 0
    replicas: int = 0
    current_replicas: int = 0
    draining_versions: int = 0
    stranded_versions: int = 0
    """Versions that have open runs or take new ones, and cannot get a worker."""
    conditions: tuple[Condition, ...] = ()
    target: Target | None = None
    setback: Setback | None = None
    canary: CanaryProgress | None = None
    staged_roll: StagedRoll | None = None
    declared_schedules: tuple[Schedule, ...] = ()
    """The schedules that the serving code declares."""
    database: SchemaIdentity | None = None
    """Where its runs are. None until the operator has first read Postgres for this resource."""
    autoscaled: bool = False
    """An autoscaler has set `scaling.externalReplicas`, so none is taken to target the Deployments."""


class RolloutState(Document):
    """The part of a Workflow's status that is also kept in Postgres, to outlast the resource."""

    source: str
    """The digest of the source that the spec asked for."""
    current: str | None = None
    declared_schedules: tuple[Schedule, ...] = ()
    verdict: Cause | None = None
    """Why the canary of that source was rolled back."""
    target: Target | None = None
    canary: CanaryProgress | None = None
    staged_roll: StagedRoll | None = None
    workflow_set: str | None = None


class Roll(Document):
    """How far the source whose digest is `source` has come in taking over a version's workers."""

    source: str
    stage: Literal["Replaying", "Starting", "Refused"]
    since: datetime
    cause: Cause | None = None


class OldestRun(Document):
    id: str
    since: datetime


class Moves(Document):
    """A draining version's runs that were offered to the current version."""

    moved: int = 0
    waiting: int = 0
    stayed: int = 0
    reasons: tuple[str, ...] = ()


class VersionStatus(Document):
    phase: Phase = "Pending"
    phase_since: datetime | None = None
    message: str = ""
    """One line for a person: what the drain waits for, why the version failed, or what it waits for."""
    conditions: tuple[VersionCondition, ...] = ()
    open_runs: int = 0
    runs: dict[str, int] = Field(default_factory=dict)
    oldest_run: OldestRun | None = None
    next_wake: datetime | None = None
    moves: Moves | None = None
    overdue: bool = False
    replicas: int = 0
    parked: bool = False
    idle_since: datetime | None = None
    surplus_since: datetime | None = None
    """Since when the version has had more workers than its runs need."""
    image_pinned: bool = False
    changes: str = ""
    """The functions and constants that differ from the version that was current before it."""
    serving: Source | None = None
    """The last source whose workers became ready. A failed roll goes back to it."""
    roll: Roll | None = None
    cause: Cause | None = None
    """Why the version failed."""
