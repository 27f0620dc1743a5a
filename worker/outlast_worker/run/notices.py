"""The warnings that come from the worker and not from the engine: about signals, and a blocked loop."""

from outlast._engine import run_warnings
from outlast._engine.open_effects import OpenEffects
from outlast._model.records import RunWarning
from outlast._model.unread import is_unknown, warning_of
from outlast_store.leases.types import Claim
from outlast_worker.context import WorkerContext
from outlast_worker.run.inbox import InboxCopy

_MOST_PER_COMMIT = 20


class Notices:
    def __init__(self, context: WorkerContext, claim: Claim) -> None:
        self.warned_up_to = claim.detail.warned_up_to if claim.detail else 0
        """See `Detail.warned_up_to`. Every claim reads the same unread signals again."""
        earlier = claim.detail.warnings if claim.detail else ()
        self.stall = next((warning for warning in earlier if warning.kind == "blocked_loop"), None)
        """The last time that the run's code blocked the event loop. It stays on the run."""
        self.lost_cancel = run_warnings.LOST_CANCEL in earlier
        self.shows_error = any(warning.kind == "worker_error" for warning in earlier)
        """An earlier lease left a warning that a commit has to remove, now that the run goes on."""
        self._context = context
        self._claim = claim
        self._version = context.versions[claim.version]

    def find(self, inbox: InboxCopy, open_effects: OpenEffects, ended: bool) -> tuple[list[RunWarning], int]:
        """The warnings to `report` once the next commit is made, and `warned_up_to` after it."""
        patterns, warned_up_to = self._version.signal_patterns, self.warned_up_to
        warnings = [warning_of(signal.name, "refused") for signal in inbox.refused]
        for name, last in inbox.unread().items():
            if not is_unknown(name, patterns):
                warnings += [warning_of(name, "run_ended")] if ended else []
            elif last > self.warned_up_to and not open_effects.waits_for(name):
                warnings.append(warning_of(name, "unknown_name", patterns))
                warned_up_to = max(warned_up_to, last)
        return warnings, warned_up_to

    def report(self, warnings: list[RunWarning]) -> None:
        self._version.metrics.count_warnings(warnings)
        for warning in list(dict.fromkeys(warnings))[:_MOST_PER_COMMIT]:
            run_warnings.log(warning, self._context.log_fields(self._claim))
