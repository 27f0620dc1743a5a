"""A stored failure as a person reads it: its tracebacks, and the line that raised."""

import re

from outlast._model.events import Failure

# store/outlast_store/sql/causes.sql groups failures by the same two rules.
_PASSED_ON = (
    "ActivityError",
    "ChildError",
    "SignalError",
    "SideEffectError",
    "ExceptionGroup",
    "BaseExceptionGroup",
)
_INSTALLED = re.compile(r"^<|[/\\](site|dist)-packages[/\\]|[/\\]lib[/\\]python3")
_FRAME = re.compile(r'^  File "(.*)", line ([0-9]+), in (.*)(?:\n    (.*))?', re.MULTILINE)
_ABRIDGED_LENGTH = 500


class StoredTraceback(Exception):
    """Stands as the `__cause__` of an error that was raised elsewhere, so that Python prints where."""

    def __init__(self, failure: Failure) -> None:
        super().__init__(failure)
        self.failure = failure

    def __str__(self) -> str:
        return "\n" + traceback_text(self.failure)


def cause_of(failure: Failure) -> Failure:
    """The first error in the chain that does more than pass on another."""
    while failure.cause and failure.type in _PASSED_ON:
        failure = failure.cause
    return failure


def frames_of(failure: Failure) -> list[tuple[str, str, str, str]]:
    """The file, line, function and code of each frame, outermost first."""
    return _FRAME.findall(failure.traceback)


def _raising_frame(failure: Failure) -> re.Match[str] | None:
    frames = list(_FRAME.finditer(cause_of(failure).traceback))
    own = [frame for frame in frames if not _INSTALLED.search(frame[1])]
    return (own or frames)[-1] if frames else None


def abridged(failure: Failure) -> Failure:
    """For a run's record, which stays small: the message's beginning, and only the line that raised."""
    frame = _raising_frame(failure)
    traceback = f"{frame[0][:_ABRIDGED_LENGTH]}\n" if frame else ""
    return Failure(failure.type, failure.message[:_ABRIDGED_LENGTH], traceback)


def raised_at(failure: Failure) -> str:
    """The cause's innermost line outside installed packages, or "" with no traceback. It holds no data."""
    if (frame := _raising_frame(failure)) is None:
        return ""
    file, line, function, code = frame.groups("")
    return f"{file}:{line} in {function}: {code}".removesuffix(": ")


def type_and_place(failure: Failure) -> str:
    """For a log, which must not hold the message: that may quote a payload."""
    place = raised_at(failure)
    return cause_of(failure).type + (f" at {place}" if place else "")


def traceback_text(failure: Failure) -> str:
    """The failure, and then each of its causes."""
    text = "\n".join([f"{failure.type}: {failure.message}", *failure.notes, failure.traceback]).rstrip()
    return f"{text}\nCaused by {traceback_text(failure.cause)}" if failure.cause else text
