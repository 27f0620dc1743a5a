"""What all the runs of one worker share."""

import asyncio
from dataclasses import dataclass, field

from outlast_store.leases.session import Session
from outlast_store.leases.types import Claim
from outlast_worker.clock import DatabaseClock
from outlast_worker.quarantine import Quarantine
from outlast_worker.settings import Settings
from outlast_worker.slots import Slots
from outlast_worker.telemetry.traces import Traces
from outlast_worker.versions import Version


@dataclass
class WorkerContext:
    settings: Settings
    session: Session
    versions: dict[int, Version]
    slots: Slots
    traces: Traces
    clock: DatabaseClock = field(default_factory=DatabaseClock)
    quarantine: Quarantine = field(default_factory=Quarantine)
    lingering: set[object] = field(default_factory=set)
    """The runs that only wait in memory. They do not count against `Settings.concurrency`."""
    has_room: asyncio.Event = field(default_factory=asyncio.Event)

    def log_fields(self, claim: Claim) -> dict[str, object]:
        """The `extra` of a log record."""
        return {
            "run": claim.id,
            "workflow": claim.workflow,
            "version": self.versions[claim.version].hash[:10],
        }
