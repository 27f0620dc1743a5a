"""Metrics read from Postgres. Only an elected leader exports them, so a sum over replicas is right."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from typing import get_args

from prometheus_client import CollectorRegistry, Gauge
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from outlast._model.records import VersionView, WorkflowView
from outlast._model.refusals import UnavailableError
from outlast._model.status import OPEN_STATUSES, EndStatus
from outlast_store import Store
from outlast_store.health.metrics import SchemaMetrics, read_schema_metrics

logger = logging.getLogger(__name__)

_ELECTION = "database-metrics"
_LEASE_SECONDS = 15.0
_RENEW_SECONDS = 5.0
_FRESH_SECONDS = 1.0
_READ_SECONDS = 5.0
_RESIGN_SECONDS = 1.0
_VERSION_LABEL_LENGTH = 10


def _age(since: datetime | None, now: datetime) -> float:
    return max((now - since).total_seconds(), 0) if since else 0


_VERSION_GAUGES: Sequence[tuple[str, str, Callable[[VersionView, datetime], float]]] = (
    ("outlast_backlog_runs", "Runs that are due and that no worker has taken.", lambda v, _: v.runnable),
    (
        "outlast_backlog_age_seconds",
        "How long the backlog's oldest run has been due.",
        lambda v, now: _age(v.runnable_since, now),
    ),
    ("outlast_leased_runs", "Runs leased to a worker, live or dead.", lambda v, _: v.leased),
    (
        "outlast_runs_without_worker",
        "Open runs whose version no live worker has loaded, those of parked versions included.",
        lambda v, _: 0 if v.replicas else v.open_runs,
    ),
    (
        "outlast_oldest_open_run_age_seconds",
        "Age of the oldest open run.",
        lambda v, now: _age(v.oldest_run_created_at, now),
    ),
    ("outlast_version_workers", "Live workers that have loaded the version.", lambda v, _: v.replicas),
)


class DatabaseMetrics(Collector):
    def __init__(self, registry: CollectorRegistry, store: Store) -> None:
        self._store = store
        self._leader_until = 0.0
        self._read_at = -_FRESH_SECONDS
        self._reading = asyncio.Lock()
        self._families: list[Metric] = []
        self._up = Gauge("outlast_database_up", "1 while this gateway reaches Postgres.", registry=registry)
        self._up.set(1)
        registry.register(self)

    async def run(self) -> None:
        """Leader election: keeps trying to acquire the leader's lease, and renews it once it has it."""
        while True:
            asked_at = time.monotonic()
            try:
                is_leader = await self._store.elections.hold(_ELECTION, _LEASE_SECONDS)
            except UnavailableError as error:
                logger.warning("Cannot renew the leader lease for database metrics: %s", error)
                self._up.set(0)
            else:
                self._up.set(1)
                self._leader_until = asked_at + _LEASE_SECONDS if is_leader else 0.0
            await asyncio.sleep(_RENEW_SECONDS)

    async def resign(self) -> None:
        """Gives up the leader's lease, so that another replica can take over at once."""
        with suppress(UnavailableError, TimeoutError):
            async with asyncio.timeout(_RESIGN_SECONDS):
                await self._store.elections.hold(_ELECTION, 0)

    async def refresh(self) -> None:
        """Called by a scrape. While Postgres is unreachable the metrics are absent, not stale."""
        async with self._reading:
            if time.monotonic() >= self._leader_until:
                self._families = []
            elif time.monotonic() - self._read_at >= _FRESH_SECONDS:
                self._families = await self._read()
                self._read_at = time.monotonic()

    def collect(self) -> list[Metric]:
        return self._families

    async def _read(self) -> list[Metric]:
        try:
            async with asyncio.timeout(_READ_SECONDS):
                workflows = await self._store.stats.workflows()
                vacuum_lag = await self._store.stats.vacuum_lag()
                metrics = await read_schema_metrics(self._store.database)
        except (UnavailableError, TimeoutError):
            return []
        lag = GaugeMetricFamily(
            "outlast_vacuum_lag_transactions",
            "Age of the oldest transaction that holds vacuum back.",
            vacuum_lag,
        )
        size = GaugeMetricFamily("outlast_database_size_bytes", "Outlast's tables and indexes.", metrics.size)
        return [
            *_workflow_families(workflows, metrics),
            *_version_families(workflows, metrics.now),
            *_request_families(workflows, metrics),
            lag,
            size,
        ]


def _workflow_families(workflows: Sequence[WorkflowView], metrics: SchemaMetrics) -> Iterator[Metric]:
    """These have no `version` label: a version retires as its last run ends, so no scrape would count that
    run.
    """
    started = CounterMetricFamily("outlast_runs_started", "Runs that were accepted.", labels=["workflow"])
    ended = CounterMetricFamily("outlast_runs_ended", "Runs that ended.", labels=["workflow", "status"])
    for name in (workflow.name for workflow in workflows):
        started.add_metric([name], metrics.totals.get((name, "started"), 0))
        for status in get_args(EndStatus):
            ended.add_metric([name, status], metrics.totals.get((name, status), 0))
    yield from (started, ended)


def _request_families(workflows: Sequence[WorkflowView], metrics: SchemaMetrics) -> Iterator[Metric]:
    waiting = GaugeMetricFamily(
        "outlast_open_requests", "Requests that open runs have not answered.", labels=["workflow"]
    )
    age = GaugeMetricFamily(
        "outlast_oldest_open_request_age_seconds", "Age of the oldest of those.", labels=["workflow"]
    )
    for name in (workflow.name for workflow in workflows):
        count, oldest = metrics.requests.get(name, (0, None))
        waiting.add_metric([name], count)
        age.add_metric([name], _age(oldest, metrics.now))
    yield from (waiting, age)


def _version_families(workflows: Sequence[WorkflowView], now: datetime) -> Iterator[Metric]:
    labels = ["workflow", "version"]
    versions = [
        ([workflow.name, version.hash[:_VERSION_LABEL_LENGTH]], version)
        for workflow in workflows
        for version in workflow.versions
        if version.phase != "Retired"
    ]
    open_runs = GaugeMetricFamily(
        "outlast_open_runs", "Runs that have not ended.", labels=[*labels, "status"]
    )
    phases = GaugeMetricFamily("outlast_version_phase", "1 for a version's phase.", labels=[*labels, "phase"])
    for values, version in versions:
        phases.add_metric([*values, version.phase], 1)
        for status in OPEN_STATUSES:
            open_runs.add_metric([*values, status], version.runs.get(status, 0))
    yield from (open_runs, phases)
    for name, meaning, value_of in _VERSION_GAUGES:
        family = GaugeMetricFamily(name, meaning, labels=labels)
        for values, version in versions:
            family.add_metric(values, value_of(version, now))
        yield family
