"""What the attempts of all of a worker's runs share: slots and threads."""

import logging
import time

from outlast._attempts.slots import Limits, Slots
from outlast._attempts.threads import Threads
from outlast._definitions.activity import ActivityDefinition
from outlast_worker.telemetry.metrics import Metrics

logger = logging.getLogger(__name__)

_SECONDS_BETWEEN_REPORTS = 60


class WorkerSlots:
    """Time in a queue counts against an activity's deadline, and not against its timeout."""

    def __init__(self, threads: int, metrics: Metrics) -> None:
        self.threads = Threads(threads, self._report_exhaustion)
        self._limits = Limits()
        self._metrics = metrics
        self._next_report = 0.0
        metrics.abandoned_threads.set_function(lambda: len(self.threads.abandoned))

    def needed_by(self, activity: ActivityDefinition) -> list[Slots]:
        """In the order to take them in, so that a call which waits for its limit holds no thread."""
        needed = [limit] if (limit := self._limits.of(activity)) else []
        return needed if activity.is_async else [*needed, self.threads]

    def _report_exhaustion(self) -> None:
        self._metrics.thread_exhaustions.inc()
        if time.monotonic() >= self._next_report:
            self._next_report = time.monotonic() + _SECONDS_BETWEEN_REPORTS
            logger.error(
                "out of spare threads: %d still run although their attempts were given up, so other `def` "
                "activities must wait; give their blocking calls timeouts, or call outlast.heartbeat()",
                len(self.threads.abandoned),
            )
