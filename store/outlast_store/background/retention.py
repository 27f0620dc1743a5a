"""Deletes old ended runs, closed generations and idempotency keys. An open run's current journal stays."""

import asyncio
import contextlib
import io
import logging
import os
import stat
from datetime import datetime, timedelta
from itertools import groupby
from typing import BinaryIO

import msgspec

from outlast._model.errors import OutlastError
from outlast._model.events import Json
from outlast._model.refusals import UnavailableError
from outlast_store.postgres.database import Connection, Database
from outlast_store.runs.read import RECORD, to_run

DEFAULT_RETENTION = 30 * 86_400

logger = logging.getLogger(__name__)
_BATCH_SECONDS = 120
_PASS_SECONDS = 60
_TABLES_KEYED_BY_RUN = (
    "endings",
    "journal",
    "closed_generations",
    "inbox",
    "signal_keys",
    "actions",
    "reviews",
    "snapshots",
    "progress",
    "move_requests",
)
_KEY_TABLES = {"signal_keys": "created_at", "keyed_results": "created_at", "requests": "answered_at"}

_COUNT = """
    select (select count(*) from outlast.endings where ended_at < $1),
        (select count(*) from outlast.closed_generations where closed_at < $1),
        (select count(*) from outlast.signal_keys where created_at < $1)
            + (select count(*) from outlast.keyed_results where created_at < $1)
            + (select count(*) from outlast.requests where answered_at < $1)
"""
# A batch also ends at 100,000 events, so that long journals do not make long transactions.
_TAKE_RUNS = """
    select run, generation from (
        select run, generation, sum(length) over (order by ended_at, run) - length as before from (
            select * from outlast.endings where ended_at < $1
            order by ended_at limit $2 for update skip locked) taken
    ) sized where before < 100000
"""
# Lock order: closed generations before their journal rows, as in `_prune_generations`, to avoid deadlocks.
_LOCK_GENERATIONS = "select from outlast.closed_generations where run = any($1) for update"
_DELETE_RUNS = (
    "with "
    + ", ".join(
        f"{table} as (delete from outlast.{table} where run = any($1))" for table in _TABLES_KEYED_BY_RUN
    )
    + " delete from outlast.runs where key = any($1)"
)
_TAKE_GENERATIONS = """
    select run, generation from outlast.closed_generations where closed_at < $1
    order by closed_at limit $2 for update skip locked
"""
_DELETE_GENERATION = """
    with events as (delete from outlast.journal where run = $1 and generation = $2),
        actions as (delete from outlast.actions where run = $1 and created_at < $3)
    delete from outlast.closed_generations where run = $1 and generation = $2
"""
_DELETE_KEYS = """
    with deleted as (
        delete from outlast.{table} where ctid = any(array(
            select ctid from outlast.{table} where {since} < $1
            order by {since} limit $2 for update skip locked))
        returning 1)
    select count(*) from deleted
"""
_EXPORT = f"""
    select {RECORD}, array(
        select (generation, events) from outlast.journal
        where run = key and generation = coalesce($2, generation) order by generation, position) as chunks
    from outlast.run_records where key = $1
"""


class Pruned(msgspec.Struct, frozen=True):
    runs: int
    generations: int
    keys: int
    """Signals' idempotency keys, requests' answers, and activities' keyed results."""


class Retention:
    def __init__(self, database: Database) -> None:
        self._database = database

    async def prune(
        self,
        older_than: float = DEFAULT_RETENTION,
        *,
        dry_run: bool = False,
        export: BinaryIO | None = None,
        batch: int = 500,
    ) -> Pruned:
        """Removes runs that ended, and generations and keys that date from, over `older_than` seconds ago.

        `export` gets one line of JSON per generation, `{"run", "generation", "events"}`, which is on disk
        before the generation is deleted. After a crash a line may be written twice.
        """
        database = self._database
        cutoff = await database.value("select outlast.clock() - $1::interval", timedelta(seconds=older_than))
        if dry_run:
            async with database.connection(_BATCH_SECONDS) as connection:
                return Pruned(*(await database.fetch(_COUNT, cutoff, on=connection))[0])
        runs = generations = keys = 0
        for table, since in _KEY_TABLES.items():
            while count := await database.value(_DELETE_KEYS.format(table=table, since=since), cutoff, batch):
                keys += count
        while count := await self._prune_generations(cutoff, max(batch // 25, 1), export):
            generations += count
        while count := await self._prune_runs(cutoff, batch, export):
            runs += count
            await database.fetch("select outlast.fold_run_counts($1)", 4 * batch + 2_000)
        return Pruned(runs, generations, keys)

    async def run(self, older_than: float = DEFAULT_RETENTION) -> None:
        """Prunes until it is cancelled. Replicas that do so at once share the work."""
        while True:
            try:
                await self._database.fetch("select outlast.fold_tallies()")
                if (pruned := await self.prune(older_than)).runs or pruned.generations:
                    logger.info("pruned %d runs and %d earlier generations", pruned.runs, pruned.generations)
            except UnavailableError as error:
                logger.debug("retention waits: %s", error)
            except Exception:
                logger.exception("retention failed")
            await asyncio.sleep(min(max(older_than / 4, 1), _PASS_SECONDS))

    async def _prune_runs(self, cutoff: datetime, batch: int, export: BinaryIO | None) -> int:
        async with self._database.transaction(deadline=_BATCH_SECONDS) as connection:
            keys = [
                row["run"] for row in await self._database.fetch(_TAKE_RUNS, cutoff, batch, on=connection)
            ]
            if keys:
                await self._export([(key, None) for key in keys], export, connection)
                await self._database.fetch(_LOCK_GENERATIONS, keys, on=connection)
                await self._database.fetch(_DELETE_RUNS, keys, on=connection)
        return len(keys)

    async def _prune_generations(self, cutoff: datetime, batch: int, export: BinaryIO | None) -> int:
        async with self._database.transaction(deadline=_BATCH_SECONDS) as connection:
            rows = await self._database.fetch(_TAKE_GENERATIONS, cutoff, batch, on=connection)
            await self._export([(row["run"], row["generation"]) for row in rows], export, connection)
            for row in rows:
                await self._database.fetch(_DELETE_GENERATION, *row, cutoff, on=connection)
        return len(rows)

    async def _export(
        self, chosen: list[tuple[int, int | None]], export: BinaryIO | None, connection: Connection
    ) -> None:
        if export is None:
            return
        for key, only in chosen:
            (row,) = await self._database.fetch(_EXPORT, key, only, on=connection)
            for generation, chunks in groupby(row["chunks"], lambda chunk: chunk[0]):
                events = Json(b"[%s]" % b",".join(chunk[1][1:-1] for chunk in chunks))
                line = msgspec.json.encode({"run": to_run(row), "generation": generation, "events": events})
                # A stored payload may have line breaks. In JSON they are only whitespace, so they can go.
                await asyncio.to_thread(_write, export, line.translate(None, b"\r\n") + b"\n")
        await asyncio.to_thread(_write, export, b"", sync=True)


def _write(export: BinaryIO, data: bytes, *, sync: bool = False) -> None:
    try:
        export.write(data)
        if sync:
            export.flush()
            with contextlib.suppress(io.UnsupportedOperation):
                if stat.S_ISREG(os.fstat(export.fileno()).st_mode):
                    os.fsync(export.fileno())
    except OSError as error:
        raise OutlastError(f"the export cannot be written, so nothing more was pruned: {error}") from None
