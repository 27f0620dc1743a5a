"""What a worker exports. Its versions are fixed, so its series end with the process."""

import functools

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

_VERSION = ("workflow", "version")
_QUICK = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10)
_SIZES = (1, 2, 5, 10, 25, 50, 100, 250, 500)
_SLOW = (0.005, 0.025, 0.1, 0.25, 1, 2.5, 10, 30, 60, 300, 1800)


class Metrics:
    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        counter = functools.partial(Counter, namespace="outlast", registry=self.registry)
        histogram = functools.partial(Histogram, namespace="outlast", registry=self.registry)

        self.started = counter("runs_started", "Runs that began to execute.", _VERSION)
        self.ended = counter("runs_ended", "Runs that a worker ended.", (*_VERSION, "status"))
        self.blocked = counter("runs_blocked", "Times a run was blocked, as by drift.", (*_VERSION, "reason"))
        self.long_histories = counter("long_histories", "Histories that passed the warning length.", _VERSION)
        self.lease_losses = counter("lease_losses", "Runs that were taken over or terminated.", _VERSION)
        self.snapshots = counter(
            "snapshots", "Snapshots taken, skipped as too large, or unreadable.", (*_VERSION, "outcome")
        )
        self.attempts = histogram(
            "activity_attempt_seconds",
            "Attempts at activities: completed, retried, or failed for good.",
            (*_VERSION, "activity", "outcome"),
            buckets=_SLOW,
        )
        self.timer_lateness = histogram(
            "timer_lateness_seconds", "From a timer's due time to its firing.", _VERSION, buckets=_SLOW
        )
        self.start_lateness = histogram(
            "start_lateness_seconds", "From when a run could start to when it did.", _VERSION, buckets=_SLOW
        )
        self._commit_seconds = histogram("commit_seconds", "One group commit.", buckets=_QUICK)
        self._commit_sizes = histogram("commit_batch_size", "Runs in one group commit.", buckets=_SIZES)
        self.replays = histogram("replay_seconds", "Replaying a claimed run.", _VERSION, buckets=_QUICK)
        self.loop_lag = histogram(
            "event_loop_lag_seconds", "How late the event loop ran a timer.", buckets=_QUICK
        )
        self.held = Gauge(
            "outlast_worker_runs", "Runs in memory: active, or lingering.", ("state",), registry=self.registry
        )

    def observe_commit(self, seconds: float, size: int) -> None:
        self._commit_seconds.observe(seconds)
        self._commit_sizes.observe(size)


class VersionMetrics:
    """The series of one version, looked up once."""

    def __init__(self, metrics: Metrics, workflow: str, hash: str) -> None:
        labels = (workflow, hash[:10])
        self.started = metrics.started.labels(*labels)
        self.long_histories = metrics.long_histories.labels(*labels)
        self.lease_losses = metrics.lease_losses.labels(*labels)
        self.timer_lateness = metrics.timer_lateness.labels(*labels)
        self.start_lateness = metrics.start_lateness.labels(*labels)
        self.replays = metrics.replays.labels(*labels)
        self.ended = {x: metrics.ended.labels(*labels, x) for x in ("completed", "failed", "cancelled")}
        self.blocked = {x: metrics.blocked.labels(*labels, x) for x in ("drift", "crashes", "journal")}
        self.snapshots = {x: metrics.snapshots.labels(*labels, x) for x in ("taken", "skipped", "unreadable")}
        self.attempts = functools.cache(functools.partial(metrics.attempts.labels, *labels))
