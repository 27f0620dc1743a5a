"""What a client needs from the gateway or from the database."""

import time
from collections.abc import Sequence
from typing import Literal, Protocol, TypeAlias, TypedDict

from outlast._model.checkpoint import Checkpoint
from outlast._model.events import Event
from outlast._model.records import Action, KeptSignal, Page, Review, ReviewStatus, Run, WorkflowView
from outlast._model.refusals import RefusedError, UnavailableError
from outlast._model.requests import (
    Export,
    Import,
    PendingRequest,
    RequestResult,
    RetryRequest,
    RunRequest,
    Signal,
    SignalReceipt,
    Start,
)
from outlast._model.run_filter import FailureFilter, RunFilter
from outlast._model.summaries import FailureGroup
from outlast._snapshot.document import Snapshot

StartOutcome: TypeAlias = tuple[Run, bool]
"""The run, and whether this call created it."""


class ReviewFilter(TypedDict, total=False):
    status: ReviewStatus
    workflow: str | None
    run_id: str | None


def check_reply(asked: object, answered: object) -> None:
    """Refuses a reply about something else than was asked, such as another run's id."""
    if answered != asked:
        # The reply is not quoted, since it may be another customer's.
        raise UnavailableError(
            f"the reply to a call about {asked!r} was meant for another call; "
            "check any proxy, cache or pooler on the way"
        )


def checked_run(id: str | None, run: Run) -> Run:
    """`id` is None for a start that leaves the choice to the store."""
    if id is not None:
        check_reply(id, run.id)
    return run


def seconds_on(backend: "Backend") -> float:
    """The clock that a caller's timeouts are read from. A simulation has its own `monotonic`."""
    own = getattr(type(backend), "monotonic", None)
    return time.monotonic() if own is None else float(own(backend))


class Backend(Protocol):
    """Every call raises a `RefusedError` when it is refused. A wait may return before the run ends."""

    async def start(self, request: Start, wait: float = 0) -> StartOutcome: ...

    async def start_many(self, requests: Sequence[Start]) -> list[StartOutcome | RefusedError]: ...

    async def run(self, id: str, wait: float = 0) -> Run: ...

    async def runs(self, where: RunFilter, limit: int, cursor: str | None) -> Page[Run]: ...

    async def failures(self, where: FailureFilter, limit: int, cursor: str | None) -> Page[FailureGroup]: ...

    async def erase(self, id: str, revision: int | None, dry_run: bool) -> Run: ...

    async def events(
        self, id: str, generation: int | None, limit: int, cursor: str | None
    ) -> Page[Event]: ...

    async def actions(self, id: str) -> list[Action]: ...

    async def snapshot(self, id: str) -> Snapshot: ...

    async def export(self, id: str) -> Export: ...

    async def import_run(self, request: Import) -> StartOutcome: ...

    async def signal(self, id: str, signal: Signal, revision: int | None) -> SignalReceipt: ...

    async def request(
        self, id: str, name: str, request: RunRequest, key: str, wait: float
    ) -> RequestResult | PendingRequest: ...

    async def answer(
        self, id: str, name: str, ticket: str, wait: float
    ) -> RequestResult | PendingRequest: ...

    async def unread_signals(self, id: str, limit: int, cursor: str | None) -> Page[KeptSignal]: ...

    async def stop(
        self, id: str, how: Literal["cancel", "terminate"], reason: str, revision: int | None
    ) -> Run: ...

    async def step(
        self, id: str, how: Literal["pause", "resume"], checkpoint: Checkpoint | None, revision: int | None
    ) -> Run: ...

    async def retry(self, id: str, request: RetryRequest, revision: int | None) -> Run: ...

    async def reviews(self, where: ReviewFilter, limit: int, cursor: str | None) -> Page[Review]: ...

    async def decide(
        self, id: str, review: int, approved: bool, reason: str, revision: int | None
    ) -> Review: ...

    async def workflows(self) -> list[WorkflowView]: ...

    async def workflow(self, name: str) -> WorkflowView: ...

    async def close(self) -> None: ...
