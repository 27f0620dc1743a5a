"""The store's parts, put together over one small pool of connections."""

from typing import Self

from outlast_store.background.election import Elections
from outlast_store.background.retention import Retention
from outlast_store.background.schedules import Schedules
from outlast_store.leases.workers import Workers
from outlast_store.postgres.database import DEADLINE_SECONDS, DEFAULT_SCHEMA, Database
from outlast_store.postgres.migration import check_schema
from outlast_store.postgres.notifications import Notifications
from outlast_store.rollouts.decisions import Rollouts
from outlast_store.rollouts.moves import Moves
from outlast_store.rollouts.shares import Shares
from outlast_store.rollouts.states import RolloutStates
from outlast_store.runs.counts import Counts
from outlast_store.runs.erase import Erasure
from outlast_store.runs.failures import Failures
from outlast_store.runs.import_export import ImportExport
from outlast_store.runs.read import Runs
from outlast_store.runs.requests import Requests
from outlast_store.runs.reviews import Reviews
from outlast_store.runs.signal import Signals
from outlast_store.runs.start import Starts
from outlast_store.runs.steer import Steering
from outlast_store.runs.transaction import RunTransactions
from outlast_store.runs.watch import Watches
from outlast_store.versions.assignments import Assignments
from outlast_store.versions.contents import Contents
from outlast_store.versions.definitions import Definitions
from outlast_store.versions.registry import Versions
from outlast_store.versions.sources import Sources
from outlast_store.versions.stats import Stats


class Store:
    """Opens at most `connections` connections as it needs them, and one more to listen for notifications.

    A call that Postgres has not answered within `deadline` seconds raises `UnavailableError`.
    """

    def __init__(
        self,
        url: str,
        schema: str = DEFAULT_SCHEMA,
        connections: int = 4,
        *,
        deadline: float = DEADLINE_SECONDS,
    ) -> None:
        self.database = database = Database(url, schema, connections, deadline)
        self.notifications = notifications = Notifications(database)
        self.transactions = RunTransactions(database, notifications)
        self.versions = Versions(database, notifications)
        self.contents = Contents(database)
        self.definitions = Definitions(database, self.versions)
        self.sources = Sources(database)
        self.assignments = Assignments(database, notifications)
        self.workers = Workers(database, notifications)
        self.stats = Stats(database)
        self.runs = Runs(database, notifications)
        self.counts = Counts(database)
        self.failures = Failures(database)
        self.erasure = Erasure(self.transactions)
        self.watches = Watches(database)
        self.signals = Signals(database, notifications)
        self.starts = Starts(database, notifications, self.runs, self.signals, self.versions)
        self.requests = Requests(database, notifications, self.runs, self.starts, self.signals)
        self.import_export = ImportExport(database, self.runs, self.starts, self.contents)
        self.steering = Steering(self.transactions, self.versions)
        self.moves = Moves(self.transactions, self.versions)
        self.rollouts = Rollouts(database, notifications)
        self.rollout_states = RolloutStates(database)
        self.shares = Shares(database, notifications)
        self.reviews = Reviews(self.transactions)
        self.schedules = Schedules(database, notifications, self.starts)
        self.retention = Retention(database)
        self.elections = Elections(database)

    @classmethod
    async def connect(cls, url: str, schema: str = DEFAULT_SCHEMA, connections: int = 4) -> Self:
        """A store that has passed `check`."""
        store = cls(url, schema, connections)
        try:
            await store.check()
        except BaseException:
            await store.close()
            raise
        return store

    async def check(self) -> None:
        """Raises `UnavailableError` unless Postgres answers, and `SchemaError` unless it is migrated."""
        await check_schema(self.database)

    async def close(self) -> None:
        """Ends within seconds, whatever Postgres does. Calls in flight raise `UnavailableError`."""
        for part in (
            self.workers,
            self.starts,
            self.requests,
            self.signals,
            self.notifications,
            self.runs,
            self.database,
        ):
            await part.close()

    def disown(self) -> None:
        """For a forked child: cuts its copy of the store off from the parent's connections."""
        self.database.disown()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.close()
