"""What a worker exports. Its versions are fixed, so its series end with the process."""

import functools
from collections.abc import Iterable

from prometheus_client import Counter, Gauge, Histogram

from outlast._code.inspection import Inspection
from outlast._engine import run_warnings
from outlast._model.events import RequestAnswered
from outlast._model.records import RunWarning
from outlast._model.refusals import RequestRefusedError
from outlast._telemetry.process import QUICK_SECONDS, ProcessMetrics
from outlast_worker.telemetry.unlocked import Buckets, Count, UnlockedCounter, UnlockedHistogram

_VERSION = ("workflow", "version")
_OUTCOMES = ("completed", "retried", "failed")
_ANSWERS = ("replied", "refused", "dropped")
_BLOCKED = ("drift", "crashes", "journal", "input", "stalled", "refused", "error", "in_doubt")
_WARNINGS = (*run_warnings.KINDS, "commit_delayed", "worker_error")
_SIZES = (1, 2, 5, 10, 25, 50, 100, 250, 500)
_SLOW = (0.005, 0.025, 0.1, 0.25, 1, 2.5, 10, 30, 60, 300, 1800)


class Metrics:
    def __init__(self) -> None:
        self.process = ProcessMetrics("worker")
        self.registry = self.process.registry
        counter = functools.partial(Counter, namespace="outlast", registry=self.registry)
        histogram = functools.partial(Histogram, namespace="outlast", registry=self.registry)
        hot_counter = functools.partial(UnlockedCounter, self.registry)
        hot_histogram = functools.partial(UnlockedHistogram, self.registry, bounds=_SLOW)

        self.started = hot_counter("outlast_worker_runs_started", "Runs that began to execute.", _VERSION)
        self.ended = hot_counter(
            "outlast_worker_runs_ended", "Runs that a worker ended.", (*_VERSION, "status")
        )
        self.blocked = counter("runs_blocked", "Times a run was blocked, as by drift.", (*_VERSION, "reason"))
        self.long_histories = counter("long_histories", "Histories that passed the warning length.", _VERSION)
        self.warnings = counter("run_warnings", "Warnings about runs that go on.", (*_VERSION, "kind"))
        self.answers = counter(
            "requests_answered",
            "Requests that workflows read: replied, refused, or dropped by continue_as_new.",
            (*_VERSION, "outcome"),
        )
        self.lease_losses = counter("lease_losses", "Runs that were taken over or terminated.", _VERSION)
        self.stalls = counter(
            "event_loop_stalls",
            "Times that code blocked the event loop for a second.",
            ("workflow", "activity"),
        )
        self.snapshots = counter(
            "snapshots", "Snapshots taken, skipped as too large, or unreadable.", (*_VERSION, "outcome")
        )
        self.attempts = hot_counter(
            "outlast_activity_attempts",
            "Attempts at activities: completed, retried, or failed for good.",
            (*_VERSION, "activity", "outcome"),
        )
        self.attempt_seconds = hot_histogram(
            "outlast_activity_duration_seconds", "Time of one attempt.", (*_VERSION, "activity")
        )
        self.timer_lateness = hot_histogram(
            "outlast_timer_lateness_seconds", "From a timer's due time to its firing.", _VERSION
        )
        self.start_lateness = hot_histogram(
            "outlast_start_lateness_seconds", "From when a run could start to when it did.", _VERSION
        )
        self._commit_seconds = histogram(
            "commit_duration_seconds", "One group commit.", buckets=QUICK_SECONDS
        )
        self._commit_sizes = histogram("commit_batch_size", "Runs in one group commit.", buckets=_SIZES)
        self.replays = histogram(
            "replay_duration_seconds", "Replaying a claimed run.", _VERSION, buckets=QUICK_SECONDS
        )
        gauge = functools.partial(Gauge, namespace="outlast", registry=self.registry)
        self.runs_in_memory = gauge(
            "worker_runs", "Runs in memory: active, queueing or lingering.", ("state",)
        )
        self.ready = gauge("worker_ready", "1 while the worker can renew its leases and claim runs.")
        self.abandoned_threads = gauge("abandoned_threads", "Threads that outlive their attempts.")
        self.thread_exhaustions = counter(
            "thread_exhaustions", "Times that a spare thread was needed and none was left."
        )

    def observe_commit(self, seconds: float, size: int) -> None:
        self._commit_seconds.observe(seconds)
        self._commit_sizes.observe(size)


class VersionMetrics:
    """The series of one version. All start at zero, since `rate` cannot see a series' first value."""

    def __init__(self, metrics: Metrics, workflow: str, inspection: Inspection) -> None:
        self._metrics = metrics
        self._labels = labels = (workflow, inspection.hash[:10])
        self._activities: dict[str, tuple[Buckets, dict[str, Count]]] = {}
        self.started = metrics.started.labels(*labels)
        self._long_histories = metrics.long_histories.labels(*labels)
        self.lease_losses = metrics.lease_losses.labels(*labels)
        self.timer_lateness = metrics.timer_lateness.labels(*labels)
        self.start_lateness = metrics.start_lateness.labels(*labels)
        self.replays = metrics.replays.labels(*labels)
        self._warnings = {kind: metrics.warnings.labels(*labels, kind) for kind in _WARNINGS}
        self.run_limit_waits = metrics.warnings.labels(*labels, "run_limit")
        self.ended = {x: metrics.ended.labels(*labels, x) for x in ("completed", "failed", "cancelled")}
        self.blocked = {x: metrics.blocked.labels(*labels, x) for x in _BLOCKED}
        self.snapshots = {x: metrics.snapshots.labels(*labels, x) for x in ("taken", "skipped", "unreadable")}
        self._answers = {x: metrics.answers.labels(*labels, x) for x in _ANSWERS}
        metrics.stalls.labels(workflow, "")
        for activity in inspection.activities:
            self._add(activity)
            metrics.stalls.labels(workflow, activity)

    def count_warnings(self, warnings: Iterable[RunWarning]) -> None:
        for warning in warnings:
            self._warnings[warning.kind].inc()
            if warning.kind == "long_history":
                self._long_histories.inc()

    def count_answers(self, answers: Iterable[RequestAnswered]) -> None:
        for answer in answers:
            is_refusal = answer.failure and answer.failure.type == RequestRefusedError.__name__
            outcome = "refused" if is_refusal else "dropped" if answer.failure else "replied"
            self._answers[outcome].inc()

    def observe_attempt(self, activity: str, outcome: str, seconds: float) -> None:
        durations, outcomes = self._activities.get(activity) or self._add(activity)
        durations.observe(seconds)
        outcomes[outcome].value += 1

    def _add(self, activity: str) -> tuple[Buckets, dict[str, Count]]:
        labels = (*self._labels, activity)
        outcomes = {outcome: self._metrics.attempts.labels(*labels, outcome) for outcome in _OUTCOMES}
        series = self._activities[activity] = self._metrics.attempt_seconds.labels(*labels), outcomes
        return series
