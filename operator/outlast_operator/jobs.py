"""One-off commands that run user code outside the operator's process, and their results.

An applier runs `outlast <job.arguments(workflow)>` on `job.source`; `job_output.py` reads what it prints.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple, TypeAlias

from outlast._definitions.schedule import Schedule
from outlast_operator.formatting import short, slug
from outlast_operator.spec import Source
from outlast_operator.status import Cause

ENVIRONMENT = {"OUTLAST_RELEASED_HASH": "1"}
"""For an inspect job. An image of release 0.1.0 ignores a variable, where it would refuse an option."""


@dataclass(frozen=True)
class InspectJob:
    """Finds the content hash and runs the determinism check. Needs no database."""

    source: Source

    @property
    def key(self) -> str:
        return f"inspect-{self.source.digest[:10]}"

    def arguments(self, workflow: str) -> list[str]:
        return [
            "inspect",
            *["--all"] * bool(self.source.workflow_set),
            "--json",
            "--",
            self.source.entrypoint,
        ]


@dataclass(frozen=True)
class ReplayJob:
    """The replay gate: replays a sample of a version's open runs. Only reads the database."""

    source: Source
    hash: str
    sample: int

    @property
    def key(self) -> str:
        return f"replay-{self.source.digest[:10]}"

    def arguments(self, workflow: str) -> list[str]:
        if self.source.workflow_set:
            return ReplaySetJob(self.source, (Sample(workflow, self.hash, self.sample),)).arguments(workflow)
        runs = [f"--name={workflow}", f"--version={self.hash}", f"--sample={self.sample}"]
        return ["replay", "--json", *runs, "--", self.source.entrypoint]


class Sample(NamedTuple):
    workflow: str
    hash: str
    size: int


@dataclass(frozen=True)
class ReplaySetJob:
    """The replay gate for several workflows of a set, in one process."""

    source: Source
    samples: tuple[Sample, ...]

    @property
    def key(self) -> str:
        return f"replay-{short(self.source.digest)}"

    def arguments(self, workflow: str) -> list[str]:
        runs = (f"--of={each.workflow}={each.hash}:{each.size}" for each in self.samples)
        return ["replay", "--json", *runs, "--", self.source.entrypoint]


Job: TypeAlias = InspectJob | ReplayJob | ReplaySetJob


@dataclass(frozen=True)
class Running:
    since: datetime
    obstacle: Cause | None = None
    """What keeps its pod from starting, although waiting may cure it: a node may yet be added."""
    waits_for: str = ""
    """What its pod waits for, where that is no fault: an init container may just be slow."""


@dataclass(frozen=True)
class Inspected:
    hash: str
    pinned_image: str | None = None
    """The image by digest, where it has one that can be pulled."""
    schedules: tuple[Schedule, ...] = ()
    release: str = ""
    released_hash: str | None = None
    """The hash that release 0.1.0 gives the same source."""


@dataclass(frozen=True)
class Replayed:
    """Every run of the sample replayed without drift."""


@dataclass(frozen=True)
class InspectedSet:
    """What an inspect job found in a set's source, by each workflow's name in the code."""

    workflows: Mapping[str, Inspected | Cause]
    pinned_image: str | None
    release: str


@dataclass(frozen=True)
class ReplayedSet:
    workflows: Mapping[str, Replayed | Cause]


JobState: TypeAlias = Running | Inspected | Replayed | InspectedSet | ReplayedSet | Cause


def for_workflow(state: JobState, workflow: str) -> JobState:
    """One workflow's part of the result of a job on a set's source."""
    if not isinstance(state, InspectedSet | ReplayedSet):
        return state
    by_slug = (each for name, each in state.workflows.items() if slug(name) == workflow)
    missing = Cause(reason="LoadFailed", message=f"the source has no workflow {workflow!r}")
    return state.workflows.get(workflow) or next(by_slug, missing)
