"""The demo's current state. The scenario updates it, and the display shows it."""

from dataclasses import dataclass, field

from outlast._model.records import Run
from outlast_operator.status import VersionStatus


@dataclass(frozen=True)
class VersionState:
    label: str
    hash: str
    status: VersionStatus
    pids: list[int]
    runs: list[Run]

    def count(self, status: str) -> int:
        return sum(run.status == status for run in self.runs)

    @property
    def workers(self) -> str:
        if self.pids:
            return f"pid {self.pids[0]}"
        if self.status.parked:
            return "none (parked)"
        return "starting" if self.status.replicas else "none"


@dataclass
class DemoState:
    versions: dict[str, VersionState] = field(default_factory=dict)
    """By label, in the order of their deploys."""
    events: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Check:
    claim: str
    found: int
    expected: int

    @property
    def passed(self) -> bool:
        return self.found == self.expected
