"""What all the runs of one worker share."""

import asyncio
import functools
from dataclasses import dataclass, field

from prometheus_client import Counter

from outlast._attempts.keyed_results import KeyedResults
from outlast_store.leases.session import Session
from outlast_store.leases.types import Claim
from outlast_worker.backoff import with_backoff
from outlast_worker.clock import DatabaseClock
from outlast_worker.quarantine import Quarantine
from outlast_worker.room import Room
from outlast_worker.settings import Settings
from outlast_worker.slots import WorkerSlots
from outlast_worker.telemetry.traces import Traces
from outlast_worker.versions import Version


@dataclass
class WorkerContext:
    settings: Settings
    session: Session
    versions: dict[int, Version]
    slots: WorkerSlots
    traces: Traces
    stalls: Counter
    clock: DatabaseClock = field(default_factory=DatabaseClock)
    quarantine: Quarantine = field(default_factory=Quarantine)
    lingering: set[object] = field(default_factory=set)
    """The runs that only wait in memory. They do not count against `Settings.concurrency`."""
    errors: dict[int, tuple[int, int]] = field(default_factory=dict)
    """By run key: the journal's length at the last unexpected error, and how many errors there were at it."""
    has_room: asyncio.Event = field(default_factory=asyncio.Event)
    loop: asyncio.AbstractEventLoop = field(default_factory=asyncio.get_running_loop)
    """Asking asyncio for it costs a system call on Python 3.11."""

    @functools.cached_property
    def keyed_results(self) -> KeyedResults:
        return KeyedResults(lambda name, key: with_backoff(lambda: self.session.recall(name, key)))

    @functools.cached_property
    def room(self) -> Room:
        return Room(self.settings, self.has_room.set)

    def log_fields(self, claim: Claim) -> dict[str, object]:
        """The `extra` of a log record."""
        return {
            "run": claim.id,
            "workflow": claim.workflow,
            "version": self.versions[claim.version].hash[:10],
        }
