"""The task that calls the workflow's function, from its arguments to the run's ending."""

import contextvars
from typing import Any

import msgspec

from outlast._definitions.inputs import arguments
from outlast._definitions.workflow import WorkflowDefinition
from outlast._engine.clean_up import wait_for_cancelled_tasks
from outlast._engine.failures import ending_by
from outlast._engine.generators import CLOSING_MARK, AbandonedGenerators
from outlast._engine.misfits import reason_of
from outlast._engine.primitives import Primitives
from outlast._model import events as e
from outlast._model.interrupts import may_be_ctrl_c
from outlast._model.limits import (
    HISTORY_WARNING_BYTES,
    HISTORY_WARNING_EVENTS,
)
from outlast._values.payloads import under


class MainTask(Primitives):
    """The layer of an `Execution` that starts, cancels and ends the workflow's code."""

    def __init__(self, workflow: WorkflowDefinition[..., Any]) -> None:
        super().__init__(workflow)
        self.input_misfit: str | None = None
        """Why the workflow's type does not take the input, if the run has failed of that."""
        self._generators: AbandonedGenerators | None = None

    @property
    def takes_cancel(self) -> bool:
        """Whether a cancel from outside would reach the workflow."""
        earlier = self.cancel_request
        return earlier is None or (earlier.timed_out and self.rules.finishes_cancels)

    def _start_code(self) -> None:
        context = self.workflow.new_context() if self.rules.follows_asyncio else contextvars.Context()
        self._main = self.loop.start(self._run(), context)

    def _cancel(self, request: e.CancelRequested) -> None:
        assert self._main is not None
        self.cancel_request = request
        for entry in list(self.open_effects.by_id.values()):
            self._cancel_child(entry)
        self._main.cancel()

    async def _run(self) -> None:
        assert self._main is not None
        workflow = self.workflow
        ending: e.Ending
        try:
            result = await workflow.fn(*self._arguments())
            payload = under(self.rules, workflow.output).dump(result, "result")
            ending = e.RunCompleted(self.checked(workflow.output, payload, "result").json, payload.hints)
        except BaseException as error:
            if may_be_ctrl_c(error):
                raise
            if self.loop.halted:
                self.loop.release(self._main)
                return
            ending = self._ending_for(error)
        if self.cancel_request and self.rules.finishes_cancels:
            await wait_for_cancelled_tasks(self.loop)
        if self.rules.follows_asyncio and (self.loop.generators or self._generators):
            await (self._generators or AbandonedGenerators(self.loop)).close_all()
        self.loop.release(self._main)
        if self.loop.tasks:
            self.warnings.of_dropped_work(self.open_effects, self.loop.tasks.values(), ending)
        self._end(ending)

    def _arguments(self) -> tuple[Any, ...]:
        try:
            return arguments(self.workflow, self.started, self.rules)
        except BaseException as error:
            self.input_misfit = reason_of(error)
            raise

    def _ending_for(self, error: BaseException) -> e.Ending:
        ending = ending_by(error, self.cancel_request, self.remarks)
        if self._unwinding and isinstance(ending, e.RunFailed):
            return msgspec.structs.replace(ending, unwound_from=self._unwinding.first_call_after(error))
        return ending

    def _close_abandoned_generator(self) -> bool:
        if self.loop.halted or not self.rules.follows_asyncio:
            return False
        self._generators = generators = self._generators or AbandonedGenerators(self.loop)
        if not self.replaying:
            numbers = generators.unreferenced()
        elif isinstance(mark := self.recorded(), e.PatchMarked) and mark.name == CLOSING_MARK:
            numbers = [number for number in self.loop.generators if str(number) == mark.digest]
        else:
            numbers = []
        for number in numbers[:1]:
            self.mark(e.PatchMarked(self.next_id, CLOSING_MARK, str(number)))
            generators.close(number)
        return bool(numbers)

    def _find_warnings(self) -> None:
        """Call it when the workflow waits or has ended."""
        if self._main is None:
            return
        if not self.ending:
            if not self.open_effects.by_id:
                asked = self.next_id
                self.warnings.of_being_stuck(self._main, lambda: self.next_id == asked and not self.ending)
            if (cancel := self.cancel_request) and self._waits_on_after(cancel):
                self.warnings.of_ignored_cancel(
                    cancel, self.takes_cancel, lambda: self._waits_on_after(cancel)
                )
            if self.size >= HISTORY_WARNING_BYTES or self.length >= HISTORY_WARNING_EVENTS:
                self.warnings.of_long_history()
        elif self.compensations_without_saga and not isinstance(self.ending, e.RunCompleted | e.RunContinued):
            self.warnings.of_compensations_without_saga(self.compensations_without_saga.values())
        if self.warnings.ever:
            self.warnings.log_new(self.started, self.replaying)

    def _waits_on_after(self, cancel: e.CancelRequested) -> bool:
        """Activities and children are taken for clean-up. A wait for signals or timers alone is not."""
        if self.ending or self.cancel_request is not cancel:
            return False
        requests = (entry.request for entry in self.open_effects.by_id.values())
        return all(isinstance(request, e.SignalAwaited | e.TimerStarted) for request in requests)
