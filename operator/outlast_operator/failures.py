"""The actions of one workflow that have failed, and when each may be tried again."""

from collections.abc import Collection
from dataclasses import replace

from outlast._model.errors import OutlastError
from outlast_operator.applier import ActionRefusedError
from outlast_operator.backoff import Backoff
from outlast_operator.observed import ActionKey, Failure
from outlast_operator.status import Cause

_FIRST_SECONDS = 0.5
_AFTER_REFUSAL_SECONDS = 5
_MOST_SECONDS = 30
_MESSAGE_CHARACTERS = 600


class Failures:
    def __init__(self) -> None:
        self._failed: dict[ActionKey, tuple[Failure, Backoff]] = {}

    def observe(self, just_failed: Collection[ActionKey]) -> dict[ActionKey, Failure]:
        return {
            key: replace(failure, held=key in just_failed or backoff.remaining > 0)
            for key, (failure, backoff) in self._failed.items()
        }

    def record(self, key: ActionKey, error: Exception) -> None:
        backoff = self._failed[key][1] if key in self._failed else Backoff(_FIRST_SECONDS, _MOST_SECONDS)
        if refused := isinstance(error, ActionRefusedError):
            cause = error.cause
        else:
            message = f"{key.action} failed: {error if isinstance(error, OutlastError) else repr(error)}"
            cause = Cause(reason="ActionFailed", message=message[:_MESSAGE_CHARACTERS], transient=True)
        backoff.fail(at_least=_AFTER_REFUSAL_SECONDS if refused else 0)
        self._failed[key] = Failure(cause, refused, backoff.failures), backoff

    def forget(self, keys: Collection[ActionKey]) -> None:
        for key in keys:
            self._failed.pop(key, None)

    def forget_refusals(self) -> None:
        self.forget([key for key, (failure, _) in self._failed.items() if failure.refused])

    def next_try(self) -> float | None:
        """In seconds."""
        return min((backoff.remaining for _, backoff in self._failed.values()), default=None)
