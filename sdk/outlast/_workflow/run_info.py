"""A workflow's view of its own run: `info`, `patched`, `phase` and a logger."""

import logging
from collections.abc import MutableMapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

from outlast._engine.execution import current_execution, running_execution
from outlast._model.events import PatchMarked, PhaseReached, to_datetime
from outlast._model.limits import HISTORY_WARNING_EVENTS
from outlast._model.names import checked_name


@dataclass(frozen=True)
class RunInfo:
    """`version`, `started_at` and `effects` are those of this generation."""

    run_id: str
    workflow: str
    version: str
    generation: int
    started_at: datetime
    effects: int

    @property
    def should_continue_as_new(self) -> bool:
        """The history is getting long."""
        return 2 * self.effects >= HISTORY_WARNING_EVENTS


def info() -> RunInfo:
    execution = current_execution("info()")
    run = execution.started
    effects = execution.next_id - run.first_id
    return RunInfo(run.run_id, run.workflow, run.version, run.generation, to_datetime(run.at), effects)


def patched(name: str) -> bool:
    """True, unless this run passed this point before the code had the call.

    The first answer for a name holds for the rest of the generation.
    """
    execution = current_execution("patched()")
    if name not in execution.patches:
        marker = PatchMarked(execution.new_id(), checked_name(name, "a patch's name"), "")
        execution.patches[name] = not execution.replaying or execution.recorded() == marker
        if execution.patches[name]:
            execution.mark(marker)
    return execution.patches[name]


def phase(name: str) -> None:
    """Marks the end of a phase. The checkpoint policy `after_each_phase` pauses the run here."""
    execution = current_execution("phase()")
    execution.mark(PhaseReached(execution.new_id(), checked_name(name, "a phase's name"), ""))


class _ReplaySafeLogger(logging.LoggerAdapter[logging.Logger]):
    """Silent during replay, and names the run in every record."""

    def isEnabledFor(self, level: int) -> bool:
        execution = running_execution()
        silent = execution is not None and (execution.replaying or execution.loop.halted)
        return not silent and self.logger.isEnabledFor(level)

    def process(self, msg: Any, kwargs: MutableMapping[str, Any]) -> tuple[Any, MutableMapping[str, Any]]:
        if (execution := running_execution()) is not None:
            run = execution.started
            names = {"run": run.run_id, "workflow": run.workflow, "version": run.version[:10]}
            kwargs["extra"] = names | dict(kwargs.get("extra") or {})
        return msg, kwargs


logger = _ReplaySafeLogger(logging.getLogger("outlast.workflow"))
