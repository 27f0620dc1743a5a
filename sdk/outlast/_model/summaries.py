"""Records about many runs at once. A field may be added with a default, and nothing else may change."""

from datetime import datetime

import msgspec


class FailureGroup(msgspec.Struct, frozen=True, kw_only=True):
    """The failed runs of one workflow that share a cause: one type of error, raised at one place.

    The message and the place are those of `example`, the newest of the runs.
    """

    workflow: str
    type: str
    count: int
    cause: str
    """Lists these runs, as the filter `cause`. A parent that failed with its child has the same."""
    message: str
    file: str | None = None
    line: int | None = None
    function: str | None = None
    code: str | None = None
    """The text of the line that raised."""
    first_at: datetime
    last_at: datetime
    versions: list[str]
    """Newest first."""
    example: str


class StatusCounts(msgspec.Struct, frozen=True):
    """Runs by status. Counting stopped early for the statuses in `at_least`."""

    runs: dict[str, int]
    at_least: list[str] = []


class ChildCounts(StatusCounts, frozen=True, kw_only=True):
    parent: str


class TimelineStep(msgspec.Struct, frozen=True):
    """The stored runs that started or ended in the step that begins `at`."""

    at: datetime
    started: int = 0
    completed: int = 0
    failed: int = 0
    cancelled: int = 0


class Timeline(msgspec.Struct, frozen=True):
    step_seconds: int
    items: list[TimelineStep]
