"""The transaction in which a client changes one run, as by a cancel, a retry or a review's decision."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass
from typing import Any

from outlast._model.records import Run
from outlast._model.refusals import RunEndedError
from outlast_store import validation
from outlast_store.postgres.contention import GIVE_UP_SECONDS, Retries, run_is_locked
from outlast_store.postgres.database import Connection, Database, Row
from outlast_store.postgres.notifications import Notifications
from outlast_store.runs.read import RECORD, run_not_found, stale_revision, to_run

_READ = f"select {RECORD} from outlast.run_records where id = $1"
_RECORD_ACTION = "insert into outlast.actions (run, action, actor, detail) values ($1, $2, $3, $4)"


@asynccontextmanager
async def locking(
    database: Database, run_id: str | None, keys: str = "array[key]"
) -> AsyncIterator[tuple[Connection, bool]]:
    """A transaction that has locked the run if it is open, and whether the run exists.

    `keys` is SQL for all that it locks. While one of them is busy, this holds no connection.
    """
    lock = f"select outlast.lock_available({keys}, $2) from outlast.runs where id = $1"
    retries = Retries()
    while True:
        async with database.transaction() as connection:
            if not (busy := await database.value(lock, run_id, retries.may_queue, on=connection)):
                yield connection, busy is not None
                return
        if retries.waited >= GIVE_UP_SECONDS:
            raise run_is_locked()
        await asyncio.sleep(retries.next_pause())


@dataclass
class RunTransaction:
    """`run` is the run as it was found, and once the block has ended, as the change left it."""

    database: Database
    connection: Connection
    key: int
    run: Run
    actor: str | None
    touched: list[int]
    """The runs whose workers are notified after the commit."""

    async def fetch(self, query: str, *arguments: object) -> list[Row]:
        return await self.database.fetch(query, *arguments, on=self.connection)

    async def value(self, query: str, *arguments: object) -> Any:
        return await self.database.value(query, *arguments, on=self.connection)

    async def record(self, action: str, detail: str = "", *, key: int | None = None) -> None:
        await self.fetch(_RECORD_ACTION, key or self.key, action, self.actor, detail)

    def require_open(self) -> None:
        if self.run.ended:
            raise RunEndedError(f"run {self.run.id!r} has already ended as {self.run.status}")


class RunTransactions:
    def __init__(self, database: Database, notifications: Notifications) -> None:
        self.database = database
        self.notifications = notifications

    @asynccontextmanager
    async def to(
        self,
        run_id: str,
        actor: str | None,
        revision: int | None,
        locked: str = "array[key]",
        commit: bool = True,
    ) -> AsyncIterator[RunTransaction]:
        """Locks the run if it is open. `locked` is SQL for all keys to lock with it, given its `key`.

        Without `commit`, the change is undone once its outcome has been read.
        """
        if not validation.is_name(run_id):
            raise run_not_found(run_id)
        actor = validation.actor(actor)
        async with locking(self.database, run_id, locked) as (connection, found):
            if not found or (row := await self.database.row(_READ, run_id, on=connection)) is None:
                raise run_not_found(run_id)
            if revision not in (None, row["revision"]):
                raise stale_revision(run_id)
            transaction = RunTransaction(
                self.database, connection, row["key"], to_run(row), actor, [row["key"]]
            )
            if not commit:
                await connection.execute("savepoint dry_run")
            yield transaction
            transaction.run = to_run((await transaction.fetch(_READ, run_id))[0])
            if not commit:
                await connection.execute("rollback to savepoint dry_run")
                return
            (woken,) = await transaction.fetch(
                "select versions, leased from outlast.to_wake($1)", transaction.touched
            )
        self.notifications.send("work", woken["versions"])
        self.notifications.send("mail", woken["leased"])
