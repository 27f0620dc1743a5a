"""Figures read from Postgres. One replica exports them, so that summing over replicas counts each once."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime

from prometheus_client import CollectorRegistry
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from outlast._records import OPEN_STATUSES, VersionView, WorkflowView
from outlast._refusals import UnavailableError
from outlast_store import Store

logger = logging.getLogger(__name__)

_DUTY = "database-metrics"
_DUTY_SECONDS = 15.0
_RENEW_SECONDS = 5.0
_FRESH_SECONDS = 1.0
_READ_SECONDS = 5.0
_HAND_OVER_SECONDS = 1.0
_VERSION_LABEL_LENGTH = 10


def _age(since: datetime | None) -> float:
    return max((datetime.now(UTC) - since).total_seconds(), 0) if since else 0


_OF_A_VERSION: Sequence[tuple[str, str, Callable[[VersionView], float]]] = (
    ("outlast_backlog_runs", "Runs that are due and that no worker has taken.", lambda v: v.runnable),
    (
        "outlast_backlog_age_seconds",
        "How long the backlog's oldest run has been due.",
        lambda v: _age(v.runnable_since),
    ),
    (
        "outlast_runs_without_worker",
        "Open runs whose version no live worker has loaded, those of parked versions included.",
        lambda v: 0 if v.replicas else v.open_runs,
    ),
    (
        "outlast_oldest_open_run_age_seconds",
        "Age of the oldest open run.",
        lambda v: _age(v.oldest_run_created_at),
    ),
    ("outlast_version_workers", "Live workers that have loaded the version.", lambda v: v.replicas),
)


class DatabaseMetrics(Collector):
    def __init__(self, registry: CollectorRegistry, store: Store) -> None:
        self._store = store
        self._on_duty_until = 0.0
        self._read_at = -_FRESH_SECONDS
        self._reading = asyncio.Lock()
        self._families: list[GaugeMetricFamily] = []
        registry.register(self)

    async def run(self) -> None:
        """Holds the duty, or waits for its holder to go."""
        while True:
            asked_at = time.monotonic()
            try:
                held = await self._store.duties.hold(_DUTY, _DUTY_SECONDS)
            except UnavailableError as error:
                logger.warning("Cannot renew the duty to export database metrics: %s", error)
            else:
                self._on_duty_until = asked_at + _DUTY_SECONDS if held else 0.0
            await asyncio.sleep(_RENEW_SECONDS)

    async def hand_over(self) -> None:
        """Lets another replica take the duty at once."""
        with suppress(UnavailableError, TimeoutError):
            async with asyncio.timeout(_HAND_OVER_SECONDS):
                await self._store.duties.hold(_DUTY, 0)

    async def refresh(self) -> None:
        """Called by a scrape. While Postgres is away the figures are absent, not stale."""
        async with self._reading:
            if time.monotonic() >= self._on_duty_until:
                self._families = []
            elif time.monotonic() - self._read_at >= _FRESH_SECONDS:
                self._families = await self._read()
                self._read_at = time.monotonic()

    def collect(self) -> list[GaugeMetricFamily]:
        return self._families

    async def _read(self) -> list[GaugeMetricFamily]:
        try:
            async with asyncio.timeout(_READ_SECONDS):
                workflows = await self._store.figures.workflows()
                vacuum_lag = await self._store.figures.vacuum_lag()
        except (UnavailableError, TimeoutError):
            return []
        lag = GaugeMetricFamily(
            "outlast_vacuum_lag_transactions",
            "Age of the oldest transaction that holds vacuum back.",
            vacuum_lag,
        )
        return [*_version_families(workflows), lag]


def _version_families(workflows: Sequence[WorkflowView]) -> Iterator[GaugeMetricFamily]:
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
    for name, meaning, figure in _OF_A_VERSION:
        family = GaugeMetricFamily(name, meaning, labels=labels)
        for values, version in versions:
            family.add_metric(values, figure(version))
        yield family
