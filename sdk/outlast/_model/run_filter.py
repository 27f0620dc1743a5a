"""Which runs a caller asks for."""

from collections.abc import Mapping, Sequence
from datetime import date, timedelta
from typing import Literal, TypeAlias, TypedDict, TypeVar

from outlast._model.status import Status

T = TypeVar("T")

Either: TypeAlias = T | Sequence[T] | None
"""One value, or a list of which any will do."""

Moment: TypeAlias = date | timedelta | float | str
"""A date, a timestamp, or a duration back from now. One without a zone is in UTC."""

Order: TypeAlias = Literal["started", "ended"]


class FailureFilter(TypedDict, total=False):
    workflow: Either[str]
    deployed_as: Either[str]
    """Runs on this workflow's versions, including the children that it starts by reference."""
    since: Moment | None
    until: Moment | None
    """These two bound the end of an ended run, and the start of an open one."""


class RunFilter(FailureFilter, total=False):
    status: Either[Status]
    version: Either[str]
    parent: Either[str]
    metadata: Mapping[str, str | Sequence[str]] | None
    error: Either[str]
    """The type of a failed run's error, or of one of its causes."""
    cause: Either[str]
    """The `cause` of a `FailureGroup`."""
    id_prefix: Either[str]
    top_level: bool | None
    """Only runs that have no parent."""
    started_since: Moment | None
    started_until: Moment | None
    order: Order | None
    """With `ended`, only ended runs, the latest end first."""
