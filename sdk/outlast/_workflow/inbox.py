"""The inbox loop: the signals and requests of several channels, oldest first."""

import sys
from collections.abc import AsyncIterator
from typing import Any, Generic, overload

from outlast._definitions.channel import Channel, P, R
from outlast._engine.execution import Execution, current_execution
from outlast._engine.failures import bounded_text
from outlast._model import events as e
from outlast._model.duration import Duration, to_seconds
from outlast._model.messages import open_envelope
from outlast._model.quoting import quoted
from outlast._model.refusals import RequestRefusedError
from outlast._values.codec import codec_for
from outlast._values.hints import Payload
from outlast._values.payloads import under
from outlast._workflow.signals import deadline_after

_REASON_LENGTH = 2_000
_REFERENCES_IF_NOT_KEPT = 3
"""Those to the last message: the loop's variable, the loop's own, and the argument of `getrefcount`."""


class Message(Generic[P, R]):
    """A signal or a request. Answer it once, now or later. The answer to a signal goes nowhere."""

    def __init__(self, channel: Channel[P, R], payload: P, effect: int, ticket: str) -> None:
        self.channel = channel
        self.payload = payload
        self._effect = effect
        self._ticket = ticket
        self._answered = False

    def reply(self, value: R | None = None) -> None:
        """The caller gets `value` with the run's next commit."""
        execution, codec = current_execution("Message.reply()"), codec_for(self.channel.reply)
        path = f"reply to {self.channel.name}"
        self._answer(
            execution, execution.checked(codec, under(execution.rules, codec).dump(value, path), path)
        )

    def refuse(self, reason: str) -> None:
        """The caller gets `RequestRefusedError`, or the status 422, with this reason."""
        failure = e.Failure(RequestRefusedError.__name__, bounded_text(reason, _REASON_LENGTH))
        self._answer(current_execution("Message.refuse()"), failure)

    def _answer(self, execution: Execution, outcome: Payload | e.Failure) -> None:
        if self._answered:
            raise RuntimeError(
                f"this message on {self.channel.name!r} has been answered, and takes one answer"
            )
        if self._ticket:
            execution.answer_request(self.channel.name, self._ticket, outcome)
        self._answered = True

    def __hash__(self) -> int:
        return self._effect  # A set of messages iterates alike in every process.

    def __repr__(self) -> str:
        return f"<message on {self.channel.name}>"


class _Inbox(AsyncIterator[Message[Any, Any]]):
    """It takes a message only when asked for one, so leaving the loop leaves the rest unread."""

    def __init__(self, channels: dict[str, Channel[Any, Any]], idle: Duration | None) -> None:
        self._channels = channels
        self._codecs = {name: codec_for(channel.payload) for name, channel in channels.items()}
        self._idle = idle
        self._last: Message[Any, Any] | None = None

    async def __anext__(self) -> Message[Any, Any]:
        execution = current_execution("inbox()")
        self._warn_if_last_is_dropped(execution)
        due, limit = deadline_after(execution, self._idle)
        wait = e.MessageAwaited(execution.new_id(), "inbox", limit, due, tuple(self._channels))
        answer = await execution.request(wait, channels=self._codecs)
        if not isinstance(answer, e.EffectCompleted):
            raise StopAsyncIteration
        envelope = open_envelope(answer.value)
        if (name := envelope.channel) not in self._channels:
            execution.drift_from(e.MessageAwaited(wait.id, wait.name, limit, due, (name,)), wait)
        if envelope.ticket:
            execution.unanswered[envelope.ticket] = name
        codec = under(execution.rules, self._codecs[name])
        payload = codec.load(envelope.payload, answer.hints, f"message {name}")
        self._last = Message(self._channels[name], payload, answer.id, envelope.ticket)
        return self._last

    def _warn_if_last_is_dropped(self, execution: Execution) -> None:
        """A message that the workflow has put somewhere, as in a list or a task, may be answered later."""
        if self._last is None or (ticket := self._last._ticket) not in execution.unanswered:
            return
        if sys.getrefcount(self._last) <= _REFERENCES_IF_NOT_KEPT:
            execution.warnings.of_unanswered_request(
                self._last.channel.name, lambda: ticket in execution.unanswered and not execution.ending
            )


@overload
def inbox(channel: Channel[P, R], /, *, idle: Duration | None = None) -> AsyncIterator[Message[P, R]]: ...
@overload
def inbox(*channels: Channel[Any, Any], idle: Duration | None = None) -> AsyncIterator[Message[Any, Any]]: ...
def inbox(*channels: Channel[Any, Any], idle: Duration | None = None) -> AsyncIterator[Message[Any, Any]]:
    """The messages on these channels, oldest first. The loop ends once none has come for `idle`."""
    current_execution("inbox()")
    if not channels:
        raise TypeError("inbox() takes at least one outlast.Channel")
    by_name: dict[str, Channel[Any, Any]] = {}
    for channel in channels:
        if not isinstance(channel, Channel):
            raise TypeError(
                f"inbox() takes channels, not {quoted(channel):.80}; write outlast.Channel(name, type)"
            )
        if by_name.setdefault(channel.name, channel) is not channel:
            raise ValueError(f"inbox() was given two channels named {channel.name!r}; give each its own name")
    if idle is not None:
        to_seconds(idle, "idle", past_is_zero=True)
    return _Inbox(by_name, idle)
