"""The state that the planner's rules edit: a copy of the observed state, for one call of `plan`."""

from collections.abc import Mapping
from datetime import datetime, timedelta
from typing import TypeVar

from outlast_operator.actions import (
    Action,
    Announce,
    CancelRuns,
    OfferRuns,
    Retire,
    RunCanary,
    RunWorkers,
    StartJob,
    key_of,
)
from outlast_operator.formatting import short, span
from outlast_operator.jobs import Job, JobState, Running, for_workflow
from outlast_operator.observed import ActionKey, Desired, Failure, Platform, Stored, StoredVersion, Workers
from outlast_operator.spec import Document, Source
from outlast_operator.status import Cause, Setback, VersionStatus

RETRY_AFTER = timedelta(minutes=2)

UNREGISTERED = Cause(
    reason="WorkersUnregistered",
    message="its workers are ready, but the operator's database does not know them; check that no "
    "OUTLAST_DATABASE_URL or OUTLAST_DATABASE_SCHEMA in the template leads them to another",
    transient=True,
)

_NOT_STORED = StoredVersion(phase="Pending", closed=True)

_Document = TypeVar("_Document", bound=Document)


def amended(document: _Document, **fields: object) -> _Document:
    return document.model_copy(update=fields)


def worth_retrying(cause: Cause, failed_at: datetime, now: datetime) -> bool:
    return cause.transient and now - failed_at >= RETRY_AFTER


def deadline_cause(what: str, deadline: timedelta, pods: Workers | Running | None) -> Cause:
    message = f"{what} within rollout.progressDeadline ({span(deadline)})"
    if why := pods and (pods.obstacle.message if pods.obstacle else pods.waits_for):
        message += f": {why}"
    return Cause(reason="ProgressDeadlineExceeded", message=message, transient=True)


class Version:
    """One hash that the platform or the store knows of."""

    def __init__(self, hash: str, platform: Platform, stored: Stored) -> None:
        record = platform.records.get(hash)
        self.hash = hash
        self.registered = hash in stored.versions
        self.stored = stored.versions.get(hash, _NOT_STORED)
        self.workers: Workers | None = platform.workers.get(hash)
        self.source: Source | None = record.spec.source if record else None
        """None if the version has no WorkflowVersion, and so no source to start workers from."""
        self.status = record.status if record else VersionStatus()
        self.run: RunWorkers | None = None
        """None leaves its workers as they are."""
        self.canary_workers: Workers | None = platform.canaries.get(hash)
        self.staged: Source | None = None
        """In a staged roll, the source that its canary workers should run."""
        self.run_canary: RunCanary | None = None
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
        return bool(self.workers and self.source and self.registered and self.workers.runs(self.source))

    @property
    def has_worker(self) -> bool:
        return self.workers is not None and self.workers.serving > 0


class Draft:
    def __init__(
        self,
        desired: Desired,
        platform: Platform,
        stored: Stored,
        failures: Mapping[ActionKey, Failure],
        now: datetime,
    ) -> None:
        self.desired = desired
        self.spec = desired.spec
        self.platform = platform
        self.stored = stored
        self.failures = failures
        self.now = now
        hashes = sorted({*platform.records, *platform.workers, *platform.canaries, *stored.versions})
        self.versions = {hash: Version(hash, platform, stored) for hash in hashes}
        self.status = platform.status
        self.route = stored.route
        self.schedules = stored.schedules
        self.target: Version | None = None
        """The version that the spec asks for, once that is known and unless it failed."""
        self.progress = ""
        """What the rollout waits for."""
        self.obstacles: list[Cause] = []
        """What keeps the rollout's pods from starting."""
        self.postponed: list[Action] = []
        """Failed actions that the rules have planned around."""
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

    def is_held(self, action: Action) -> bool:
        failure = self.failures.get(key_of(action))
        return failure is not None and failure.held

    def refusal_of(self, action: Action) -> Cause | None:
        """Why the platform has just rejected the action, with any count of replicas, if it has."""
        wanted = key_of(action)[:-1]
        refusals = (each for key, each in self.failures.items() if key[:-1] == wanted and each.refused)
        return next((each.cause for each in refusals if each.held), None)

    def result_of(self, job: Job) -> JobState | None:
        """The job's result. Until it has one, this returns None, and the plan starts or keeps the job."""
        state = self.platform.jobs.get(job.key) or self.refusal_of(StartJob(job))
        if state is not None and not isinstance(state, Running):
            return for_workflow(state, self.desired.workflow)
        if state is not None and self.too_late(state.since):
            return self.deadline_cause(f"the job {job.key} did not end", state)
        if state is not None and state.obstacle is not None:
            self.obstacles.append(state.obstacle.about(f"the job {job.key}"))
        self.jobs[job.key] = job
        return None

    def start_failure(
        self, who: str, workers: Workers | None, run: RunWorkers | RunCanary, since: datetime
    ) -> Cause | None:
        """Why workers that were asked for at `since` are given up on, or None while they may yet start."""
        own = workers if workers is not None and workers.source == run.source.digest else None
        if cause := (own and own.failure) or self.refusal_of(run):
            return cause
        if self.too_late(since):
            return self.deadline_cause(f"{who} did not become ready", own)
        return None

    def too_late(self, since: datetime) -> bool:
        return self.now - since >= self.spec.rollout.progress_deadline

    def deadline_cause(self, what: str, pods: Workers | Running | None) -> Cause:
        return deadline_cause(what, self.spec.rollout.progress_deadline, pods)

    def set_back(self, cause: Cause) -> None:
        generation, spec = self.desired.generation, self.desired.spec_digest
        self.amend(setback=Setback(generation=generation, spec=spec, cause=cause, at=self.now))

    def give_up(self, cause: Cause) -> None:
        """Fails the rollout of this generation of the spec."""
        if self.target is not None and self.target.hash != self.route.current:
            self.target.amend(cause=cause)
        self.target = None
        self.set_back(cause)
        self.announce(cause.reason, cause.message, warning=True)
