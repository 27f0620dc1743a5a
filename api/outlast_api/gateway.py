"""The state that all requests share: the store, the access policy, capacity limits and metrics."""

from typing import TYPE_CHECKING

from outlast._model.limits import (
    BODY_BYTES_IN_FLIGHT,
    CONCURRENT_IMPORTS,
    CONCURRENT_SNAPSHOTS,
    SNAPSHOT_BYTES_IN_FLIGHT,
)
from outlast._telemetry.process import ProcessMetrics
from outlast_api.access.policies import access_for
from outlast_api.capacity import Capacity
from outlast_api.long_poll import LongPolls
from outlast_api.settings import Settings
from outlast_api.telemetry.database_metrics import DatabaseMetrics
from outlast_api.telemetry.http_metrics import HttpMetrics
from outlast_store import Store

if TYPE_CHECKING:
    from opentelemetry.trace import Tracer


class Gateway:
    def __init__(self, store: Store, settings: Settings) -> None:
        self.store = store
        self.settings = settings
        self.access = access_for(settings)
        self.long_polls = LongPolls(settings.max_waits)
        self.body_bytes = Capacity(
            max(BODY_BYTES_IN_FLIGHT, 2 * settings.max_body_bytes),
            "the gateway holds too many request bodies",
        )
        self.snapshots = Capacity(CONCURRENT_SNAPSHOTS, "the gateway is building too many snapshots")
        self.snapshot_bytes = Capacity(
            SNAPSHOT_BYTES_IN_FLIGHT, "the gateway holds too many bytes of snapshots, exports and imports"
        )
        self.large_bodies = Capacity(CONCURRENT_IMPORTS, "the gateway is busy with other imports")
        self.tracer: Tracer | None = None
        self.process_metrics = ProcessMetrics("api")
        self.registry = self.process_metrics.registry
        self.http_metrics = HttpMetrics(self.registry, self.long_polls.slots)
        self.database_metrics = DatabaseMetrics(self.registry, store)
