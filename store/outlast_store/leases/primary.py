"""Keeps a worker from acting on what it remembers, once Postgres may have lost its last commits.

After a failover to a standby that lagged, or a restore, the fence of a commit is not enough: the lease and
the journal's length can both match while the worker holds a signal that no longer exists. So each statement
that relies on a lease runs only on the server that the worker knows, which its start time identifies. On any
other it returns no row, and the worker first finds out whether that server has the same history.
"""

import logging
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import datetime

import asyncpg

from outlast._model.refusals import UnavailableError
from outlast_store.postgres.database import Connection, Database, Row

logger = logging.getLogger(__name__)

_IDENTIFY = """
    select pg_postmaster_start_time() as started, pg_is_in_recovery() as is_standby, {timeline} as timeline,
        (select outlast.to_ms(renewed_at) from outlast.workers where key = $1) as renewed_at,
        array(select (key, workflow, hash)::text from outlast.versions where key = any($2) order by key)
            as versions
"""
_TIMELINE = "case when not pg_is_in_recovery() then left(pg_walfile_name(pg_current_wal_lsn()), 8) end"
# Some hosts withhold the functions on the write-ahead log.
_NO_TIMELINE = (
    asyncpg.FeatureNotSupportedError,
    asyncpg.ObjectNotInPrerequisiteStateError,
    asyncpg.InsufficientPrivilegeError,
    asyncpg.UndefinedFunctionError,
)


class VersionsLostError(UnavailableError):
    """The database no longer has the worker's versions under their keys. Only a new worker can go on."""


@dataclass(frozen=True, slots=True)
class Server:
    started: datetime
    timeline: str | None
    first_lease: int = 0
    """Leases with lower numbers were taken in a history that may be lost."""

    def lease(self, number: int) -> int:
        """The number to send for a lease. That of a void lease matches no run."""
        return number if number >= self.first_lease else -1


class Primary:
    """The server that one session writes to. Any thread may use it."""

    server: Server

    def __init__(self, worker: int, versions: Sequence[int], next_number: Callable[[], int]) -> None:
        self.renewed_at = 0
        """The database's time at the last renewal that it acknowledged."""
        self._worker = worker
        self._version_keys = versions
        self._next_number = next_number
        self._changing = threading.Lock()

    async def meet(self, database: Database) -> None:
        async with database.connection() as connection:
            row = await self._identify(database, connection)
        self.server, self._versions = Server(row["started"], row["timeline"]), row["versions"]

    async def add_versions(self, database: Database, keys: Sequence[int]) -> None:
        """Notes versions that the worker has registered since it joined."""
        self._version_keys = list({*self._version_keys, *keys})
        async with database.connection() as connection:
            row = await self._identify(database, connection)
        self._versions = list({*self._versions, *row["versions"]})

    async def fetch(
        self,
        database: Database,
        query: str,
        arguments: Callable[[Server], Sequence[object]],
        deadline: float | None = None,
    ) -> list[Row]:
        """`query` must do nothing and return no row unless its last parameter is the server's start time."""
        async with database.connection(deadline) as connection:
            while True:
                server = self.server
                if rows := await database.fetch(query, *arguments(server), server.started, on=connection):
                    return rows
                self._follow(server, await self._identify(database, connection))
                if self.server is server:
                    return rows

    async def _identify(self, database: Database, connection: Connection) -> Row:
        arguments = (self._worker, self._version_keys)
        try:
            (row,) = await database.fetch(_IDENTIFY.format(timeline=_TIMELINE), *arguments, on=connection)
        except _NO_TIMELINE:
            (row,) = await database.fetch(_IDENTIFY.format(timeline="null"), *arguments, on=connection)
        if row["is_standby"]:
            raise UnavailableError("Postgres is read-only: it is a standby, or is failing over")
        return row

    def _follow(self, known: Server, row: Row) -> None:
        with self._changing:
            if self.server is not known or row["started"] == known.started:
                return
            if not set(self._versions) <= set(row["versions"]):
                raise VersionsLostError("Postgres has gone back to before this worker registered its code")
            first_lease, renewed_at = known.first_lease, row["renewed_at"] or 0
            if row["timeline"] != known.timeline or renewed_at < self.renewed_at:
                logger.warning("Postgres has failed over or was restored; every run is loaded again")
                first_lease, self.renewed_at = self._next_number(), renewed_at
            self.server = Server(row["started"], row["timeline"], first_lease)
