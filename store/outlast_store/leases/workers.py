"""The workers that are alive."""

from collections.abc import Sequence
from weakref import WeakSet

import msgspec

from outlast_store.leases.session import Session
from outlast_store.postgres.database import Database
from outlast_store.postgres.notifications import Notifications

_LIVE = """
    select key, host, pid from outlast.workers w
    where expires_at > outlast.clock() and exists (
        select from outlast.versions v
        where v.key = any(w.versions)
            and v.workflow = coalesce($1, v.workflow) and v.hash = coalesce($2, v.hash))
    order by key
"""


class WorkerView(msgspec.Struct, frozen=True):
    key: int
    host: str
    pid: int


class Workers:
    def __init__(self, database: Database, notifications: Notifications) -> None:
        self._database = database
        self._notifications = notifications
        self._sessions: WeakSet[Session] = WeakSet()

    async def join(self, versions: Sequence[int], lease: float = 15) -> Session:
        """Announces a worker with a fresh identity, and offers it the blocked runs of its versions."""
        session = await Session.join(self._database, self._notifications, versions, lease)
        self._sessions.add(session)
        names = await self._database.fetch(
            "select workflow from outlast.versions where key = any($1)", versions
        )
        self._notifications.send("versions", (row[0] for row in names))
        return session

    async def live(self, workflow: str | None = None, hash: str | None = None) -> list[WorkerView]:
        return [WorkerView(*row) for row in await self._database.fetch(_LIVE, workflow, hash)]

    async def expire(self, key: int) -> None:
        """Frees the leases of a worker that is known to have died, without waiting for them to expire."""
        self._notifications.send(
            "work", await self._database.value("select outlast.remove_worker($1, crashed => true)", key)
        )

    async def close(self) -> None:
        for session in list(self._sessions):
            await session.close()
