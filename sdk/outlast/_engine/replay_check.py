"""Whether code fits a journal. Nothing here can execute an effect: the engine only compares."""

from collections.abc import Mapping, Sequence
from typing import Any

from pydantic import BaseModel, ConfigDict

from outlast._definitions.workflow import WorkflowDefinition
from outlast._engine.execution import Execution
from outlast._model.errors import JournalError, ReplayDriftError, StalledError
from outlast._model.events import Event


class Misfit(BaseModel):
    """Why one run cannot go on with this code."""

    model_config = ConfigDict(frozen=True)

    run: str
    message: str
    """It names no run and no argument, so that runs which drift at the same line can be grouped by it."""
    file: str | None = None
    line: int | None = None
    expected: str | None = None
    asked: str | None = None

    def __str__(self) -> str:
        detail = f": the journal expects {self.expected}, but the code asked for {self.asked}"
        return f"run {self.run!r}: {self.message}{detail if self.expected else ''}"


class ReplayReport(BaseModel):
    """The JSON of `outlast replay --json`."""

    model_config = ConfigDict(frozen=True)

    replayed: int
    misfits: tuple[Misfit, ...]


class ReplayReports(BaseModel):
    """The JSON of `outlast replay --json --of`."""

    model_config = ConfigDict(frozen=True)

    by_workflow: dict[str, ReplayReport]


def find_misfit(
    workflows: Mapping[str | None, WorkflowDefinition[..., Any]],
    entry: str | None,
    run: str,
    journal: Sequence[Event],
) -> Misfit | None:
    """`entry` is the run's workflow: None for the code's own, or one that it starts by reference."""
    if entry not in workflows:
        return Misfit(run=run, message=f"the code has no workflow {entry!r}")
    try:
        with Execution(workflows[entry]) as execution:
            execution.replay(journal)
    except ReplayDriftError as drift:
        return Misfit(
            run=run,
            message=f"drift at {drift.file}:{drift.line}",
            file=drift.file,
            line=drift.line,
            expected=drift.expected,
            asked=drift.asked,
        )
    except StalledError as stall:
        return Misfit(run=run, message=str(stall), file=stall.file, line=stall.line)
    except JournalError as error:
        return Misfit(run=run, message=str(error))
    return None
