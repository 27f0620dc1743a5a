"""The errors that workflow and activity code raises or meets."""

import sys
from typing import Any, TypeVar

from outlast._model.duration import Duration, to_seconds
from outlast._model.events import Failure

E = TypeVar("E", bound=BaseException)


class OutlastError(Exception):
    """The base of every error that Outlast raises on purpose."""


class NonRetryableError(OutlastError):
    """Raise this, or a subclass, in an activity to fail it without another attempt."""


class RetryAfter(OutlastError):
    """Raise this in an activity to name the wait before its next attempt, in place of the policy's backoff.

    The attempt counts as failed. To fail it with an error of your own, raise that error `from` this one.
    """

    def __init__(self, delay: Duration) -> None:
        super().__init__(delay)
        self.seconds = to_seconds(delay, "RetryAfter's delay")

    def __str__(self) -> str:
        return f"try again in {self.seconds:g}s"


class DeterminismError(OutlastError):
    """Workflow code does something that a replay could not repeat."""


class ResourceError(OutlastError):
    """A resource did not open, or is not open where it is asked for."""


class LimitError(OutlastError):
    """A run asked for more than `docs/limits.md` allows."""


class JournalError(OutlastError):
    """These events cannot be the journal of any run."""


class StalledError(OutlastError):
    """Workflow code kept the worker's event loop busy for too long. The run is unchanged."""

    def __init__(self, file: str, line: int) -> None:
        super().__init__(file, line)
        self.file = file
        self.line = line

    def __str__(self) -> str:
        return (
            f"the workflow ran for too long without waiting, at {self.file}:{self.line}, and held up every "
            "other run of its worker; end the loop there, or move the work to a `def` activity"
        )


class EffectError(OutlastError):
    """An effect failed. `type` and `message` describe the cause, which was raised elsewhere."""

    _subject = "effect"

    def __init__(self, name: str, failure: Failure, effect: int | None = None) -> None:
        super().__init__(name, failure, effect)
        self.name = name
        self.failure = failure
        self.effect = effect
        self.type = failure.type
        self.message = failure.message

    def __str__(self) -> str:
        return f"{self._subject} {self.name} failed: {self.type}: {self.message}"


class ActivityError(EffectError):
    """An activity failed, and no attempt is left."""

    _subject = "activity"


class DeclaredError:
    """The first base of an error that reaches a workflow as its own class. See `_definitions/raises.py`."""

    __slots__ = ()
    _activity_error: ActivityError
    _lost_fields: dict[str, str]

    def __init_subclass__(cls) -> None:
        """Keeps the user's own `__init_subclass__` from registering or refusing the subclass."""

    def __getattribute__(self, name: str) -> Any:
        """The error's own fields come before those of `ActivityError`."""
        if reason := _slot(self, "_lost_fields", {}).get(name):
            raise AttributeError(f"{type(self).__name__}.{name} stayed in the activity: {reason}")
        try:
            return super().__getattribute__(name)
        except AttributeError:
            if name in (plain := getattr(_slot(self, "_activity_error", None), "__dict__", {})):
                return plain[name]
            raise

    def __str__(self) -> str:
        plain = _slot(self, "_activity_error", None)
        return super().__str__() if plain is None else str(plain.message)


def _slot(error: object, name: str, default: Any) -> Any:
    try:
        return object.__getattribute__(error, name)
    except AttributeError:
        return default


def undeclared(error: E) -> E | ActivityError:
    """The error as it would be without `raises=`. A declared class may give `name` or `type` another use."""
    plain: E | ActivityError = (
        _slot(error, "_activity_error", error) if isinstance(error, DeclaredError) else error
    )
    return plain


class ChildError(EffectError):
    """A child run failed, was cancelled or could not start."""

    _subject = "child"


class SignalError(EffectError):
    """A signal could not be sent: the run is unknown or has ended, or it refuses the payload."""

    _subject = "signal"


class RequestError(EffectError):
    """A request to another run got no reply. `type` is `RequestRefusedError` if that run refused it."""

    _subject = "request"


class SideEffectError(EffectError):
    """The function given to `side_effect` raised, or returned what cannot be stored."""

    _subject = "side effect"


class RunFailedError(OutlastError):
    """The run whose result was awaited ended without one. `type` and `message` say why."""

    _ended = "failed"

    def __init__(self, run_id: str, failure: Failure) -> None:
        super().__init__(run_id, failure)
        self.run_id = run_id
        self.failure = failure
        self.type = failure.type
        self.message = failure.message

    def __str__(self) -> str:
        return f"run {self.run_id} {self._ended}: {self.type}: {self.message}"


class RunCancelledError(RunFailedError):
    """The run was cancelled or terminated."""

    _ended = "was cancelled"


class ReplayDriftError(OutlastError):
    """The code asks for something other than what the journal holds. The run is unchanged."""

    def __init__(self, effect: int, expected: str, asked: str, file: str, line: int) -> None:
        super().__init__(effect, expected, asked, file, line)
        self.effect = effect
        self.expected = expected
        self.asked = asked
        self.file = file
        self.line = line

    def __str__(self) -> str:
        hint = ". If the code iterates a set of strings, set PYTHONHASHSEED=0" * sys.flags.hash_randomization
        return (
            f"drift at effect {self.effect} ({self.file}:{self.line}): the journal expects {self.expected}, "
            f"but the code asked for {self.asked}. Serve the run with the code that wrote its journal, "
            f"or guard the change with outlast.patched(). If the code is unchanged, look for state that "
            f"runs share, such as a global, a mutable default or a cached result, and for a set of "
            f"coroutines or other objects that hash by address{hint}"
        )
