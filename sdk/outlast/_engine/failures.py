"""Exceptions as bounded plain data."""

import asyncio
import inspect
import traceback
from collections.abc import Sequence

import msgspec

from outlast._engine.call_sites import is_users
from outlast._model import events as e
from outlast._model.errors import EffectError, undeclared
from outlast._model.events import Failure

_MESSAGE_LENGTH = 4_000
_TRACEBACK_LENGTH = 8_000
_NOTES = 20
_CAUSES = 4


def failure_of(error: BaseException, causes: int = _CAUSES) -> Failure:
    frames = [frame for frame in traceback.extract_tb(error.__traceback__, -50) if is_users(frame.filename)]
    plain = undeclared(error)
    return Failure(
        type=type(plain).__name__,
        message=bounded_text(plain, _MESSAGE_LENGTH),
        traceback=bounded_text(
            "".join(traceback.format_list(frames))[-_TRACEBACK_LENGTH:], _TRACEBACK_LENGTH
        ),
        notes=tuple(bounded_text(note, _MESSAGE_LENGTH) for note in _notes(error)[:_NOTES]),
        cause=_cause(plain, causes - 1) if causes else None,
    )


def ending_by(error: BaseException, cancel: e.CancelRequested | None, remarks: Sequence[str]) -> e.Ending:
    """How a run ends whose workflow raised `error`."""
    notes = tuple(remarks[:_NOTES])
    if cancel is None or not isinstance(error, asyncio.CancelledError):
        failure = failure_of(error)
        return e.RunFailed(
            msgspec.structs.replace(failure, notes=failure.notes + notes), _failed_effect(error)
        )
    if cancel.timed_out:
        return e.RunFailed(Failure(e.RUN_TIMEOUT, "the run took longer than its timeout", notes=notes))
    return e.RunCancelled(Failure("Cancelled", cancel.reason or "the run was cancelled", notes=notes))


def cancelled_before_start(now: int, cancel: e.CancelRequested) -> e.RunStopped:
    """How a run ends whose cancel arrived before any of its code ran."""
    reason = cancel.reason or "the run was cancelled before it began"
    return e.RunStopped(now, "cancelled", Failure("Cancelled", reason))


def _notes(error: BaseException) -> Sequence[object]:
    """Not through `getattr`: an exception's own `__getattr__` may answer anything, or raise."""
    notes = inspect.getattr_static(error, "__notes__", ())
    return notes if isinstance(notes, list | tuple) else ()


def _failed_effect(error: BaseException) -> int | None:
    """The request whose failure led to this error, if one did."""
    for _ in range(_CAUSES):
        if isinstance(plain := undeclared(error), EffectError):
            return plain.effect
        if (cause := _behind(error)) is None:
            break
        error = cause
    return None


def _behind(error: BaseException) -> BaseException | None:
    if isinstance(error, BaseExceptionGroup):
        first: BaseException = error.exceptions[0]
        return first
    if error.__cause__ is not None:  # An exception may be false, as one with a length is.
        return error.__cause__
    return None if error.__suppress_context__ else error.__context__


def _cause(error: BaseException, causes: int) -> Failure | None:
    if isinstance(error, EffectError):
        return _shortened(error.failure, causes)
    cause = _behind(error)
    return None if cause is None else failure_of(cause, causes)


def _shortened(failure: Failure, causes: int) -> Failure:
    # The last place in the chain goes to the error that began it, however many runs passed that on.
    while not causes and failure.cause and failure.type in ("ChildError", "ActivityError"):
        failure = failure.cause
    cause = _shortened(failure.cause, causes - 1) if failure.cause and causes else None
    return Failure(failure.type, failure.message, failure.traceback, failure.notes, cause)


def bounded_text(thing: object, longest: int) -> str:
    try:
        text = str(thing)
    except (Exception, SystemExit):
        text = f"<a {type(thing).__name__} that cannot be printed>"
    # Neither JSON nor a text column can hold a lone surrogate, and the column cannot hold NUL.
    text = text[: longest + 1].encode(errors="backslashreplace").decode().replace("\0", "\\x00")
    return text if len(text) <= longest else text[: longest - 1] + "…"
