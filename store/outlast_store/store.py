"""The store's parts, put together over one small pool of connections."""

from typing import Self

from outlast_store.changes import Changes
from outlast_store.control import Control
from outlast_store.database import DEADLINE_SECONDS, DEFAULT_SCHEMA, Database
from outlast_store.definitions import Definitions
from outlast_store.duties import Duties
from outlast_store.figures import Figures
from outlast_store.following import Following
from outlast_store.hints import Hints
from outlast_store.migration import check_schema
from outlast_store.moves import Moves
from outlast_store.retention import Retention
from outlast_store.reviews import Reviews
from outlast_store.rollouts import Rollouts
from outlast_store.runs import Runs
from outlast_store.schedules import Schedules
from outlast_store.signals import Signals
from outlast_store.starts import Starts
from outlast_store.transfers import Transfers
from outlast_store.versions import Versions
from outlast_store.workers import Workers


class Store:
    """Opens at most `connections` connections as it needs them, and one more to listen for hints.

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
        self.hints = hints = Hints(database)
        self.changes = Changes(database, hints)
        self.versions = Versions(database, hints)
        self.definitions = Definitions(database, self.versions)
        self.workers = Workers(database, hints)
        self.figures = Figures(database)
        self.runs = Runs(database, hints)
        self.following = Following(database)
        self.signals = Signals(database, hints)
        self.starts = Starts(database, hints, self.runs, self.signals, self.versions)
        self.transfers = Transfers(database, self.runs, self.starts)
        self.control = Control(self.changes, self.versions)
        self.moves = Moves(self.changes, self.versions)
        self.rollouts = Rollouts(database, hints)
        self.reviews = Reviews(self.changes)
        self.schedules = Schedules(database, hints, self.starts)
        self.retention = Retention(database)
        self.duties = Duties(database)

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
        for part in (self.workers, self.starts, self.signals, self.hints, self.runs, self.database):
            await part.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *exception: object) -> None:
        await self.close()
