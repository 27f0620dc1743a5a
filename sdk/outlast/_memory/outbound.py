"""Carries out the effects of a run in memory that reach other runs."""

from typing import Any, Protocol

from outlast._definitions.workflow import WorkflowDefinition
from outlast._engine.execution import Applied
from outlast._memory.requests import MemoryRequests
from outlast._memory.runs import MemoryRun
from outlast._model import events as e
from outlast._model.messages import quoted
from outlast._model.refusals import (
    ConflictError,
    InvalidInputError,
    RunEndedError,
    RunNotFoundError,
)
from outlast._values.codec import CodecError
from outlast._values.hints import Payload


class Host(Protocol):
    """What is needed of a `MemoryPlatform`."""

    workflows: dict[str, WorkflowDefinition[..., Any]]
    runs: dict[str, MemoryRun]
    requests: MemoryRequests

    def now(self) -> int: ...

    def start(
        self,
        workflow: WorkflowDefinition[..., Any],
        input: Payload,
        id: str,
        version: str,
        depth: int = ...,
        metadata: e.Json = ...,
    ) -> MemoryRun: ...

    def forget(self, run: MemoryRun) -> None: ...

    def post(self, run: MemoryRun, event: Applied) -> None: ...

    def signal(self, run: MemoryRun, name: str, payload: Payload) -> None: ...

    def wake(self, run: MemoryRun) -> None: ...

    def refuse_child(self, child: e.ChildStarted, known: bool) -> e.Failure | None: ...


class Outbound:
    def __init__(self, host: Host) -> None:
        self._host = host

    def send(self, run: MemoryRun) -> None:
        while run.outbound:
            match effect := run.outbound.popleft():
                case e.ChildStarted():
                    self._start_child(run, effect)
                case e.SignalSent():
                    self._host.post(run, self._send_signal(run, effect))
                case e.RequestSent():
                    self._send_request(run, effect)
                case e.CancelSent():
                    if (target := self._host.runs.get(effect.name)) and _is_meant(target, run, effect):
                        self._host.post(
                            target, e.CancelRequested(self._host.now(), "its parent cancelled it")
                        )

    def _start_child(self, parent: MemoryRun, effect: e.ChildStarted) -> None:
        referred_to = parent.execution.children.get(effect.name) if effect.by_reference else None
        workflow = referred_to or self._host.workflows.get(effect.name)
        if (there := self._host.runs.get(effect.run_id)) and there.parent is parent and _is_of(there, effect):
            return  # A retry has sent the effect again.
        if refusal := self._host.refuse_child(effect, known=workflow is not None):
            self._host.post(parent, e.EffectFailed(self._host.now(), effect.id, refusal))
            return
        assert workflow is not None
        above = parent.started
        child = self._host.start(
            workflow,
            Payload(effect.input, effect.hints),
            effect.run_id,
            above.version,
            above.depth + 1,
            above.metadata,
        )
        child.parent, child.started_by = parent, effect
        parent.children[child.id] = child

    def _send_request(self, caller: MemoryRun, effect: e.RequestSent) -> None:
        is_missing = effect.run_id not in self._host.runs
        if is_missing and (failure := self._start_missing(caller, effect)):
            self._host.post(caller, e.EffectFailed(self._host.now(), effect.id, failure))
            return
        run = self._host.runs[effect.run_id]
        self._host.requests.send(caller, effect, run)
        if is_missing and not run.requests:
            self._host.forget(run)
        else:
            self._host.wake(run)

    def _start_missing(self, caller: MemoryRun, effect: e.RequestSent) -> e.Failure | None:
        if (start := effect.start) is None:
            return e.Failure(RunNotFoundError.__name__, f"there is no run {quoted(effect.run_id)}")
        referred_to = caller.execution.children.get(start.workflow) if start.by_reference else None
        workflow = referred_to or self._host.workflows.get(start.workflow)
        as_child = e.ChildStarted(effect.id, start.workflow, "", effect.run_id, detached=True)
        if refusal := self._host.refuse_child(as_child, known=workflow is not None):
            return refusal
        assert workflow is not None
        self._host.start(
            workflow, Payload(start.input, start.hints), effect.run_id, caller.execution.started.version
        )
        return None

    def _send_signal(self, sender: MemoryRun, effect: e.SignalSent) -> e.Answer:
        target, run = self._host.runs.get(effect.run_id), quoted(effect.run_id)
        if effect.id in sender.signals_sent:
            return e.EffectCompleted(self._host.now(), effect.id)
        if target is None:
            failure = e.Failure(RunNotFoundError.__name__, f"there is no run {run}")
        elif not _is_meant(target, sender, effect):
            problem = f"the run id {run} belongs to another run than this child"
            failure = e.Failure(ConflictError.__name__, problem)
        elif target.ending:
            failure = e.Failure(RunEndedError.__name__, f"run {run} has ended")
        else:
            payload = Payload(effect.payload, effect.hints)
            try:
                target.check_payload(effect.name, payload, "payload")
            except CodecError as error:
                failure = e.Failure(InvalidInputError.__name__, str(error))
            else:
                self._host.signal(target, effect.name, payload)
                sender.signals_sent.add(effect.id)
                return e.EffectCompleted(self._host.now(), effect.id)
        return e.EffectFailed(self._host.now(), effect.id, failure)


def _is_of(child: MemoryRun, effect: e.ChildStarted) -> bool:
    return child.started_by is not None and child.started_by.id == effect.id


def _is_meant(target: MemoryRun, sender: MemoryRun, effect: e.SignalSent | e.CancelSent) -> bool:
    """False where the effect is for a child that could not start, because `target` had its id."""
    child = sender.execution.addressees.get(effect.id)
    return child is None or bool(
        target.parent is sender and target.started_by and target.started_by.id == child
    )
