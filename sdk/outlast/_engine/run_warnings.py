"""What is probably wrong with a run that has not failed.

Warnings are not journaled: a replay finds the same ones again, and does not log them a second time. No
message quotes a payload or an error's text, since messages go to the log.
"""

import inspect
import logging
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from outlast._engine.call_sites import raising_site, shown, waiting_site
from outlast._engine.open_effects import OpenEffects
from outlast._engine.tasks import Task
from outlast._model import events as e
from outlast._model.errors import EffectError
from outlast._model.limits import HISTORY_BYTES, HISTORY_EVENTS, HISTORY_WARNING_BYTES, HISTORY_WARNING_EVENTS
from outlast._model.records import RunWarning
from outlast._model.unread import WARNING_KINDS

logger = logging.getLogger("outlast.workflow")

KINDS = (
    "unawaited_error",
    "unawaited_child",
    "forgotten_wait",
    "stuck",
    "ignored_cancel",
    "lost_cancel",
    "queueing",
    "dropped_work",
    "not_undone",
    "long_history",
    "left_over_steps",
    "unanswered_request",
    "changed_answer",
    "stayed_on_version",
    *WARNING_KINDS.values(),
)
LOST_CANCEL = RunWarning(
    "lost_cancel", "the workflow called continue_as_new() after a cancel, which was lost; cancel it again"
)
"""No replay of a later generation finds it, so drivers keep it on the run."""
_MOST = 10


class Warnings:
    def __init__(self) -> None:
        self.ever = False
        """Whether there has been any. Most runs have none, and this is the cheapest way to ask."""
        self._found: dict[str, tuple[RunWarning, Callable[[], bool]]] = {}
        self._logged: set[str] = set()
        self._untaken: list[RunWarning] = []

    def __bool__(self) -> bool:
        return bool(self._found or self._untaken)

    def add(self, kind: str, message: str, applies: Callable[[], bool] = lambda: True) -> None:
        """The warning stands for as long as it `applies`. One message is kept once."""
        self.ever = True
        if len(self._found) >= _MOST:
            self._drop_outdated()
        known = self._found.get(message)
        if (len(self._found) < _MOST or known) and not (known and known[1]()):
            self._found[message] = RunWarning(kind, message), applies

    def of_error(self, error: BaseException, is_unseen: Callable[[], bool]) -> None:
        what = type(error).__name__ + (f" of {error.name}" if isinstance(error, EffectError) else "")
        where = f" at {shown(site)}" if (site := raising_site(error)) else ""
        message = f"a background task failed with {what}{where}, and nothing has awaited it"
        self.add("unawaited_error", message, is_unseen)

    def of_being_stuck(self, main: Task[None], applies: Callable[[], bool]) -> None:
        where = shown(waiting_site(main.get_coro()))
        message = (
            f"only a cancel can wake the run: it waits at {where}, with no timer, signal or activity open"
        )
        self.add("stuck", message, applies)

    def of_ignored_cancel(
        self, cancel: e.CancelRequested, takes_cancel: bool, applies: Callable[[], bool]
    ) -> None:
        what = "its timeout" if cancel.timed_out else "a cancel"
        cure = (
            "cancel it to end it"
            if takes_cancel
            else "no further cancel reaches it, so terminate it to end it"
        )
        self.add("ignored_cancel", f"the workflow caught {what} and waits on; {cure}", applies)

    def of_lost_cancel(self) -> None:
        self.add(LOST_CANCEL.kind, LOST_CANCEL.message)

    def of_unanswered_request(self, channel: str, applies: Callable[[], bool]) -> None:
        message = (
            f"the inbox loop went on without answering a request on {channel!r}, so its caller still waits; "
            "call message.reply() or message.refuse()"
        )
        self.add("unanswered_request", message, applies)

    def of_changed_answer(self, channel: str) -> None:
        message = f"after the retry, a request on {channel!r} got another answer; its caller keeps the first"
        self.add("changed_answer", message)

    def of_long_history(self) -> None:
        self.add(
            "long_history",
            f"the history has passed {HISTORY_WARNING_EVENTS:,} events or {HISTORY_WARNING_BYTES >> 20} MiB, "
            f"and fails the run at {HISTORY_EVENTS:,} or {HISTORY_BYTES >> 20} MiB; call continue_as_new()",
        )

    def of_dropped_work(
        self, open_effects: OpenEffects, tasks: Iterable[Task[Any]], ending: e.Ending
    ) -> None:
        ended = "returned" if isinstance(ending, e.RunCompleted) else "ended"
        dropped = [entry.request.name for entry in open_effects.by_id.values() if entry.activity]
        dropped += [f"the task from {shown(task.site)}" for task in tasks if _is_unstarted(task)]
        if dropped:
            names = _some_of(dropped)
            self.add("dropped_work", f"the workflow {ended} without awaiting {names}, which may not have run")

    def of_overlooked_steps(self, names: Iterable[str]) -> None:
        message = (
            f"a saga failed before it read the result of {_some_of(names)}, which took effect and may have "
            "no compensation; register it in the task that calls the step"
        )
        self.add("not_undone", message)

    def of_compensations_without_saga(self, names: Iterable[str]) -> None:
        message = (
            f"the compensation {_some_of(names)} never ran, as it was registered outside any saga; "
            "use `async with outlast.saga()`, or call outlast.compensate_all()"
        )
        self.add("not_undone", message)

    def of_compensations_beside_saga(self, names: Iterable[str], applies: Callable[[], bool]) -> None:
        message = (
            f"a saga failed without running the compensation {_some_of(names)}, which was registered "
            "meanwhile by a task from outside it; start that task inside the saga's block, or call "
            "outlast.compensate_all() after it"
        )
        self.add("not_undone", message, applies)

    def current(self) -> tuple[RunWarning, ...]:
        self._drop_outdated()
        return tuple(warning for warning, _ in self._found.values())

    def log_new(self, run: e.RunStarted, replaying: bool) -> None:
        """Call it when the workflow waits. An error that it has handled by then is no longer a warning."""
        for warning in self.current():
            if warning.message not in self._logged:
                self._logged.add(warning.message)
                if not replaying:
                    self._untaken.append(warning)
                    log(warning, log_fields(run))

    def take_new(self) -> list[RunWarning]:
        """Those that were logged since the last call, for a driver to count."""
        new, self._untaken = self._untaken, []
        return new

    def _drop_outdated(self) -> None:
        self._found = {key: found for key, found in self._found.items() if found[1]()}


def _some_of(names: Iterable[str]) -> str:
    return ", ".join(list(dict.fromkeys(names))[:3])


def _is_unstarted(task: Task[Any]) -> bool:
    coroutine = task.get_coro()
    unstarted = (
        inspect.iscoroutine(coroutine) and inspect.getcoroutinestate(coroutine) == inspect.CORO_CREATED
    )
    return unstarted and not task.cancelling()


def log(warning: RunWarning, fields: Mapping[str, object]) -> None:
    logger.warning("%s", warning.message, extra=fields)


def log_fields(run: e.RunStarted) -> dict[str, object]:
    return {"run": run.run_id, "workflow": run.workflow, "version": run.version[:10]}
