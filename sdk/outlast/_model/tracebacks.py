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


def raised_at(failure: Failure) -> str:
    """The cause's innermost line outside installed packages, or "" with no traceback. It holds no data."""
    frames = frames_of(cause_of(failure))
    if not frames:
        return ""
    file, line, function, code = ([one for one in frames if not _INSTALLED.search(one[0])] or frames)[-1]
    return f"{file}:{line} in {function}: {code}".removesuffix(": ")


def type_and_place(failure: Failure) -> str:
    """For a log, which must not hold the message: that may quote a payload."""
    place = raised_at(failure)
    return cause_of(failure).type + (f" at {place}" if place else "")


def traceback_text(failure: Failure) -> str:
    """The failure, and then each of its causes."""
    text = "\n".join([f"{failure.type}: {failure.message}", *failure.notes, failure.traceback]).rstrip()
    return f"{text}\nCaused by {traceback_text(failure.cause)}" if failure.cause else text
