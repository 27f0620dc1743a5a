"""The `status` of a Workflow and of a WorkflowVersion: shown to users, and the planner's only state."""

from datetime import datetime
from typing import Literal, TypeAlias

from pydantic import Field

from outlast._definitions.schedule import Schedule
from outlast_operator.spec import Document, Source

Phase: TypeAlias = Literal["Pending", "Canary", "Current", "Draining", "Retired", "Failed"]


class Cause(Document):
    """Why something failed. `reason` is one CamelCase word, as conditions and Events require."""

    reason: str
    message: str
    transient: bool = False
    """A retry of the same source may succeed, as when an image is pushed after its manifest."""


class Condition(Document):
    type: Literal["Ready", "Reconciling", "Stalled"]
    status: Literal["True", "False"]
    reason: str
    message: str
    last_transition_time: datetime
    observed_generation: int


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


class CanaryProgress(Document):
    hash: str
    step: int
    weight: int
    since: datetime
    step_since: datetime


class WorkflowStatus(Document):
    observed_generation: int = 0
    current_version: str | None = None
    open_runs: int = 0
    replicas: int = 0
    draining_versions: int = 0
    conditions: tuple[Condition, ...] = ()
    target: Target | None = None
    setback: Setback | None = None
    canary: CanaryProgress | None = None
    declared_schedules: tuple[Schedule, ...] = ()
    """The schedules that the serving code declares."""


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
