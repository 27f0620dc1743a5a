"""What is known of a workflow without running it: the JSON of `outlast inspect --json`."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

from outlast._definitions.schedule import Schedule
from outlast._model.records import HashedUnit

Severity = Literal["error", "warning"]
JsonSchema = dict[str, Any]


class _Document(BaseModel):
    # Unknown fields are ignored: an operator reads what a newer image wrote.
    model_config = ConfigDict(frozen=True)


class Finding(_Document):
    """One place where workflow code may not replay alike."""

    severity: Severity
    kind: str
    file: str
    line: int
    message: str
    replacement: str
    path: tuple[str, ...]
    """The calls that lead there, the workflow first."""

    def __str__(self) -> str:
        return (
            f"{self.file}:{self.line}: {self.severity}: {self.message} [{self.kind}]\n"
            f"    path: {' -> '.join(self.path)}\n"
            f"    instead: {self.replacement}"
        )


class Covered(_Document):
    """A function, class or value that the hash covers."""

    name: str
    kind: str
    """`workflow`, `activity`, `function`, `class`, `constant`, or `environment` for a value from outside."""
    file: str
    line: int
    digest: str
    path: tuple[str, ...]
    """The names that lead there, the workflow first."""

    def to_unit(self) -> HashedUnit:
        return HashedUnit(**self.model_dump(exclude={"path"}))


class OutlineNode(_Document):
    id: str
    type: str
    description: str = ""


class OutlineEdge(_Document):
    source: str
    handle: str
    target: str | None = None
    """None where the run ends."""


class Outline(_Document):
    """What it takes to draw a graph."""

    start: str
    nodes: tuple[OutlineNode, ...]
    edges: tuple[OutlineEdge, ...]


class Inspection(_Document):
    """One version of a workflow."""

    workflow: str
    hash: str
    entrypoint: str
    """A TARGET that loads this workflow alone."""
    input_schema: JsonSchema | None = None
    """None where the workflow takes no input."""
    input_required: bool = False
    output_schema: JsonSchema = {}
    signals: dict[str, JsonSchema] = {}
    """A name that is missing here takes any payload."""
    signal_patterns: tuple[str, ...] | None = None
    """Globs of all the signal names that it waits for. None where an earlier release inspected it."""
    channels: tuple[str, ...] | None = None
    """The names that its inbox loops read, with `*` for computed ones. None from an earlier release."""
    activities: tuple[str, ...] = ()
    children: tuple[str, ...] = ()
    findings: tuple[Finding, ...] = ()
    timeout: float | None = None
    max_concurrent_runs: int | None = None
    schedules: tuple[Schedule, ...] = ()
    graph: Outline | None = None
    """None for a workflow in Python."""
    covers: tuple[Covered, ...] = ()
    """`outlast inspect` prints it only with `--explain`."""
    released_hash: str | None = None
    """The hash that release 0.1.0 gives the same source, if that was asked for."""
    release: str = ""
    """The release of Outlast that inspected it. Release 0.1.0 does not report it."""

    @property
    def errors(self) -> tuple[Finding, ...]:
        """The findings that keep this version from being served."""
        return tuple(finding for finding in self.findings if finding.severity == "error")


class Inspections(_Document):
    """The JSON of `outlast inspect --all --json`."""

    workflows: tuple[Inspection, ...]


class LoadFailure(_Document):
    """Why a TARGET gave no workflow to inspect."""

    kind: Literal["target", "import", "settings"]
    message: str
    """The whole cause, the place included."""
    file: str | None = None
    line: int | None = None
    traceback: str | None = None


class NotInspected(_Document):
    """The JSON of `outlast inspect --json` when the TARGET does not load."""

    error: LoadFailure
