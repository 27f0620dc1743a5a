"""What passes between a worker and the store. Times are database time, in milliseconds since the epoch."""

from collections.abc import Mapping, Sequence
from typing import Literal, TypeAlias

import msgspec

from outlast._model import events as e
from outlast._model.checkpoint import Checkpoint
from outlast._model.records import Blockage, PendingRetry, RunWarning, Wait
from outlast._model.status import BegunStatus
from outlast._values.hints import Payload


class Detail(msgspec.Struct, frozen=True, omit_defaults=True):
    """Details of a run's status. They are stored in the hot table `open_runs`, so keep them small."""

    waiting_on: tuple[Wait, ...] = ()
    retry: PendingRetry | None = None
    blocked: Blockage | None = None
    cursor: str | None = None
    warnings: tuple[RunWarning, ...] = ()
    warned_up_to: int = 0
    """The number of the last signal with an unknown name that was logged and counted."""


class Claim(msgspec.Struct, frozen=True, gc=False):
    """A leased run, as it stood when it was claimed."""

    run: int
    lease: int
    id: str
    workflow: str
    version: int
    entry: str | None
    """Which of the version's workflows runs: None for its own, or the name of a child by reference."""
    generation: int
    input: e.Json
    """Null unless the journal is empty; after that, `RunStarted` holds it."""
    first_id: int
    depth: int
    length: int
    deadline: int | None
    crashes: int
    """How many workers have died while running this run since it was last cleared of suspicion."""
    has_messages: bool
    inbox_seen: int
    """The `Commit.inbox_seen` to send until the inbox has been read."""
    checkpoint: Checkpoint
    detail: Detail | None
    """The detail that the run's last commit stored."""
    due: int
    created: int
    trace: str | None
    """The traceparent of the span that started the run."""
    input_hints: str = ""
    metadata: e.Json = e.NO_METADATA
    """Empty where the journal holds it, as every one does that is not of release 0.1.0."""


class Crashes(msgspec.Struct, frozen=True):
    seconds: float
    """How long the run was leased before such a death, at the longest. It is up to a second too low."""
    suspects: int
    """How many runs, this one included, were as likely to have caused the last death."""
    cause: str | None
    """What the last worker said, if it knew that this run had stopped it."""


class Claimed(msgspec.Struct, frozen=True):
    claims: list[Claim]
    now: int
    next_due: int | None
    """When the next unleased run is due. It is in the past while there is a backlog."""


class StoredSnapshot(msgspec.Struct, frozen=True):
    """`body` replaces the first `events` events of the generation."""

    format: int
    events: int
    body: bytes


class History(msgspec.Struct, frozen=True):
    """With a snapshot, `events` are those that follow it. `progress` is by effect id."""

    snapshot: StoredSnapshot | None
    events: list[e.Event]
    progress: dict[int, Payload]


class SignalMessage(msgspec.Struct, frozen=True, gc=False):
    number: int
    at: int
    name: str
    payload: e.Json
    hints: str = ""
    ticket: str = ""
    """Only a request has one."""


class InputMessage(msgspec.Struct, frozen=True, gc=False):
    """An effect's outcome, the cancel request, or the end of a backoff. Its `at` is when it came."""

    number: int
    event: e.EffectCompleted | e.EffectFailed | e.CancelRequested | e.RunResumed


Message: TypeAlias = SignalMessage | InputMessage


class Inbox(msgspec.Struct, frozen=True):
    messages: list[Message]
    """In the order of arrival."""
    seen: int
    """The last message's number: the next read's `after`, and `Commit.inbox_seen` once these are handled."""
    paused: bool
    """A pause was requested. Once the worker releases the run, no worker can claim it until it is resumed."""
    checkpoint: Checkpoint
    now: int


class KeyedResult(msgspec.Struct, frozen=True):
    activity: str
    key: str
    value: e.Json
    hints: str = ""


class RefusedSignal(msgspec.Struct, frozen=True):
    """Message `number` does not fit the type that the signal `name` is awaited as."""

    number: int
    name: str
    reason: str
    ticket: str = ""


class Commit(msgspec.Struct, frozen=True, gc=False):
    """One atomic write to a run. A run has at most one commit in flight.

    An ending as the last event gives up the lease, whatever `release` says.
    """

    claim: Claim
    position: int
    """The length of the journal before `events`."""
    events: Sequence[e.Event]
    inbox_seen: int
    """The number of the last message seen. A later message makes a released run due at once."""
    status: BegunStatus = "running"
    """`paused` stops the run at a checkpoint until it is resumed. `paused` and `blocked` imply `release`."""
    detail: Detail | None = None
    release: bool = False
    wake_at: int | None = None
    """When a released run is due; None waits for a message. One released as `running` is due at once."""
    consumed: Sequence[int] = ()
    """The numbers of the messages to remove from the inbox."""
    outbound: Sequence[e.Outbound] = ()
    """The children to start, and the signals, requests and cancels to send. Repeating one is harmless."""
    interruptible: bool = False
    """Write nothing if a cancel or a review's decision came after `inbox_seen`."""
    results: Sequence[KeyedResult] = ()
    busy_ms: int = 0
    trace: str | None = None
    """The traceparent of the children that this commit starts."""
    refused: Sequence[RefusedSignal] = ()
    """The messages to move from the inbox to the refused signals."""
    unless_signals: Mapping[str, int] = {}
    """With an ending: write nothing if the inbox has a signal of one of these names, above that number."""
    addressees: Mapping[int, int] = {}
    """For a signal or cancel in `outbound` that is meant for a child, the effect that started that child."""


class CommitRefusedError(Exception):
    """Postgres refuses what a commit holds, and would do so again. The message is its own."""


class Committed(msgspec.Struct, frozen=True, gc=False):
    """`interrupted` wrote nothing and keeps the lease. After `lost`, drop the run."""

    outcome: Literal["committed", "interrupted", "lost"]
    has_messages: bool
    """The lease is kept, and a message came after `inbox_seen`."""
    now: int


class Renewal(msgspec.Struct, frozen=True):
    lost: list[Claim]
    """The runs that are no longer leased to this worker: their leases were freed, or they were terminated."""
    last_message: dict[int, int]
    """By run key, the number of its last message, if any. Read the inbox if it is above `Inbox.seen`."""
    now: int
