"""The state that the planner's rules edit: a copy of the observed state, for one call of `plan`."""

from datetime import datetime, timedelta
from typing import TypeVar

from outlast_operator.actions import Announce, CancelRuns, OfferRuns, Retire, RunWorkers
from outlast_operator.formatting import short, span
from outlast_operator.jobs import Job, JobState, Running
from outlast_operator.observed import Desired, Platform, Stored, StoredVersion, Workers
from outlast_operator.spec import Document, Source
from outlast_operator.status import Cause, Setback, VersionStatus

RETRY_AFTER = timedelta(minutes=2)

_UNREGISTERED = StoredVersion(phase="Pending", closed=True)

_Document = TypeVar("_Document", bound=Document)


def amended(document: _Document, **fields: object) -> _Document:
    return document.model_copy(update=fields)


def worth_retrying(cause: Cause, failed_at: datetime, now: datetime) -> bool:
    return cause.transient and now - failed_at >= RETRY_AFTER


class Version:
    """One hash that the platform or the store knows of."""

    def __init__(self, hash: str, platform: Platform, stored: Stored) -> None:
        record = platform.records.get(hash)
        self.hash = hash
        self.registered = hash in stored.versions
        self.stored = stored.versions.get(hash, _UNREGISTERED)
        self.workers: Workers | None = platform.workers.get(hash)
        self.source: Source | None = record.spec.source if record else None
        """None if the version has no WorkflowVersion, and so no source to start workers from."""
        self.status = record.status if record else VersionStatus()
        self.run: RunWorkers | None = None
        """None leaves its workers as they are."""
        self.gone = False
        """The version is closed, and needs no workers unless the spec returns to it."""
        self.pruned = False

    def __str__(self) -> str:
        return f"version {short(self.hash)}"

    def amend(self, **fields: object) -> None:
        self.status = amended(self.status, **fields)

    @property
    def ready(self) -> bool:
        """Whether its workers all run the desired source, and one of them can take runs."""
        workers = self.workers
        return (
            workers is not None
            and self.source is not None
            and self.registered
            and workers.source == self.source.digest
            and workers.ready > 0
            and workers.outdated == 0
        )


class Draft:
    def __init__(self, desired: Desired, platform: Platform, stored: Stored, now: datetime) -> None:
        self.desired = desired
        self.spec = desired.spec
        self.platform = platform
        self.stored = stored
        self.now = now
        hashes = sorted({*platform.records, *platform.workers, *stored.versions})
        self.versions = {hash: Version(hash, platform, stored) for hash in hashes}
        self.status = platform.status
        self.route = stored.route
        self.schedules = stored.schedules
        self.target: Version | None = None
        """The version that the spec asks for, once that is known and unless it failed."""
        self.progress = ""
        """What the rollout waits for."""
        self.jobs: dict[str, Job] = {}
        self.drains: list[OfferRuns | CancelRuns | Retire] = []
        self.announcements: list[Announce] = []
        self.released = False

    def amend(self, **fields: object) -> None:
        self.status = amended(self.status, **fields)

    def announce(self, reason: str, message: str, *, warning: bool = False) -> None:
        self.announcements.append(Announce(reason, message, warning))

    def routes_to(self, version: Version) -> bool:
        return version.hash in (self.route.current, self.route.canary)

    def result_of(self, job: Job) -> JobState | None:
        """The job's result. Until it has one, this returns None, and the plan starts or keeps the job."""
        state = self.platform.jobs.get(job.key)
        if state is not None and not isinstance(state, Running):
            return state
        if state is not None and self.too_late(state.since):
            return self.deadline_cause(f"the job {job.key} did not end")
        self.jobs[job.key] = job
        return None

    def too_late(self, since: datetime) -> bool:
        return self.now - since >= self.spec.rollout.progress_deadline

    def deadline_cause(self, what: str) -> Cause:
        message = f"{what} within rollout.progressDeadline ({span(self.spec.rollout.progress_deadline)})"
        return Cause(reason="ProgressDeadlineExceeded", message=message, transient=True)

    def give_up(self, cause: Cause) -> None:
        """Fails the rollout of this generation of the spec."""
        if self.target is not None and self.target.hash != self.route.current:
            self.target.amend(cause=cause)
        self.target = None
        self.amend(setback=Setback(generation=self.desired.generation, cause=cause, at=self.now))
        self.announce(cause.reason, cause.message, warning=True)
