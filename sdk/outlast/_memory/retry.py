"""A retry in memory. `store/outlast_store/runs/retry.py` does the same in Postgres."""

from collections.abc import Collection
from dataclasses import dataclass

from msgspec.structs import replace

from outlast._engine.reopen import Reopening, held_calls, reopen
from outlast._engine.retry_children import Child, reopens_child
from outlast._engine.retry_report import RetryReport
from outlast._memory.platform import MemoryPlatform
from outlast._memory.runs import MemoryRun
from outlast._model import events as e
from outlast._model.messages import Envelope
from outlast._model.records import RetryPlan
from outlast._model.refusals import ConflictError
from outlast._model.status import status_after
from outlast._values.hints import Payload

_VERSION = "simulated"


@dataclass
class MemoryRetry:
    """It plans for the whole family first, and changes runs only if nothing stands in the way."""

    platform: MemoryPlatform
    run: MemoryRun
    before: int | None
    input: Payload | None
    accept: Collection[int | str]

    def __post_init__(self) -> None:
        self._report = RetryReport(self.run.id, self.accept)
        self._signals: list[tuple[Envelope, e.EffectCompleted]] = []
        self._plans: list[tuple[MemoryRun, Reopening]] = []

    def carry_out(self) -> RetryPlan:
        run, platform = self.run, self.platform
        held = [] if run.ending else [call.id for call, _ in held_calls(run.journal)]
        notes: list[e.CallSettled] = []
        if _has_failed(run) or (held and self.before not in (None, *held)):
            self._plan(self._topmost_failed_by(run))
        elif held or (not run.ending and run.execution.open_effects.retrying):
            self._report.add(run.id, _VERSION, Reopening())
            notes = self._report.settle(run.id, run.journal, self.before)
        else:
            raise ConflictError(f"run {run.id!r} is not failed, blocked or retrying, so it cannot be retried")
        plan = self._report.plan(dry_run=False)
        for member, reopening in self._plans:
            self._reopen(member, reopening)
        for member, reopening in self._plans:
            for child in self._children(member).values():
                if child.ending and child.started_by and child.started_by.id in reopening.unanswered:
                    platform.answer_parent(child)
        if not self._plans:
            for note in notes:
                platform.apply(run, note)
            platform.apply(run, e.RunResumed(platform.now()))
            platform.wake(run)
        return plan

    def _topmost_failed_by(self, run: MemoryRun) -> MemoryRun:
        while (parent := run.parent) and run.started_by and _has_failed(parent):
            if (
                run.started_by.id
                not in reopen(parent.journal, 0, before=None, same_code=False).failed_children
            ):
                break
            run = parent
        return run

    def _plan(self, run: MemoryRun) -> None:
        is_named = run is self.run
        before = self.before if is_named else None
        reopening = reopen(run.journal, self.platform.now(), before=before, same_code=True)
        if is_named and self.input is not None:
            self._signals = reopening.signals_to_return(run.journal)
            reopening = Reopening(next_id=reopening.next_id)
        self._report.add(run.id, _VERSION, reopening)
        self._plans.append((run, reopening))
        children = self._children(run)
        for effect in reopening.failed_children:
            child = _as_child(children[effect]) if effect in children else None
            if reopens_child(self._report, run.id, reopening, effect, child):
                self._plan(children[effect])

    def _children(self, run: MemoryRun) -> dict[int, MemoryRun]:
        return {x.started_by.id: x for x in self.platform.runs.values() if x.parent is run and x.started_by}

    def _reopen(self, run: MemoryRun, reopening: Reopening) -> None:
        platform, first = self.platform, run.journal[0]
        run.earlier_generations.append(run.journal)
        run.inputs.clear()
        run.last_warnings = None
        if run.workflow.timeout is not None:
            run.deadline = platform.now() + round(run.workflow.timeout * 1000)
        if run.parent:
            run.parent.children[run.id] = run
        platform.restart(run, reopening.journal)
        if not reopening.journal:
            started = first if isinstance(first, e.RunStarted) else run.opening
            assert started is not None
            if run is self.run and self.input is not None:
                started = replace(started, input=self.input.json, hints=self.input.hints)
                unread, run.signals = run.unread(), {}
                for message, read in self._signals:
                    run.receive(
                        message.channel, Payload(message.payload, read.hints), read.at, message.ticket
                    )
                for signal in unread:
                    run.receive(
                        signal.name, Payload(signal.payload, signal.hints), signal.received_at, signal.ticket
                    )
            place = {"generation": len(run.earlier_generations), "first_id": reopening.next_id}
            platform.post(run, replace(started, at=platform.now(), held=False, **place))


def _as_child(run: MemoryRun) -> Child:
    cancel = run.cancel_request() or run.execution.cancel_request
    status = status_after(run.ending) if run.ending else "running"
    return Child(run.id, status, cancel is not None and not cancel.timed_out, run.ending)


def _has_failed(run: MemoryRun) -> bool:
    return run.ending is not None and status_after(run.ending) == "failed"
