"""Request counts and durations. Labels hold a route's template, never what a caller wrote."""

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram

from outlast._telemetry.process import QUICK_SECONDS
from outlast_api.capacity import Capacity

_METHODS = frozenset({"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS"})


class HttpMetrics:
    def __init__(self, registry: CollectorRegistry, long_polls: Capacity) -> None:
        self._requests = Counter(
            "outlast_http_requests", "Requests answered.", ["method", "route", "status"], registry=registry
        )
        self._seconds = Histogram(
            "outlast_http_request_duration_seconds",
            "Time to answer a request, less the time that it chose to wait for a run.",
            ["method", "route"],
            buckets=QUICK_SECONDS,
            registry=registry,
        )
        waiting = Gauge(
            "outlast_http_waits", "Requests that are waiting for a run to end.", registry=registry
        )
        waiting.set_function(lambda: long_polls.used)
        self._series: dict[tuple[str, str, int], tuple[Counter, Histogram]] = {}

    def observe(self, method: str, route: str, status: int, seconds: float) -> None:
        key = (method if method in _METHODS else "other", route, status)
        if (series := self._series.get(key)) is None:
            series = self._series[key] = self._requests.labels(*key), self._seconds.labels(*key[:2])
        series[0].inc()
        series[1].observe(seconds)
