"""The journal's vocabulary, and its stored form.

A journal is a list of batches. A batch is one input followed by everything that the workflow did
before it had to wait again, and is committed whole. Notes stand between batches.

    input    what reaches the workflow from outside; the only thing that moves its clock
    effect   what the workflow asks for; requests get one answer later, marks need none
    note     what a driver records about an open request; workflow code never sees it
    ending   the last event of a generation

Effect ids count up through all generations of a run, so a late answer can never meet the wrong
request. After a retry, a request that is asked for again has its earlier id.
Times are milliseconds since the epoch. An event with a user's value has `hints`, which
say what that value's JSON cannot.

Stored journals are read for ever: a field may be added with a default, and nothing else may change.
"""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import Literal, TypeAlias

import msgspec

Json: TypeAlias = msgspec.Raw
"""One JSON value, kept as the bytes it was written in."""

NULL = Json(b"null")
NO_METADATA = Json(b"{}")

RUN_TIMEOUT = "RunTimeout"
"""The type of a timed-out run's failure."""


class Failure(msgspec.Struct, frozen=True, omit_defaults=True):
    """An exception as bounded plain data."""

    type: str
    message: str
    traceback: str = ""
    notes: tuple[str, ...] = ()
    cause: "Failure | None" = None
    raised: str = ""
    """The class and the fields of an error that its activity declares with `raises=`, for the workflow."""


class _Event(msgspec.Struct, frozen=True, omit_defaults=True, gc=False, tag_field="type"):
    pass


# Inputs


class RunStarted(_Event, frozen=True, tag="run_started"):
    """Opens every generation. `rules` is the number of the rules that it is written under.

    With `held`, a retry has gone back to the start, and the workflow's code begins at `RunResumed`.
    """

    at: int
    run_id: str
    workflow: str
    version: str
    input: Json
    seed: str
    rules: int
    generation: int = 0
    first_id: int = 0
    depth: int = 0
    hints: str = ""
    held: bool = False
    metadata: Json = NO_METADATA


class RunResumed(_Event, frozen=True, tag="run_resumed"):
    """A person has retried the run. Carried answers follow, and activities in backoff are due."""

    at: int


class EffectCompleted(_Event, frozen=True, tag="effect_completed"):
    """An activity's or child's result, a signal's payload, a review's decision, or a send's receipt."""

    at: int
    id: int
    value: Json = NULL
    hints: str = ""


class EffectFailed(_Event, frozen=True, tag="effect_failed"):
    at: int
    id: int
    failure: Failure


class EffectElapsed(_Event, frozen=True, tag="effect_elapsed"):
    """A request's `due` time came: a timer fired, or a wait timed out."""

    at: int
    id: int


class CancelRequested(_Event, frozen=True, tag="cancel_requested"):
    """With `timed_out`, the cancel comes from the run's timeout, and a run that obeys it fails."""

    at: int
    reason: str = ""
    timed_out: bool = False


# Effects


class _Effect(_Event, frozen=True):
    """Its class, `id`, `name` and the `digest` of its arguments are an effect's identity."""

    id: int
    name: str
    digest: str


class ActivityScheduled(_Effect, frozen=True, tag="activity_scheduled"):
    input: Json = NULL
    compensation: bool = False
    hints: str = ""


class TimerStarted(_Effect, frozen=True, tag="timer_started"):
    due: int


class SignalAwaited(_Effect, frozen=True, tag="signal_awaited"):
    """A signal stays in the run's inbox until it answers one of these."""

    due: int | None = None


class MessageAwaited(SignalAwaited, frozen=True, tag="message_awaited"):
    """One turn of an inbox loop. Its answer's value is an `Envelope`: see `messages.py`.

    `channels` are not part of its identity, so a run can move to code whose loop has another channel.
    """

    channels: tuple[str, ...] = ()


class ReviewRequested(_Effect, frozen=True, tag="review_requested"):
    subject: Json = NULL
    due: int | None = None


class ChildStarted(_Effect, frozen=True, tag="child_started"):
    """By reference, `name` is a workflow of the parent's version; otherwise a deployed workflow."""

    run_id: str
    input: Json = NULL
    by_reference: bool = False
    detached: bool = False
    hints: str = ""


class SignalSent(_Effect, frozen=True, tag="signal_sent"):
    """Completes once the signal is in the inbox of `run_id`, and fails if it cannot be put there."""

    run_id: str
    payload: Json = NULL
    hints: str = ""


class StartIfMissing(msgspec.Struct, frozen=True, omit_defaults=True):
    """The run to start if a request finds none. `by_reference` is as in `ChildStarted`."""

    workflow: str
    input: Json = NULL
    by_reference: bool = False
    hints: str = ""


class RequestSent(_Effect, frozen=True, tag="request_sent"):
    """Completes with the reply of `run_id` on the channel `name`, and fails if there can be none."""

    run_id: str
    payload: Json = NULL
    hints: str = ""
    due: int | None = None
    start: StartIfMissing | None = None


class RequestAnswered(_Effect, frozen=True, tag="request_answered"):
    """The answer to the request `ticket`, which came on the channel `name`: a `value`, or a `failure`."""

    ticket: str = ""
    value: Json = NULL
    hints: str = ""
    failure: Failure | None = None


class CancelSent(_Effect, frozen=True, tag="cancel_sent"):
    """Asks the run whose id is `name` to cancel."""


class SideEffectRecorded(_Effect, frozen=True, tag="side_effect_recorded"):
    """`scalar` names the value's type where the workflow declared none and JSON cannot tell.

    `source` is a digest of a lambda's code, by which a retry tells one lambda from another.
    """

    value: Json = NULL
    scalar: str = ""
    failure: Failure | None = None
    hints: str = ""
    source: str = ""


class PatchMarked(_Effect, frozen=True, tag="patch_marked"):
    pass


class StatePublished(_Effect, frozen=True, tag="state_published"):
    value: Json = NULL
    hints: str = ""


class PhaseReached(_Effect, frozen=True, tag="phase_reached"):
    """A place where a checkpoint policy may pause the run."""


class EffectCancelled(_Event, frozen=True, tag="effect_cancelled"):
    """The workflow gave up an open request. An answer that comes later is dropped."""

    id: int


# Notes


class AttemptStarted(_Event, frozen=True, tag="attempt_started"):
    """Committed before an `at_most_once` activity starts. Other activities need no such record."""

    at: int
    id: int


class AttemptFailed(_Event, frozen=True, tag="attempt_failed"):
    """An attempt failed and another follows. The last one's failure is an `EffectFailed`."""

    at: int
    id: int
    attempt: int
    failure: Failure
    retry_at: int
    progress: Json = NULL
    hints: str = ""


class RunRetried(_Event, frozen=True, tag="run_retried"):
    """A retry for workers of release 0.1.0: request `id` starts over. Ids below `next_id` are used up."""

    at: int
    id: int
    next_id: int


class StepsCarried(_Event, frozen=True, tag="steps_carried"):
    """A retry cut the journal here, and `events` are those that it cut off. See `_engine/carry.py`.

    The requests in `again` lose their answers and keep their ids. Those in `dropped` are forgotten.
    `rearmed` gives open timeouts a new `due`. Ids below `next_id` are used up.
    """

    at: int
    next_id: int
    events: "tuple[Event, ...]" = ()
    again: tuple[int, ...] = ()
    dropped: tuple[int, ...] = ()
    rearmed: dict[int, int] = {}


class CallHeld(_Event, frozen=True, tag="call_held"):
    """Request `id` is not carried out, since it may be one of the carried `steps` with other arguments."""

    id: int
    steps: tuple[int, ...]


class CallSettled(_Event, frozen=True, tag="call_settled"):
    """A person has decided that the held request `id` is the carried `step`, or else that it is new."""

    id: int
    step: int | None = None


# Endings


class RunCompleted(_Event, frozen=True, tag="run_completed"):
    result: Json = NULL
    hints: str = ""


class RunFailed(_Event, frozen=True, tag="run_failed"):
    """`effect` is the request whose failure failed the run, if one did.

    `late` are results that came when the workflow no longer waited for them. A retry carries them over.
    `unwound_from` is the first call that was made after the error was raised.
    """

    failure: Failure
    effect: int | None = None
    late: tuple[EffectCompleted, ...] = ()
    unwound_from: int | None = None


class RunCancelled(_Event, frozen=True, tag="run_cancelled"):
    failure: Failure
    late: tuple[EffectCompleted, ...] = ()


class RunContinued(_Event, frozen=True, tag="run_continued"):
    """The next generation starts with this `input`, and with `next_id` as its `first_id`."""

    input: Json
    next_id: int
    hints: str = ""


class RunStopped(_Event, frozen=True, tag="run_stopped"):
    """Ends a run from outside, between batches, without running any of its code."""

    at: int
    status: Literal["failed", "cancelled"]
    failure: Failure


Answer: TypeAlias = EffectCompleted | EffectFailed | EffectElapsed
Input: TypeAlias = Answer | RunStarted | RunResumed | CancelRequested
Request: TypeAlias = (
    ActivityScheduled
    | TimerStarted
    | SignalAwaited
    | MessageAwaited
    | ReviewRequested
    | ChildStarted
    | SignalSent
    | RequestSent
)
Mark: TypeAlias = (
    CancelSent | SideEffectRecorded | PatchMarked | StatePublished | PhaseReached | RequestAnswered
)
Effect: TypeAlias = Request | Mark
Call: TypeAlias = ActivityScheduled | ChildStarted | SignalSent | RequestSent
"""The requests that change something outside the run."""
Outbound: TypeAlias = ChildStarted | SignalSent | RequestSent | CancelSent
RequestNote: TypeAlias = AttemptStarted | AttemptFailed | RunRetried
CarryNote: TypeAlias = StepsCarried | CallHeld | CallSettled
Note: TypeAlias = RequestNote | CarryNote
Ending: TypeAlias = RunCompleted | RunFailed | RunCancelled | RunContinued | RunStopped
Event: TypeAlias = Input | Effect | EffectCancelled | Note | Ending
Applied: TypeAlias = Input | Note | RunStopped
"""What drivers put into a journal. The workflow writes the rest."""

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_encoder = msgspec.json.Encoder()
_decoder = msgspec.json.Decoder(list[Event])


_PAYLOAD_FIELDS: dict[type, str] = {
    **dict.fromkeys((ActivityScheduled, ChildStarted), "input"),
    **dict.fromkeys((EffectCompleted, SideEffectRecorded, StatePublished, RequestAnswered), "value"),
    ReviewRequested: "subject",
    **dict.fromkeys((SignalSent, RequestSent), "payload"),
    AttemptFailed: "progress",
}


def payload_size(event: Event) -> int:
    """The bytes of the user's value in an effect, an answer or a note."""
    field = _PAYLOAD_FIELDS.get(type(event))
    return 0 if field is None else len(getattr(event, field))


def to_datetime(at: int) -> datetime:
    return _EPOCH + timedelta(milliseconds=at)


def to_milliseconds(moment: datetime) -> int:
    return (moment - _EPOCH) // timedelta(milliseconds=1)


def dump_events(events: Sequence[Event]) -> bytes:
    """The stored form: a JSON array."""
    return _encoder.encode(events)


def load_events(stored: bytes) -> list[Event]:
    return _decoder.decode(stored)
