"""What the store, the gateway and the clients say to each other. Each record is its own JSON.

A field may be added with a default, and nothing else may change.
"""

from datetime import datetime
from typing import Any, Generic, Literal, TypeAlias, TypeVar

import msgspec

from outlast._model.checkpoint import Checkpoint
from outlast._model.events import NO_METADATA, NULL, Failure, Json
from outlast._model.status import OPEN_STATUSES, Status

T = TypeVar("T")

Phase: TypeAlias = Literal["Pending", "Canary", "Current", "Draining", "Retired", "Failed"]
ReviewStatus: TypeAlias = Literal["pending", "approved", "denied", "expired", "withdrawn"]
WhyUnread: TypeAlias = Literal["not_yet_read", "unknown_name", "refused", "run_ended"]

WhyInTheWay: TypeAlias = Literal["after_failure", "compensation", "at_most_once", "child", "in_doubt"]


class Page(msgspec.Struct, Generic[T], frozen=True):
    """`next` is the cursor of the following page, or None on the last."""

    items: list[T]
    next: str | None = None


class StartRequest(msgspec.Struct, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    workflow: str
    input: Json = NULL
    id: str | None = None
    """Default: a new UUID."""
    metadata: Json = NO_METADATA
    """An object. Runs can be listed by its top-level entries."""
    version: str | None = None
    """A hash, or the beginning of one, instead of the version that new runs are routed to."""
    delay: float | str | None = None
    start_at: datetime | None = None
    priority: int = 0
    """Among the runs of a version that are due, higher goes first."""
    timeout: float | str | None = None
    """Counted from when a worker first takes the run. Default: the workflow's own."""
    checkpoint: Checkpoint = "none"
    hints: str = ""
    """What the input's JSON cannot say. Only the Python clients write them."""


class Wait(msgspec.Struct, frozen=True, omit_defaults=True):
    """An open request of a run."""

    kind: str
    name: str
    effect: int
    until: datetime | None = None
    run: str | None = None
    """The child, or the run that was sent the request."""


class PendingRetry(msgspec.Struct, frozen=True):
    activity: str
    effect: int
    attempts: int
    retry_at: datetime
    error: Failure | None = None


class Blockage(msgspec.Struct, frozen=True, omit_defaults=True):
    """Why a run is blocked. The fields after `message` describe drift, and the place of a stall."""

    reason: str
    """`drift`, `crashes`, `journal`, `input`, `stalled`, `refused` or `error`."""
    message: str
    effect: int | None = None
    expected: str | None = None
    asked: str | None = None
    file: str | None = None
    line: int | None = None


class RunWarning(msgspec.Struct, frozen=True):
    """Something about a run that a person should look at. `kind` is for programs and metrics."""

    kind: str
    message: str


class SignalCount(msgspec.Struct, frozen=True):
    """The signals of one name that a run has not read, for one cause. `message` is about the latest."""

    name: str
    count: int
    last_received_at: datetime
    why: WhyUnread
    message: str


class KeptSignal(msgspec.Struct, frozen=True):
    """A signal that was acknowledged, and that its run has not read."""

    name: str
    payload: Json
    received_at: datetime
    why: WhyUnread
    message: str


class RetryStep(msgspec.Struct, frozen=True):
    """A step of a retried run, or of a run above or below it. `id` is the number of its effect."""

    run: str
    id: int
    kind: str
    name: str


class Obstacle(RetryStep, frozen=True):
    """A step that stands in the way of a retry. `accept` is how to name it, where naming it is enough."""

    why: WhyInTheWay
    message: str
    accept: str | None = None


class RetryPlan(msgspec.Struct, frozen=True, kw_only=True):
    """What a retry does. Each list holds its first 1,000."""

    version: str
    """The hash of the code that the run goes on with."""
    dry_run: bool = False
    runs: dict[str, str] = {}
    """The version of each run that is reopened, by its id: this one, its ancestors and its descendants."""
    kept: list[RetryStep] = []
    kept_count: int = 0
    again: list[RetryStep] = []
    """The steps that failed, were in flight, or are named by `before`."""
    again_count: int = 0


class Run(msgspec.Struct, frozen=True, kw_only=True, gc=False):
    id: str
    workflow: str
    version: str
    status: Status
    input: Json = NULL
    result: Json = NULL
    error: Failure | None = None
    metadata: Json = NO_METADATA
    state: Json = NULL
    """What the workflow last published."""
    parent: str | None = None
    generation: int = 0
    events: int = 0
    """The length of this generation's journal."""
    revision: int = 0
    """Rises with every change."""
    priority: int = 0
    checkpoint: Checkpoint = "none"
    created_at: datetime
    started_by: str | None = None
    last_started_at: datetime | None = None
    """When a worker last took the run."""
    execution_ms: int = 0
    wake_at: datetime | None = None
    deadline: datetime | None = None
    ended_at: datetime | None = None
    waiting_on: tuple[Wait, ...] = ()
    retry: PendingRetry | None = None
    blocked: Blockage | None = None
    cursor: str | None = None
    """The checkpoint at which the run is paused."""
    cancel_requested: bool = False
    no_worker: bool = False
    """The run is open, and no live worker has loaded its version."""
    moved_from: str | None = None
    warnings: tuple[RunWarning, ...] = ()
    unread_signals: tuple[SignalCount, ...] = ()
    """Up to 20 groups, the refused first."""
    plan: RetryPlan | None = None
    """Only in the reply to a retry."""
    result_hints: str = ""
    state_hints: str = ""
    """What the JSON of the result and the state cannot say, for the Python clients."""
    erased_at: datetime | None = None
    """When its input, result, error, metadata and journal were erased."""
    erased_child: str | None = None
    """A child that was erased from its journal, so that it can no longer be retried."""

    @property
    def ended(self) -> bool:
        return self.status not in OPEN_STATUSES

    def to_dict(self) -> dict[str, Any]:
        """The run as plain JSON data, as `GET /runs/{id}` gives it. A web framework's route can return it."""
        return msgspec.json.decode(msgspec.json.encode(self), type=dict[str, Any])


class Action(msgspec.Struct, frozen=True):
    """Something that was done to a run from outside."""

    at: datetime
    action: str
    actor: str | None
    detail: str


class Review(msgspec.Struct, frozen=True):
    """`id` is the id of the run's effect that asked."""

    run_id: str
    id: int
    workflow: str
    name: str
    subject: Json
    status: ReviewStatus
    requested_at: datetime
    expires_at: datetime | None = None
    decided_at: datetime | None = None
    by: str | None = None
    reason: str | None = None


class Need(msgspec.Struct, frozen=True, order=True):
    """Something that must exist for a version's workers to start: an `Image`, or a Kubernetes object."""

    kind: str
    name: str


class VersionView(msgspec.Struct, frozen=True, kw_only=True):
    hash: str
    phase: Phase
    open_runs: int
    replicas: int
    """Live workers."""
    runs: dict[str, int] = {}
    """Open runs by status."""
    runnable: int = 0
    """Runs that are due and wait only for a worker, counted up to 100,000."""
    runnable_since: datetime | None = None
    leased: int = 0
    next_wake: datetime | None = None
    oldest_run: str | None = None
    oldest_run_created_at: datetime | None = None
    last_start: datetime | None = None
    closed: bool = False
    """The version had no open runs left, and takes no new ones."""
    needs: list[Need] = []
    """What its source names: images, Secrets, ConfigMaps and the like."""
    canary_weight: int | None = None
    """While a new source with this hash is staged, the percentage of runs that its workers take."""
    changes: str = ""
    """The functions and constants that differ from the version that was current before it, in one line."""
    differing_environment: list[str] = []
    """The values from the environment or a file of which its latest worker has another than its first."""
    created_at: datetime


class HashedUnit(msgspec.Struct, frozen=True, kw_only=True):
    """A function, class or value that a version's hash covers."""

    name: str
    kind: str
    file: str
    line: int
    digest: str


class VersionDefinition(msgspec.Struct, frozen=True, kw_only=True):
    """What one version of a workflow takes."""

    workflow: str
    hash: str
    input_schema: Json = NULL
    """A JSON Schema, or null where the workflow takes no input."""
    input_required: bool = False
    signals: dict[str, Json] = {}
    """The JSON Schema of each signal. A name that is missing here takes any payload."""
    channels: list[str] = []
    """The signals that can also be sent as requests. `*` stands for names that its source does not tell."""
    graph: Json = NULL
    """The nodes and edges of a graph workflow, and otherwise null."""
    units: list[HashedUnit] = []
    """What its hash covers. Empty if only workers of release 0.1.0 have served it."""


class WorkflowView(msgspec.Struct, frozen=True, kw_only=True):
    """`weight` percent of new runs go to `canary`, and the rest to `current`."""

    name: str
    current: str | None
    canary: str | None = None
    weight: int = 0
    versions: list[VersionView] = []
    """Newest first."""


class MoveObstacle(msgspec.Struct, frozen=True):
    """Why this many `runs` cannot move. `example` is the id of one of them."""

    reason: str
    runs: int
    example: str


class MoveReport(msgspec.Struct, frozen=True, kw_only=True):
    """The progress of moving one version's runs to `version`. In a dry run, `moved` are those that would."""

    version: str
    dry_run: bool
    moved: int
    waiting: int
    stayed: int
    obstacles: list[MoveObstacle]
    """The commonest first."""
