"""Starting other runs, and starting over."""

import asyncio
from collections.abc import Callable, Generator
from typing import Any, Generic, NoReturn, Self, TypeVar, cast, overload

from outlast._definitions.call_shapes import WithInput, WithoutInput
from outlast._definitions.channel import Channel
from outlast._definitions.inputs import NO_INPUT, dump_input
from outlast._definitions.workflow import WorkflowDefinition
from outlast._engine.drift import digest
from outlast._engine.execution import Execution, current_execution
from outlast._engine.replies import Reply
from outlast._model.errors import ChildError, LimitError
from outlast._model.events import Answer, CancelSent, ChildStarted, EffectCompleted, EffectFailed, Failure
from outlast._model.limits import CHILD_DEPTH
from outlast._model.names import checked_name
from outlast._model.quoting import quoted
from outlast._values.codec import Codec, codec_for
from outlast._values.hints import Payload
from outlast._values.payloads import under
from outlast._workflow.saga_scope import note_completed, steps_may_finish
from outlast._workflow.signals import signal_run

T = TypeVar("T")
R = TypeVar("R")

_WHY_NOT_STARTED = {
    "ConflictError": "could not start, as that run id is taken",
    "UnknownWorkflowError": "could not start, as no version of its workflow takes new runs",
}


class ChildHandle(Generic[R]):
    """Await it for the child's result. That raises `ChildError` if the child fails or is cancelled.

    Handles can be given to `asyncio.wait`, as tasks can.
    """

    def __init__(self, started: ChildStarted, reply: Reply, output: Codec[R]) -> None:
        self.id = started.run_id
        self._started = started
        self._reply = reply
        self._output = output
        self._error_was_seen = False
        self._relays: dict[object, Callable[[object], object]] = {}

    def __hash__(self) -> int:
        return self._started.id  # A set of handles iterates alike in every process.

    def __await__(self) -> Generator[Any, None, R]:
        return self.result().__await__()

    async def result(self) -> R:
        execution, reply = current_execution("ChildHandle.result()"), self._reply
        outlives_waits = execution.rules.handles_outlive_waits
        if outlives_waits and reply.cancelled():
            failure = Failure(
                "Cancelled", "an earlier wait for it was cancelled; start it with detached=True"
            )
            raise ChildError(self._started.name, failure, self._started.id)
        if outlives_waits and self._started.detached:
            answer = await asyncio.shield(reply)
        else:
            reply.may_finish = steps_may_finish(execution)
            answer = await reply
            if reply.grace:
                self._error_was_seen = True
                reply.end_grace()
        if error := self.exception():
            raise error
        assert isinstance(answer, EffectCompleted)
        note_completed(self._started.name)
        result: R = under(execution.rules, self._output).load(answer.value, answer.hints, self._started.name)
        return result

    async def signal(self, name: str | Channel[Any, Any], payload: object = None) -> None:
        await signal_run(self.id, name, payload, child=self._started.id)

    async def cancel(self) -> None:
        """Asks the child to cancel. Await the handle to learn how it ended."""
        execution = current_execution("ChildHandle.cancel()")
        self._error_was_seen = True
        execution.addressees[execution.new_id()] = self._started.id
        execution.mark(CancelSent(execution.new_id(), self.id, ""))

    def _watch(self, execution: Execution) -> None:
        """Warns if the child fails while the workflow waits for something else, perhaps for ever."""
        entry = execution.open_effects.by_id[self._started.id]
        answer_reply = entry.on_answer

        def on_answer(answer: Answer) -> None:
            answer_reply(answer)
            if isinstance(answer, EffectFailed) and not entry.cancel_sent:
                why = _WHY_NOT_STARTED.get(answer.failure.type, f"failed with {answer.failure.type}")
                message = f"child {self.id!r} {why}, and nothing has awaited it"
                execution.warnings.add("unawaited_child", message, lambda: not self._error_was_seen)

        entry.on_answer = on_answer

    # What `asyncio.wait` asks of a future.

    def done(self) -> bool:
        return self._reply.done()

    def cancelled(self) -> bool:
        """Whether this run gave up waiting. A child that ended as cancelled has an `exception`."""
        return self._reply.cancelled()

    def exception(self) -> ChildError | None:
        self._error_was_seen |= self._reply.done()
        if isinstance(answer := self._reply.result(), EffectFailed):
            return ChildError(self._started.name, answer.failure, self._started.id)
        return None

    def add_done_callback(self, callback: Callable[[Self], object]) -> None:
        self._reply.add_done_callback(self._relays.setdefault(callback, lambda reply: callback(self)))

    def remove_done_callback(self, callback: Callable[[Self], object]) -> int:
        relay = self._relays.pop(callback, None)
        return 0 if relay is None else self._reply.remove_done_callback(relay)


@overload
async def start_child(
    workflow: WithInput[T, R], input: T, *, id: str | None = None, detached: bool = False
) -> ChildHandle[R]: ...
@overload
async def start_child(
    workflow: WithoutInput[R], input: None = ..., *, id: str | None = None, detached: bool = False
) -> ChildHandle[R]: ...
@overload
async def start_child(
    workflow: str, input: object = NO_INPUT, *, id: str | None = None, detached: bool = False
) -> ChildHandle[Any]: ...
async def start_child(
    workflow: Any,
    input: object = NO_INPUT,
    *,
    id: str | None = None,
    detached: bool = False,
) -> ChildHandle[Any]:
    """Starts a run of another workflow without waiting for it.

    Given by reference it runs on this run's version; given by name, on that workflow's current version.
    Cancelling this run, or the task that awaits the handle, cancels the child unless it is `detached`.
    """
    execution = current_execution("start_child()")
    if execution.started.depth >= CHILD_DEPTH:
        raise LimitError(f"children may be nested {CHILD_DEPTH} deep; loop, or use continue_as_new()")
    if isinstance(workflow, str):
        name, stored = (
            checked_name(workflow, "a workflow's name"),
            dump_input(workflow, input, execution.rules),
        )
        output, definition = codec_for(Any), None
    elif isinstance(workflow, WorkflowDefinition):
        name, stored = workflow.name, typed_input(execution, workflow, input)
        output, definition = workflow.output, workflow
    else:
        raise TypeError(
            f"start_child takes an @outlast.workflow or a workflow's name, not {quoted(workflow)}"
        )
    effect = execution.new_id()
    run_id = _child_id(execution.started.run_id, effect) if id is None else checked_name(id, "a child's id")
    arguments = digest(b"%d%s\n%s" % (detached, (id or "").encode(), stored.identity))
    started = ChildStarted(
        effect, name, arguments, run_id, stored.json, definition is not None, detached, hints=stored.hints
    )
    reply = execution.request(started, codec=output)
    if reply.id != effect and (entry := execution.open_effects.by_id.get(reply.id)):
        started = cast(ChildStarted, entry.request)  # It is the child from before a retry.
    if definition is not None:
        execution.children[name] = definition
    handle = ChildHandle(started, reply, output)
    if not execution.loop.halted:
        handle._watch(execution)
    return handle


async def call_child(workflow: WorkflowDefinition[..., R], input: object) -> R:
    return await (await start_child(cast(WithInput[object, R], workflow), input)).result()


def continue_as_new(input: object = NO_INPUT) -> NoReturn:
    """Ends this generation and starts the workflow over with `input`, on the current version.

    The run keeps its id, its unread signals and its children. Nothing after this call has any effect,
    not even in an `except` or `finally` block. A cancel that the workflow has seen is not passed on, and
    the run warns of that unless `asyncio.current_task().uncancel()` has declined it.

    Type checkers can check the input only in the form `the_workflow.continue_as_new(input)`.
    """
    execution = current_execution("continue_as_new()")
    execution.continue_as_new(typed_input(execution, execution.workflow, input))


def typed_input(execution: Execution, workflow: WorkflowDefinition[..., Any], input: object) -> Payload:
    payload = dump_input(workflow, input, execution.rules)
    if not workflow.input_required and (input is None or input is NO_INPUT):
        return payload
    return execution.checked(workflow.input, payload, "input")


def _child_id(parent: str, effect: int) -> str:
    """Stays a valid id however long the parent's is."""
    if len(parent) > 200:
        parent = f"{parent[:180]}~{digest(parent.encode())}"
    return f"{parent}~{effect}"
