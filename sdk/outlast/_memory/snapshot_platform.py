"""The in-memory platform for one run and its children, which begins and ends with a snapshot."""

import dataclasses
import time
from collections.abc import Iterable, Mapping
from typing import Any

import msgspec

from outlast._definitions.workflow import WorkflowDefinition
from outlast._engine.execution import Execution
from outlast._memory.outcome import Outcome, Review
from outlast._memory.platform import MemoryPlatform
from outlast._memory.runs import KeptRequest, MemoryRun
from outlast._model import events as e
from outlast._model.checkpoint import Checkpoint, checked_checkpoint
from outlast._model.status import Facts, open_status
from outlast._snapshot import errors
from outlast._snapshot.document import Snapshot
from outlast._snapshot.requests import requests_in
from outlast._values.codec import codec_for, encode_untyped
from outlast._values.hints import Payload
from outlast._values.payloads import under
from outlast._workflow.signals import Decision


class SnapshotPlatform(MemoryPlatform):
    def __init__(
        self, workflows: Iterable[WorkflowDefinition[..., Any]], checkpoint: Checkpoint, hash: str
    ) -> None:
        super().__init__(workflows, checked_checkpoint(checkpoint))
        self._hash = hash

    def restore(self, workflow: WorkflowDefinition[..., Any], snapshot: Snapshot) -> MemoryRun:
        run = self.runs[snapshot.run_id] = MemoryRun(
            snapshot.run_id, workflow, Execution(workflow), base=snapshot
        )
        run.execution.replay(snapshot.journal(), snapshot.length)
        if run.ending:
            raise errors.SnapshotFinishedError(f"run {run.id!r} has finished")
        run.deadline = e.to_milliseconds(snapshot.deadline) if snapshot.deadline else None
        for answer in snapshot.answers:
            self.post(run, answer)
        if run.times_out_at is not None and run.times_out_at < self.now():
            # The timeout passed before this call, so it goes ahead of the caller's signals.
            self.post(run, e.CancelRequested(self.now(), timed_out=True))
        run.outbound += snapshot.held
        run.set_aside += snapshot.set_aside
        for signal in snapshot.signals:
            run.receive(signal.name, Payload(signal.payload, signal.hints), signal.received_at, signal.ticket)
        self._restore_requests(run, snapshot)
        self.workflows |= run.execution.children
        for below in snapshot.children:
            if below.workflow not in self.workflows:
                raise errors.SnapshotWorkflowError(
                    f"the snapshot holds a child run of {below.workflow!r}; pass that workflow in `workflows`"
                )
            child = run.children[below.run_id] = self.restore(self.workflows[below.workflow], below)
            child.parent, child.started_by = run, below.started_by
        _check_children(run, snapshot)
        self.wake(run)
        return run

    def _restore_requests(self, run: MemoryRun, snapshot: Snapshot) -> None:
        for ticket, known in requests_in(snapshot).items():
            run.requests[ticket] = KeptRequest(answer=known.answer)
        for entry in run.execution.open_effects.by_id.values():
            if isinstance(entry.request, e.RequestSent):
                self.requests.expect(run, entry.request)

    def signal_by_id(self, run_id: str, name: str, payload: object) -> None:
        if (run := self.runs.get(run_id)) is None:
            raise errors.SnapshotError(
                f"the snapshot holds no open run {run_id!r}; its open runs are: {', '.join(self.runs)}"
            )
        self.signal(run, name, run.checked_signal(name, payload))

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

    async def outcome(
        self, run: MemoryRun, metadata: e.Json, revision: int = 0, seconds: float = 0
    ) -> Outcome[Any]:
        """Advances the runs until all wait. `revision` and `seconds` are the totals of earlier calls."""
        began, started_at = time.monotonic(), e.to_datetime(self.now())
        await self.settle()
        snapshot = msgspec.structs.replace(
            self._snapshot(run),
            metadata=metadata,
            revision=revision + 1,
            last_started_at=started_at,
            execution_seconds=round(seconds + time.monotonic() - began, 6),
        )
        outcome = self._outcome(run, snapshot)
        return dataclasses.replace(outcome, warnings=run.warnings(), unread_signals=tuple(run.kept_signals()))

    def _outcome(self, run: MemoryRun, snapshot: Snapshot) -> Outcome[Any]:
        match run.ending:
            case None | e.RunContinued():
                reviews = tuple(
                    Review(id, request.name, msgspec.json.decode(request.subject))
                    for id, (_, request) in self._open_reviews().items()
                )
                return Outcome(
                    "retrying" if snapshot.status == "retrying" else "paused", snapshot, reviews=reviews
                )
            case e.RunCompleted(result, hints):
                codec = under(run.execution.rules, run.workflow.output)
                return Outcome("completed", snapshot, codec.load(result, hints, "result"))
            case ending:
                return Outcome(
                    "failed" if snapshot.status == "failed" else "cancelled", snapshot, error=ending.failure
                )

    def _snapshot(self, run: MemoryRun) -> Snapshot:
        snapshot = run.base.extended(run.journal) if run.base else Snapshot.of(run.journal)
        snapshot = msgspec.structs.replace(
            snapshot, signals=tuple(run.unread()), set_aside=tuple(run.set_aside)
        )
        if run.ending:
            return snapshot
        children = tuple(self._snapshot(child) for child in run.children.values())
        deadline = None if run.deadline is None else e.to_datetime(run.deadline)
        alarms = [
            deadline if run.times_out_at else None,
            snapshot.resume_at,
            *(child.resume_at for child in children),
        ]
        retry = snapshot.retry or next((child.retry for child in children if child.retry), None)
        # Nothing wakes a snapshot but its caller, so one that only waits counts as paused.
        paused = self.paused_at is not None or retry is None
        snapshot = msgspec.structs.replace(
            snapshot,
            hash=self._hash,
            status=open_status(Facts(paused=paused, backing_off=retry is not None)),
            retry=retry,
            resume_at=min(filter(None, alarms), default=None),
            deadline=deadline,
            answers=(),
            held=tuple(run.outbound),
            children=children,
            started_by=run.started_by,
        )
        return snapshot.paused(self.paused_at) if paused else snapshot

    def _open_reviews(self) -> dict[str, tuple[MemoryRun, e.ReviewRequested]]:
        return {
            f"{run.id}~{entry.request.id}": (run, entry.request)
            for run in self.runs.values()
            for entry in run.execution.open_effects.by_id.values()
            if isinstance(entry.request, e.ReviewRequested) and not run.ending
        }

    def _after_batch(self, run: MemoryRun) -> None:
        # Nothing is deployed here, so a workflow that was started by reference can be named too.
        self.workflows |= run.execution.children

    def refuse_child(self, child: e.ChildStarted, known: bool) -> e.Failure | None:
        if child.detached:
            return e.Failure("Detached", "a detached child would outlive the snapshot that holds it")
        return super().refuse_child(child, known)


def _check_children(run: MemoryRun, snapshot: Snapshot) -> None:
    """Each child that the run waits for must be open here, not yet started, or have answered."""
    accounted = {x.id for x in (*snapshot.held, *snapshot.answers) if not isinstance(x, e.CancelRequested)}
    for child in (entry.request for entry in run.execution.open_effects.by_id.values()):
        if (
            isinstance(child, e.ChildStarted)
            and child.id not in accounted
            and child.run_id not in run.children
        ):
            raise errors.SnapshotError(
                f"run {run.id!r} waits for its child {child.run_id!r}, "
                "which the snapshot does not hold; take the snapshot after the child has ended"
            )
