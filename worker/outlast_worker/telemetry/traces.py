"""The tracing hooks of a leased run. These do nothing; `spans.py` has the versions that export spans."""

from contextlib import AbstractContextManager, nullcontext

from outlast._model import events as e
from outlast._workflow.attempt import Attempt
from outlast_store.leases.types import Claim

_NOTHING = nullcontext()


class RunTrace:
    exports = False

    def __init__(self, traceparent: str | None) -> None:
        self.traceparent = traceparent
        """The parent span of the run's children."""

    def attempting(self, attempt: Attempt) -> AbstractContextManager[object]:
        return _NOTHING

    def attempted(self, outcome: str, failure: e.Failure | None) -> None:
        """Called inside `attempting`."""

    def ended(self, ending: e.Ending) -> None:
        """Called once the ending is committed."""


class Traces:
    def of(self, claim: Claim, version: str, began: int) -> RunTrace:
        """`began` is when the claimed generation started."""
        return RunTrace(claim.trace)
