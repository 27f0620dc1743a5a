"""The warnings on a leased run: which of them its next commit stores, and which are logged and counted.

Some come from the engine. The worker adds those about signals, queueing and a blocked loop.
"""

from typing import NamedTuple

import msgspec

from outlast._engine import run_warnings
from outlast._engine.execution import Execution
from outlast._engine.open_effects import OpenEffects
from outlast._model import events as e
from outlast._model.records import RunWarning
from outlast._model.unread import is_unknown, warning_of
from outlast_store.leases.types import Claim, Detail
from outlast_worker.context import WorkerContext
from outlast_worker.run.detail import detail_of
from outlast_worker.run.inbox import InboxCopy
from outlast_worker.run.queueing import Queueing

_MOST_PER_COMMIT = 20


class Shown(NamedTuple):
    """What one commit shows on the run."""

    detail: Detail | None
    new: list[RunWarning]
    warned_up_to: int
    queued: RunWarning | None


class Notices:
    def __init__(self, context: WorkerContext, claim: Claim, queueing: Queueing, handed_over: bool) -> None:
        self._context = context
        self._claim = claim
        self._queueing = queueing
        self._warned_up_to = 0
        """See `Detail.warned_up_to`. Every claim reads the same unread signals again."""
        self._stall: RunWarning | None = None
        """The last time that the run's code blocked the event loop. It stays on the run."""
        self._lost_cancel = False
        self._shows_error = False
        """An earlier lease left a warning that a commit has to remove, now that the run goes on."""
        self._stored = handed_over
        """Postgres may hold warnings for the run."""
        if (earlier := claim.detail) is not None:
            self._warned_up_to = earlier.warned_up_to
            self._stall = next((x for x in earlier.warnings if x.kind == "blocked_loop"), None)
            self._lost_cancel = run_warnings.LOST_CANCEL in earlier.warnings
            self._shows_error = any(x.kind == "worker_error" for x in earlier.warnings)
            self._stored |= bool(earlier.warnings)
        self._ever = self._stored or self._warned_up_to > 0

    def note_stall(self, warning: RunWarning) -> None:
        self._stall, self._ever = warning, True

    def are_quiet(self, execution: Execution, inbox: InboxCopy) -> bool:
        """True if a running run has nothing to show, as most never have. False leaves it open."""
        queueing = self._queueing
        return not (
            self._ever or execution.warnings.ever or inbox.had_signals or queueing.warning or queueing.shown
        )

    def need_commit(self, inbox: InboxCopy, open_effects: OpenEffects) -> bool:
        if self._queueing.needs_commit or self._shows_error:
            return True
        return bool(self._of_signals(inbox, open_effects, ended=False)[0])

    def to_show(
        self, execution: Execution, inbox: InboxCopy, running: bool, checkpoint: str | None, release: bool
    ) -> Shown:
        ended = execution.ending is not None and not isinstance(execution.ending, e.RunContinued)
        new, warned_up_to = self._of_signals(inbox, execution.open_effects, ended)
        queued = self._queueing.warning
        more = [run_warnings.LOST_CANCEL] if self._lost_cancel else []
        more += [queued] if queued and not release else []
        # An ending keeps the warnings of the run's last detail, so it must replace any that no longer hold.
        has_warnings = more or execution.warnings or warned_up_to or self._stall or (ended and self._stored)
        detail = None
        if has_warnings or not running or checkpoint is not None:
            detail = detail_of(execution, checkpoint, warned_up_to, self._stall)
            detail = msgspec.structs.replace(detail, warnings=(*detail.warnings, *more))
        return Shown(detail, new, warned_up_to, queued)

    def committed(self, shown: Shown, execution: Execution) -> None:
        self._context.versions[self._claim.version].metrics.count_warnings(execution.warnings.take_new())
        self.report(shown.new)
        self._warned_up_to, self._shows_error = shown.warned_up_to, False
        self._stored = bool(shown.detail and shown.detail.warnings)
        self._queueing.shown = shown.queued

    def _of_signals(
        self, inbox: InboxCopy, open_effects: OpenEffects, ended: bool
    ) -> tuple[list[RunWarning], int]:
        """The warnings to `report` once the next commit is made, and `warned_up_to` after it."""
        patterns, warned_up_to = (
            self._context.versions[self._claim.version].signal_patterns,
            self._warned_up_to,
        )
        warnings = [warning_of(signal.name, "refused") for signal in inbox.refused]
        for name, last in inbox.unread().items():
            if not is_unknown(name, patterns):
                warnings += [warning_of(name, "run_ended")] if ended else []
            elif last > self._warned_up_to and not open_effects.waits_for(name):
                warnings.append(warning_of(name, "unknown_name", patterns))
                warned_up_to = max(warned_up_to, last)
        return warnings, warned_up_to

    def report(self, warnings: list[RunWarning]) -> None:
        self._context.versions[self._claim.version].metrics.count_warnings(warnings)
        for warning in list(dict.fromkeys(warnings))[:_MOST_PER_COMMIT]:
            run_warnings.log(warning, self._context.log_fields(self._claim))
