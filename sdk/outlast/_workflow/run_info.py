"""A workflow's view of its own run: `info`, `patched`, `phase` and a logger."""

import json
import logging
from collections.abc import MutableMapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from outlast._engine.execution import current_execution, running_execution
from outlast._engine.run_warnings import log_fields
from outlast._model.events import PatchMarked, PhaseReached, to_datetime
from outlast._model.limits import HISTORY_WARNING_BYTES, HISTORY_WARNING_EVENTS
from outlast._model.names import checked_name
from outlast._values.later_fields import omitting_empty


@dataclass(frozen=True)
class RunInfo:
    """`version`, `started_at`, `effects` and `history_bytes` are those of this generation."""

    run_id: str
    workflow: str
    version: str
    generation: int
    started_at: datetime
    effects: int
    history_bytes: int = 0
    metadata: dict[str, Any] = field(default_factory=dict, hash=False)
    """As given at the start of the run, or of its topmost ancestor."""

    _serialize = omitting_empty("history_bytes", "metadata")

    @property
    def should_continue_as_new(self) -> bool:
        """The history is getting long."""
        return 2 * self.effects >= HISTORY_WARNING_EVENTS or self.history_bytes >= HISTORY_WARNING_BYTES


def info() -> RunInfo:
    execution = current_execution("info()")
    run = execution.started
    effects = execution.next_id - run.first_id
    size = execution.size if execution.rules.bounds_memory else 0
    at, metadata = to_datetime(run.at), json.loads(bytes(run.metadata))
    return RunInfo(run.run_id, run.workflow, run.version, run.generation, at, effects, size, metadata)


def in_workflow() -> bool:
    """Whether the caller is workflow code. It is false in an activity. It can be called anywhere."""
    return running_execution() is not None


def replaying() -> bool:
    """Whether the caller is workflow code that has run before, or whose run is leaving memory.

    It is for log filters and adapters, and can be called anywhere. A workflow must not ask for other
    effects because of it.
    """
    execution = running_execution()
    return execution is not None and (execution.replaying or execution.rehearsing or execution.loop.halted)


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
        return not replaying() and self.logger.isEnabledFor(level)

    def process(self, msg: Any, kwargs: MutableMapping[str, Any]) -> tuple[Any, MutableMapping[str, Any]]:
        if (execution := running_execution()) is not None:
            kwargs["extra"] = log_fields(execution.started) | dict(kwargs.get("extra") or {})
        return msg, kwargs


logger = _ReplaySafeLogger(logging.getLogger("outlast.workflow"))
