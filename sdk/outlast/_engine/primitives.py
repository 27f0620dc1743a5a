"""What the functions in `outlast._workflow` are built on: the ways for workflow code to ask for effects."""

import sys
from collections.abc import Callable, Mapping
from hashlib import sha256
from typing import Any, NoReturn, TypeVar

import msgspec

from outlast._definitions.activity import ActivityDefinition
from outlast._definitions.workflow import WorkflowDefinition
from outlast._engine.carry import CarryOver
from outlast._engine.compaction import Kind, Step
from outlast._engine.drift import (
    digest,
    duration_text,
)
from outlast._engine.journal_writer import JournalWriter
from outlast._engine.open_effects import OpenEffect, OpenEffects
from outlast._engine.replies import Reply
from outlast._engine.run_warnings import Warnings
from outlast._engine.tasks import Callback
from outlast._engine.unwinding import Unwinding
from outlast._model import events as e
from outlast._model.errors import (
    DeterminismError,
    LimitError,
)
from outlast._model.limits import (
    HISTORY_BYTES,
    OPEN_EFFECTS,
)
from outlast._model.messages import continued_unanswered
from outlast._model.rules import FIRST_RULES
from outlast._values.codec import Codec, CodecError
from outlast._values.hints import Payload
from outlast._values.payloads import under

Asked = TypeVar("Asked", bound=e.Effect)

TOO_LARGE = (
    f"the history reached {HISTORY_BYTES >> 20} MiB; pass large data by reference, "
    "or call outlast.continue_as_new() sooner"
)


class Primitives(JournalWriter):
    """The layer of an `Execution` that workflow code calls, and the state that it can see."""

    started: e.RunStarted

    def __init__(self, workflow: WorkflowDefinition[..., Any]) -> None:
        super().__init__(workflow)
        self.open_effects = OpenEffects()
        self.ending: e.Ending | None = None
        self.length = 0
        self.now = 0
        self.cancel_request: e.CancelRequested | None = None
        self.patches: dict[str, bool] = {}
        self.compensations: list[Any] = []
        """Those that are registered outside any saga. The engine only keeps them."""
        self.compensations_without_saga: dict[object, str] = {}
        """The names of those that no saga ever held, and that have not run."""
        self.children: dict[str, WorkflowDefinition[..., Any]] = {}
        """The workflows that were started by reference, by name."""
        self.remarks: list[str] = []
        """If the run fails, these become the notes of its failure."""
        self.addressees: dict[int, int] = {}
        """For each signal or cancel that went through a child's handle, the effect that started the child."""
        self.in_side_effect = False
        self.rules = FIRST_RULES
        """The rules that the journal is written under. Its first event sets them."""
        self.size = 0
        """The bytes of the history's payloads. It is the same on every replay, from a snapshot too."""
        self.warnings = Warnings()
        self.carry: CarryOver | None = None
        """What retries have carried over. Most runs have none."""
        self.unanswered: dict[str, str] = {}
        """By ticket, the channel of each request that the workflow has read and not answered."""
        self._unwinding: Unwinding | None = None
        self._callers_error: BaseException | None = None  # The driver may itself be in an `except` block.
        self._first_id_of_batch = 0
        self._draws = 0

    def new_id(self) -> int:
        """The id for the effect that the caller is about to ask for."""
        if self.in_side_effect:
            raise DeterminismError("a side_effect function cannot ask for effects; call it from the workflow")
        return self.next_id

    def request(
        self,
        request: e.Request,
        activity: ActivityDefinition | None = None,
        codec: Codec[Any] | None = None,
        positional: int = 0,
        channels: Mapping[str, Codec[Any]] | None = None,
    ) -> Reply:
        """Journals a request. Once the run is halted, the reply never comes."""
        if self.carry:
            request = self.carried(request)
        if (error := sys.exception()) is not self._callers_error and error is not None:
            self.note_raised(error)
        if self._unwinding and isinstance(request, e.Call):
            self._unwinding.note_call(request.id)
        reply = Reply(loop=self.loop)
        reply.requester, reply.id, reply.may_finish, reply.grace = self, request.id, False, None
        entry = OpenEffect(request, self.now, reply.set_result, activity, codec, positional)
        if channels:
            entry.channels = channels
        self._open(entry)
        return reply

    def answer_request(self, channel: str, ticket: str, outcome: Payload | e.Failure) -> None:
        """Journals the answer to a request. One that its caller got before a retry stands."""
        id = self.new_id()
        if isinstance(outcome, e.Failure):
            # A reason is left out of the identity, since it may quote an error's text.
            answer = e.RequestAnswered(id, channel, digest(f"{ticket}!".encode()), ticket, failure=outcome)
        else:
            identity = digest(ticket.encode() + outcome.identity)
            answer = e.RequestAnswered(id, channel, identity, ticket, outcome.json, outcome.hints)
        if self.carry and (earlier := self.carry.steps.replies.get(ticket)):
            if earlier.digest != answer.digest:
                self.warnings.of_changed_answer(channel)
            answer = msgspec.structs.replace(earlier, id=id)
        if (error := sys.exception()) is not self._callers_error and error is not None:
            self.note_raised(error)
        if self._unwinding:
            self._unwinding.note_call(id)
        self.mark(answer)
        self.unanswered.pop(ticket, None)

    def drift_from(self, expected: e.Event, asked: e.Event) -> NoReturn:
        """For a mismatch that shows only in an effect's answer."""
        self._diverge(expected, asked)
        self.loop.halt()

    def carried(self, effect: Asked) -> Asked:
        """After a retry: the carried step that `effect` repeats, if there is one."""
        if self.carry is None or self.loop.halted:
            return effect
        return self.carry.claim(effect, self.recorded() if self.replaying else None)

    def finished_step(self, kind: Kind, name: str, identity: str, size: int) -> Step | None:
        """Takes the next step whole, if it is this request and its result.

        With nothing else ready to run, suspending the task to deliver the result would only resume it.
        """
        ahead, loop = self._ahead, self.loop
        if not ahead or type(step := ahead[-1]) is not Step or loop.ready or loop.halted:
            return None
        if step.digest != identity or step.name != name or step.id != self.next_id:
            return None
        if step.kind != kind or step.outcome != "completed" or self.size + size > HISTORY_BYTES:
            return None
        ahead.pop()
        self._first_id_of_batch = self.next_id = self.next_id + 1
        self.size += size + len(step.value)
        if step.at > self.now:
            self.now = step.at
        return step

    def mark(self, mark: Asked) -> Asked:
        """Journals a mark. On replay, returns the recorded one."""
        written = self._write(mark)
        if self.loop.halted:
            self.loop.halt()
        if written.id == self.next_id:
            self.next_id += 1
        self.size += e.payload_size(written)
        return written

    def start_timer(self, seconds: float, callback: Callback) -> None:
        delay, id = self.rules.milliseconds(seconds), self.new_id()
        timer = e.TimerStarted(id, duration_text(delay), "", self.now + delay)
        self._open(OpenEffect(timer, self.now, lambda answer: self.loop.ready.append(callback)))
        callback.on_cancel = lambda: self.abandon(id)

    def abandon(self, id: int) -> None:
        if id in self.open_effects.by_id and not self.loop.halted:
            self._write(e.EffectCancelled(id))
            self._cancel_child(self.open_effects.remove(id))
            if self.carry:
                self.carry.abandoned(id)

    def let_finish(self, id: int) -> bool:
        """Whether the request may be under way. A child is asked to cancel, and is still awaited."""
        if id >= self._first_id_of_batch or id not in self.open_effects.by_id or self.loop.halted:
            return False
        self._cancel_child(self.open_effects.by_id[id])
        return True

    def remark_on_cut_off(self, id: int) -> None:
        name = self.open_effects.by_id[id].request.name
        self.remarks.append(
            f"{name} was still running when its saga gave up on it, and may have taken effect"
        )

    def note_error(self, error: BaseException, is_unseen: Callable[[], bool]) -> None:
        if not self.loop.halted:
            self.warnings.of_error(error, is_unseen)
            self.note_raised(error)

    def note_raised(self, error: BaseException) -> None:
        self._unwinding = self._unwinding or Unwinding()
        self._unwinding.note_error(error)

    def draw(self) -> bytes:
        """32 bytes that look random and are the same on every replay."""
        self.new_id()
        self._draws += 1
        return sha256(f"{self.started.seed}:{self._draws}".encode()).digest()

    def check_once(self, name: str, payload: Payload, check: Callable[[], None]) -> None:
        """Calls `check`, but never in a replay, as a validator may read the clock. A refusal is journaled."""
        identity, failure = digest(payload.identity), None
        name = f"invalid {name}"
        if self.replaying:
            mark = self._ahead[-1] if self._ahead else None
            if isinstance(mark, Step | e.SideEffectRecorded) and (mark.name, mark.digest) == (name, identity):
                failure = mark.failure
        else:
            try:
                check()
            except CodecError as error:
                failure = e.Failure(CodecError.__name__, error.problem, notes=(error.path,))
        if failure is not None:
            self.mark(e.SideEffectRecorded(self.new_id(), name, identity, failure=failure))
            raise CodecError(failure.notes[0], failure.message)

    def checked(self, codec: Codec[Any], payload: Payload, path: str) -> Payload:
        if (chosen := under(self.rules, codec)).has_checks:
            self.check_once(path, payload, lambda: chosen.check(payload, path))
        return payload

    def continue_as_new(self, input: Payload) -> NoReturn:
        # The next generation cannot answer what this one has read, and reading it again would repeat steps.
        for ticket, channel in {
            **self.unanswered,
            **(self.carry.steps.requests() if self.carry else {}),
        }.items():
            self.answer_request(channel, ticket, continued_unanswered(self.started.run_id))
        ending = e.RunContinued(input.json, self.new_id(), hints=input.hints)
        # The next generation knows nothing of a cancel. A workflow declines one with `Task.uncancel()`.
        is_cancelled = self.cancel_request is not None and not self.cancel_request.timed_out
        if is_cancelled and self._main and self._main.cancelling() and not self.loop.halted:
            self.warnings.of_lost_cancel()
        self._end(ending)
        self.loop.halt()

    def _cancel_child(self, entry: OpenEffect) -> None:
        child = entry.request
        if isinstance(child, e.ChildStarted) and not child.detached and not entry.cancel_sent:
            entry.cancel_sent = True
            self.addressees[self.next_id] = child.id
            self._write(e.CancelSent(self.next_id, child.run_id, ""))
            self.next_id += 1

    def _open(self, entry: OpenEffect) -> None:
        if len(self.open_effects.by_id) >= OPEN_EFFECTS:
            raise LimitError(f"a run may wait for {OPEN_EFFECTS:,} effects at once; use outlast.fan_out()")
        size = e.payload_size(entry.request)
        if self.size + size > HISTORY_BYTES and self.rules.bounds_memory:
            raise LimitError(TOO_LARGE)
        self._write(entry.request)
        if not self.loop.halted:
            if entry.request.id == self.next_id:
                self.next_id += 1
            self.size += size
            self.open_effects.add(entry)
            if self.carry:
                self.carry.opened(entry)

    def _end(self, ending: e.Ending) -> None:
        ending = self._write(ending)
        if not self.loop.halted:
            self.ending, self.loop.halted = ending, True
            if self.carry and (message := self.carry.left_over()):
                self.warnings.add("left_over_steps", message, lambda: True)
