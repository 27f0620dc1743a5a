"""The snapshot format. Like events, its fields may be added to and never changed."""

import math
from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any, Self

import msgspec

from outlast._engine import compaction as s
from outlast._model import events as e
from outlast._model.events import NULL, Json
from outlast._model.limits import NESTING_DEPTH
from outlast._model.messages import open_envelope
from outlast._model.records import PendingRetry
from outlast._model.status import OPEN_STATUSES, Facts, Status, open_status, status_after
from outlast._model.tracebacks import abridged
from outlast._snapshot import token as tokens
from outlast._snapshot.errors import SnapshotValueError
from outlast._snapshot.graph import GraphProgress, progress_of

_WITH_OUTPUT = e.ActivityScheduled | e.ChildStarted | e.SignalAwaited | e.ReviewRequested | e.RequestSent


class Cursor(msgspec.Struct, frozen=True):
    """The oldest unfinished effect. `checkpoint`, such as `after:prompt`, is where a policy paused."""

    effect: int
    kind: s.Kind
    name: str
    checkpoint: str | None = None


class UnreadSignal(msgspec.Struct, frozen=True, omit_defaults=True):
    name: str
    payload: Json
    received_at: int
    hints: str = ""
    ticket: str = ""
    """Only a request has one."""


class SetAsideSignal(UnreadSignal, frozen=True, kw_only=True):
    """The type that it was awaited as refused its payload."""

    reason: str


class _Versioned(msgspec.Struct):
    format: Any = None


class Snapshot(msgspec.Struct, frozen=True, kw_only=True):
    """One generation of a run as plain data: a header, the finished effects as `steps`, and a `tail`.

    `resume_at` is when the next timer or retry is due. `children` are the open child runs, in a snapshot
    from `execute` or `resume`.
    """

    format: int = tokens.FORMAT
    run_id: str
    workflow: str
    hash: str
    status: Status
    revision: int = 0
    cursor: Cursor | None = None
    retry: PendingRetry | None = None
    resume_at: datetime | None = None
    deadline: datetime | None = None
    last_started_at: datetime | None = None
    execution_seconds: float = 0
    metadata: Json = Json(b"{}")
    started: e.RunStarted
    steps: tuple[s.Step, ...] = ()
    tail: tuple[e.Event, ...] = ()
    signals: tuple[UnreadSignal, ...] = ()
    set_aside: tuple[SetAsideSignal, ...] = ()
    answers: tuple[e.EffectCompleted | e.EffectFailed | e.CancelRequested, ...] = ()
    """The messages in the run's inbox, other than signals, that the workflow has not been given yet."""
    held: tuple[e.Outbound, ...] = ()
    """Effects that a pause keeps from reaching other runs."""
    children: tuple["Snapshot", ...] = ()
    started_by: e.ChildStarted | None = None

    @classmethod
    def of(cls, events: Sequence[e.Event]) -> Self:
        """The snapshot of a whole journal, with as much of the header as the journal tells."""
        started = events[0]
        assert isinstance(started, e.RunStarted)
        names = {"run_id": started.run_id, "workflow": started.workflow, "hash": started.version}
        return cls(**names, status="running", metadata=started.metadata, started=started).extended(events[1:])  # type: ignore[arg-type]

    def extended(self, events: Sequence[e.Event]) -> Self:
        """This snapshot after more events."""
        steps, tail = s.compact([*self.tail, *events], s.turns(self.steps))
        return msgspec.structs.replace(
            self, steps=(*self.steps, *steps), tail=tuple(tail), **_header_of(tail)
        )

    def paused(self, checkpoint: str | None) -> Self:
        cursor = self.cursor and msgspec.structs.replace(self.cursor, checkpoint=checkpoint)
        return msgspec.structs.replace(self, status="paused", cursor=cursor)

    @property
    def begun(self) -> bool:
        """False before any of the generation's code has run. `started` is then a placeholder."""
        return bool(self.started.seed)

    @property
    def finished(self) -> bool:
        return self.status not in OPEN_STATUSES

    @property
    def length(self) -> int:
        """The number of journal events that the snapshot represents."""
        return 1 + sum(step.events for step in self.steps) + len(self.tail)

    def journal(self) -> list[e.Event | s.Step]:
        """What `Execution.replay` takes."""
        try:
            return [self.started, *s.in_order(self.steps), *self.tail]
        except ValueError as error:
            raise tokens.damaged(str(error)) from None

    def events(self) -> list[e.Event]:
        """A journal that replays as the original does, without the steps' arguments and failed attempts."""
        return [event for entry in self.journal() for event in s.expand(entry)]

    @property
    def outputs(self) -> dict[str, Any]:
        """The latest result of each activity, child, signal, request, review and side effect, by name."""
        return {name: msgspec.json.decode(value) for name, value in self._outputs().items()}

    @property
    def state(self) -> Any:
        """What the workflow last passed to `outlast.publish`."""
        return msgspec.json.decode(self._state())

    @property
    def graph(self) -> GraphProgress | None:
        """For a run of a graph: its current `node`, its `path` and its `context`."""
        return progress_of(self._published())

    def to_json(self) -> bytes:
        """The document, with `outputs`, `state` and `graph` added for readers."""
        derived = {"outputs": self._outputs(), "state": self._state(), "graph": self.graph}
        return msgspec.json.encode(msgspec.structs.asdict(self) | derived)

    def to_dict(self) -> dict[str, Any]:
        """The snapshot as plain data. Keep its keys in order: a workflow can see that order."""
        return msgspec.json.decode(self.to_json(), type=dict[str, Any])

    def serialize(self, key: str | bytes | None = None) -> str:
        """A token. It is readable by whoever holds it; `key` signs it, and does not encrypt it."""
        return tokens.wrap(self.seal(key))

    @classmethod
    def deserialize(cls, token: str, key: str | bytes | None = None) -> Self:
        """Raises a `SnapshotError`. With `key`, the token must have been signed with it."""
        return cls.unseal(tokens.unwrap(token), key)

    def seal(self, key: str | bytes | None = None) -> bytes:
        """The JSON inside a token, with its checksum."""
        return tokens.sealed(msgspec.json.encode(self), _as_bytes(key))

    @classmethod
    def unseal(cls, document: bytes, key: str | bytes | None = None) -> Self:
        snapshot = cls.from_json(document)
        tokens.verify(document, _as_bytes(key))
        return snapshot

    @classmethod
    def from_dict(cls, document: Mapping[str, Any]) -> Self:
        _check_plain(plain := dict(document), "snapshot", 0)
        return cls.from_json(msgspec.json.encode(plain))

    @classmethod
    def from_json(cls, document: bytes) -> Self:
        tokens.check_size(len(document))
        try:
            try:
                snapshot = msgspec.json.decode(document, type=cls)
            except msgspec.ValidationError:  # If the format version differs, report that instead.
                tokens.check_format(msgspec.json.decode(document, type=_Versioned).format or tokens.FORMAT)
                raise
        except (msgspec.DecodeError, RecursionError, UnicodeError) as error:
            raise tokens.damaged(str(error)[:200]) from None
        tokens.check_format(snapshot.format)
        return snapshot

    def __repr__(self) -> str:
        return f"<Snapshot of {self.workflow} run {self.run_id!r}: {self.status}, at {self.cursor}>"

    def _outputs(self) -> dict[str, Json]:
        named = {}
        turns = set()
        outputs = {}
        for event in self.events():
            if isinstance(event, e.MessageAwaited):
                turns.add(event.id)
            elif isinstance(event, _WITH_OUTPUT):
                named[event.id] = event.name
            elif isinstance(event, e.EffectCompleted) and event.id in turns:
                envelope = open_envelope(event.value)
                outputs[envelope.channel] = envelope.payload
            elif isinstance(event, e.EffectCompleted) and event.id in named:
                outputs[named.pop(event.id)] = event.value
            elif isinstance(event, e.SideEffectRecorded) and event.failure is None:
                outputs[event.name] = event.value
        return outputs

    def _state(self) -> Json:
        published = self._published()
        return published[-1] if published else NULL

    def _published(self) -> list[Json]:
        published = [step.value for step in self.steps if step.kind == "state"]
        return published + [event.value for event in self.tail if isinstance(event, e.StatePublished)]


def pending_retry(activity: str, failed: e.AttemptFailed) -> PendingRetry:
    error = abridged(failed.failure)
    return PendingRetry(activity, failed.id, failed.attempt, e.to_datetime(failed.retry_at), error)


def _header_of(tail: Sequence[e.Event]) -> dict[str, Any]:
    """The header fields that follow from the unfinished effects."""
    unfinished: dict[int, e.Request] = {}
    failures: dict[int, e.AttemptFailed] = {}
    status: Status | None = None
    for event in tail:
        if isinstance(event, e.Request):
            unfinished[event.id] = event
        elif isinstance(event, e.AttemptFailed) and event.id in unfinished:
            failures[event.id] = event
        elif isinstance(event, e.RunRetried):
            failures.pop(event.id, None)
        elif isinstance(event, e.Answer | e.EffectCancelled):
            unfinished.pop(event.id, None)
            failures.pop(event.id, None)
        elif isinstance(event, e.Ending):
            status, unfinished, failures = status_after(event), {}, {}
    first = next(iter(unfinished.values()), None)
    failed = min(failures.values(), key=lambda failure: failure.retry_at, default=None)
    alarms = [getattr(request, "due", None) for request in unfinished.values()] + [failed and failed.retry_at]
    alarm = min((time for time in alarms if time is not None), default=None)
    return {
        "status": status or open_status(Facts(backing_off=failed is not None)),
        "cursor": first and Cursor(first.id, s.kind_of(first), first.name),
        "retry": failed and pending_retry(unfinished[failed.id].name, failed),
        "resume_at": None if alarm is None else e.to_datetime(alarm),
    }


def _check_plain(value: object, path: str, depth: int) -> None:
    if depth > 2 * NESTING_DEPTH:
        raise SnapshotValueError(f"{path[:200]} is nested too deep, or contains itself")
    if type(value) is dict and all(type(key) is str for key in value):
        for key, part in value.items():
            _check_plain(key, path, depth + 1)
            _check_plain(part, f"{path}.{key}", depth + 1)
    elif type(value) is list or type(value) is tuple:
        for index, part in enumerate(value):
            _check_plain(part, f"{path}[{index}]", depth + 1)
    elif not _is_plain_scalar(value):
        raise SnapshotValueError(
            f"{path} holds {value!r:.60}, a {type(value).__name__} that is not plain JSON data"
        )


def _is_plain_scalar(value: object) -> bool:
    if type(value) is float:
        return math.isfinite(value)
    if type(value) is str:
        return value.isascii() or value.encode(errors="replace").decode() == value
    return value is None or type(value) in (int, bool)


def _as_bytes(key: str | bytes | None) -> bytes | None:
    return key.encode() if isinstance(key, str) else key
