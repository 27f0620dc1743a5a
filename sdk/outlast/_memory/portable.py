"""`execute` and `resume`: a run whose caller is its store."""

import contextlib
import time
import uuid
from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, Literal, TypeVar

import msgspec

from outlast._codec import codec_for, encode_untyped
from outlast._definitions import Workflow
from outlast._effects.signals import Decision
from outlast._engine import events as e
from outlast._engine.checkpoints import Checkpoint, checked_checkpoint
from outlast._engine.execution import Execution
from outlast._memory.platform import MemoryPlatform
from outlast._memory.runs import MemoryRun
from outlast._names import checked_name
from outlast._snapshot import errors
from outlast._snapshot.document import Snapshot

R = TypeVar("R")


@dataclass(frozen=True)
class Review:
    """A review that waits for a decision."""

    id: str
    name: str
    subject: Any


@dataclass(frozen=True)
class Outcome(Generic[R]):
    """`result` is set once the run has completed, and `error` once it has failed or was cancelled.

    A paused or retrying run goes on when `snapshot` is passed to `resume`: with a signal, with a decision
    on one of `reviews`, or at `snapshot.resume_at`.
    """

    status: Literal["completed", "failed", "cancelled", "paused", "retrying"]
    snapshot: Snapshot
    result: R | None = None
    error: e.Failure | None = None
    reviews: tuple[Review, ...] = ()


async def execute(
    workflow: Workflow[..., R],
    input: object = None,
    checkpoint: Checkpoint = "none",
    *,
    id: str | None = None,
    metadata: Mapping[str, Any] | None = None,
    workflows: Iterable[Workflow[..., Any]] = (),
) -> Outcome[R]:
    """Runs a workflow here, with no database, until it ends or has to wait. It never sleeps.

    Nothing is durable until the caller stores the snapshot. `workflows` are those that it starts by name.
    """
    stored = encode_untyped(input, "input")
    workflow.arguments(stored)
    header = {"metadata": encode_untyped(dict(metadata or {}), "metadata")}
    with contextlib.closing(_Portable(workflow, workflows, checkpoint)) as platform:
        run_id = str(uuid.uuid4()) if id is None else checked_name(id, "a run's id")
        return await platform.outcome(platform.start(workflow, stored, run_id, platform.hash), header)


async def resume(
    workflow: Workflow[..., R],
    snapshot: Snapshot | Mapping[str, Any] | str,
    signals: Mapping[str, object] | None = None,
    approval: bool | Decision | Mapping[str, Any] | None = None,
    checkpoint: Checkpoint = "none",
    *,
    review: str | None = None,
    cancel: bool = False,
    allow_other_hash: bool = False,
    workflows: Iterable[Workflow[..., Any]] = (),
) -> Outcome[R]:
    """Carries on from a snapshot, its dict or its token. A refusal leaves the snapshot good to use.

    `approval` decides the open review; where there are several, `review` names one. Resuming one snapshot
    twice runs its next activities twice, with the same idempotency keys.
    """
    snapshot = _read(snapshot)
    with contextlib.closing(_Portable(workflow, workflows, checkpoint)) as platform:
        _check_fit(snapshot, workflow, None if allow_other_hash else platform.hash)
        run = platform.restore(workflow, snapshot)
        for name, payload in (signals or {}).items():
            stored = encode_untyped(payload, f"signal {name}")
            _check_signal(run, name, stored)
            platform.signal(run, name, stored)
        if approval is not None:
            platform.decide(approval, review)
        if cancel:
            platform.post(run, e.CancelRequested(platform.now()))
        header = {name: getattr(snapshot, name) for name in ("metadata", "revision", "execution_seconds")}
        return await platform.outcome(run, header)


def _read(snapshot: object) -> Snapshot:
    if isinstance(snapshot, Snapshot):
        return snapshot
    if isinstance(snapshot, str):
        return Snapshot.deserialize(snapshot)
    if isinstance(snapshot, Mapping):
        return Snapshot.from_dict(snapshot)
    raise TypeError(f"resume takes a Snapshot, its dict or its token, not a {type(snapshot).__name__}")


def _check_fit(snapshot: Snapshot, workflow: Workflow[..., Any], hash: str | None) -> None:
    if snapshot.finished:
        raise errors.SnapshotFinishedError(f"run {snapshot.run_id!r} has finished as {snapshot.status}")
    if not snapshot.begun:
        raise errors.SnapshotError(f"run {snapshot.run_id!r} has not begun; use outlast.execute")
    # A Workflow resource may serve the same code under a name of its own.
    if snapshot.workflow != workflow.name and snapshot.hash != _hash_of(workflow):
        raise errors.SnapshotWorkflowError(
            f"the snapshot is of workflow {snapshot.workflow!r}, not of {workflow.name!r}"
        )
    if hash is not None and snapshot.hash != hash:
        raise errors.SnapshotHashError(
            f"the snapshot was taken under hash {snapshot.hash[:12]}, and this code has hash {hash[:12]}; "
            "resume it with that code, or pass allow_other_hash=True to try this one"
        )


def _check_signal(run: MemoryRun, name: str, payload: e.Json) -> None:
    codec = codec_for(run.workflow.signals.get(checked_name(name, "a signal's name"), Any))
    for entry in run.execution.agenda.open.values():
        if isinstance(entry.request, e.SignalAwaited) and entry.request.name == name and entry.codec:
            codec = entry.codec
            break
    codec.decode(payload, f"signal {name}")


def _hash_of(workflow: Workflow[..., Any]) -> str:
    from outlast._code import content_hash  # Heavy, and few programs that import outlast need it.

    return content_hash(workflow)


class _Portable(MemoryPlatform):
    def __init__(
        self, workflow: Workflow[..., Any], others: Iterable[Workflow[..., Any]], checkpoint: Checkpoint
    ) -> None:
        super().__init__([*others, workflow], checked_checkpoint(checkpoint))
        self.hash = _hash_of(workflow)

    def restore(self, workflow: Workflow[..., Any], snapshot: Snapshot) -> MemoryRun:
        run = self.runs[snapshot.run_id] = MemoryRun(
            snapshot.run_id, workflow, Execution(workflow), base=snapshot
        )
        run.execution.replay(snapshot.journal(), snapshot.length)
        if run.ending:
            raise errors.SnapshotFinishedError(f"run {run.id!r} has finished")
        run.deadline = e.to_milliseconds(snapshot.deadline) if snapshot.deadline else None
        run.inputs += snapshot.answers
        run.outbound += snapshot.held
        for signal in snapshot.signals:
            run.signals.setdefault(signal.name, deque()).append(signal)
        self.workflows |= run.execution.children
        for below in snapshot.children:
            if below.workflow not in self.workflows:
                raise errors.SnapshotWorkflowError(
                    f"the snapshot holds a child run of {below.workflow!r}; pass that workflow in `workflows`"
                )
            child = run.children[below.run_id] = self.restore(self.workflows[below.workflow], below)
            child.parent, child.started_by = run, below.started_by
        accounted = {x.id for x in (*run.outbound, *snapshot.answers) if hasattr(x, "id")}
        for entry in run.execution.agenda.open.values():
            child_run = entry.request
            if (
                isinstance(child_run, e.ChildStarted)
                and child_run.id not in accounted
                and child_run.run_id not in run.children
            ):
                raise errors.SnapshotError(
                    f"run {run.id!r} waits for its child {child_run.run_id!r}, "
                    "which the snapshot does not hold; take the snapshot after the child has ended"
                )
        self.wake(run)
        return run

    def decide(self, approval: bool | Decision | Mapping[str, Any], review_id: str | None) -> None:
        reviews = self._open_reviews()
        if review_id is None and len(reviews) == 1:
            (review_id,) = reviews
        if review_id not in reviews:
            named = (
                "the approval names no review" if review_id is None else f"review {review_id!r} is not open"
            )
            raise errors.ApprovalError(f"{named}; the open reviews are: {', '.join(reviews) or 'none'}")
        run, request = reviews[review_id]
        if request.due is not None and request.due <= self.now():
            raise errors.ApprovalError(f"review {review_id!r} has expired; resume without an approval")
        codec = codec_for(Decision)
        given = {"approved": approval} if isinstance(approval, bool) else approval
        decision = codec.decode(encode_untyped(given, "approval"), "approval")
        decision = decision.model_copy(update={"at": decision.at or e.to_datetime(self.now())})
        self.post(run, e.EffectCompleted(self.now(), request.id, codec.encode(decision, "approval")))

    async def outcome(self, run: MemoryRun, earlier: dict[str, Any]) -> Outcome[Any]:
        began, started_at = time.monotonic(), e.to_datetime(self.now())
        await self.settle()
        snapshot = msgspec.structs.replace(
            self._snapshot(run),
            metadata=earlier["metadata"],
            revision=earlier.get("revision", 0) + 1,
            last_started_at=started_at,
            execution_seconds=round(earlier.get("execution_seconds", 0) + time.monotonic() - began, 6),
        )
        match run.ending:
            case None | e.RunContinued():
                reviews = tuple(
                    Review(id, request.name, msgspec.json.decode(request.subject))
                    for id, (_, request) in self._open_reviews().items()
                )
                return Outcome(
                    "retrying" if snapshot.status == "retrying" else "paused", snapshot, reviews=reviews
                )
            case e.RunCompleted(result):
                return Outcome("completed", snapshot, run.workflow.output.decode(result, "result"))
            case ending:
                return Outcome(
                    "failed" if snapshot.status == "failed" else "cancelled", snapshot, error=ending.failure
                )

    def _snapshot(self, run: MemoryRun) -> Snapshot:
        snapshot = run.base.extended(run.journal) if run.base else Snapshot.of(run.journal)
        if run.ending:
            return snapshot
        children = tuple(self._snapshot(child) for child in run.children.values())
        deadline = None if run.deadline is None else e.to_datetime(run.deadline)
        alarms = [deadline, snapshot.resume_at, *(child.resume_at for child in children)]
        retry = snapshot.retry or next((child.retry for child in children if child.retry), None)
        snapshot = msgspec.structs.replace(
            snapshot,
            hash=self.hash,
            status="retrying",
            retry=retry,
            resume_at=min(filter(None, alarms), default=None),
            deadline=deadline,
            signals=tuple(run.unread()),
            answers=(),
            held=tuple(run.outbound),
            children=children,
            started_by=run.started_by,
        )
        return snapshot if retry and not self.paused_at else snapshot.paused(self.paused_at)

    def _open_reviews(self) -> dict[str, tuple[MemoryRun, e.ReviewRequested]]:
        return {
            f"{run.id}~{entry.request.id}": (run, entry.request)
            for run in self.runs.values()
            for entry in run.execution.agenda.open.values()
            if isinstance(entry.request, e.ReviewRequested) and not run.ending
        }

    def _refuse_child(self, child: e.ChildStarted) -> e.Failure | None:
        if child.detached:
            return e.Failure("Detached", "a detached child would outlive the snapshot that holds it")
        return super()._refuse_child(child)
