"""Values from outside that the workflow's types do not take. Such a value never ends a run."""

from outlast._engine.failures import failure_of
from outlast._values.codec import CodecError

_REASON_LENGTH = 500


class SignalRefused(Exception):
    """The awaited signal's type refuses the payload. Nothing was journaled, and the wait is still open."""

    def __init__(self, name: str, reason: str) -> None:
        super().__init__(name)
        self.name = name
        self.reason = reason
        """It may quote the payload, so it is shown on the run and never logged."""


def reason_of(error: BaseException) -> str:
    """Why a type refused a value, whatever its validator raised."""
    failure = failure_of(error, causes=0)
    reason = failure.message if isinstance(error, CodecError) else f"{failure.type}: {failure.message}"
    return reason[:_REASON_LENGTH]
