"""The metrics that every service exports of its own process."""

import asyncio
import time
from typing import Literal

from prometheus_client import CollectorRegistry, Histogram, Info, ProcessCollector, disable_created_metrics

from outlast._model.release import installed_release

QUICK_SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10)
"""Histogram buckets for operations that should take milliseconds."""

_TICK_SECONDS = 1.0


class ProcessMetrics:
    def __init__(self, component: Literal["api", "worker", "operator"]) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = CollectorRegistry()
        ProcessCollector(namespace="outlast", registry=self.registry)
        build = Info("outlast_build", "What this process is.", registry=self.registry)
        build.info({"component": component, "release": installed_release()})
        self._lag = Histogram(
            "outlast_event_loop_lag_seconds",
            "How late the event loop ran a timer.",
            ["component"],
            buckets=QUICK_SECONDS,
            registry=self.registry,
        ).labels(component)

    async def watch_loop(self) -> None:
        while True:
            asleep = time.monotonic()
            await asyncio.sleep(_TICK_SECONDS)
            self._lag.observe(max(0, time.monotonic() - asleep - _TICK_SECONDS))
