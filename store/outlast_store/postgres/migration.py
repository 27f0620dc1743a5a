"""Brings a schema up to this release. Only `migrate` writes; everything else just checks."""

import asyncio
import logging
import time
from pathlib import Path

import asyncpg

from outlast._model.errors import OutlastError
from outlast._model.refusals import UnavailableError
from outlast_store.postgres.database import DEFAULT_SCHEMA, Connection, Database

logger = logging.getLogger(__name__)
_DEADLINE_SECONDS = 3_600


class SchemaError(OutlastError):
    """The database's schema is missing, is behind this release, or cannot be migrated."""


async def migrate(url: str, schema: str = DEFAULT_SCHEMA, *, wait: float = 0) -> list[str]:
    """Applies what is missing, all or nothing, and returns the names. Any number may run at once.

    Keeps trying to reach the server for `wait` seconds.
    """
    database = Database(url, schema, connections=1)
    give_up = time.monotonic() + wait
    last = ""
    try:
        while True:
            try:
                return await _apply_missing(database)
            except UnavailableError as error:
                if time.monotonic() >= give_up:
                    raise
                if last != (last := str(error)):
                    logger.info("%s; waiting for it", error)
                await asyncio.sleep(0.5)
    except asyncpg.PostgresError as error:
        raise SchemaError(f"schema {schema} could not be migrated, and is unchanged: {error}") from None
    finally:
        await database.close()


async def check_schema(database: Database) -> None:
    """A schema from a later release passes, since migrations only add."""
    try:
        async with database.connection() as connection:
            missing = await _missing(database, connection)
    except asyncpg.InsufficientPrivilegeError as error:
        raise SchemaError(f"this database user may not use schema {database.schema}: {error}") from None
    if missing:
        raise SchemaError(
            f"schema {database.schema} lacks migration {missing[0].stem}; "
            "run `outlast migrate` with the same database URL and schema"
        )


def _files() -> list[Path]:
    package = Path(__file__).parents[1]
    shipped = package / "migrations"
    # An editable install runs from the checkout, where the folder lies at the top.
    return sorted((shipped if shipped.is_dir() else package.parents[1] / "migrations").glob("*.sql"))


async def _missing(database: Database, connection: Connection) -> list[Path]:
    if not await database.value("select to_regclass('outlast.migrations')", on=connection):
        return _files()
    applied = {row[0] for row in await database.fetch("select name from outlast.migrations", on=connection)}
    return [file for file in _files() if file.stem not in applied]


async def _apply_missing(database: Database) -> list[str]:
    async with database.transaction(deadline=_DEADLINE_SECONDS) as connection:
        await connection.execute("set local lock_timeout = 0; set local statement_timeout = 0")
        await connection.execute(
            "select pg_advisory_xact_lock(hashtext('outlast'), hashtext($1))", database.schema
        )
        # Even with `if not exists`, creating needs a right that the owner of just this schema lacks.
        if not await connection.fetchval("select 1 from pg_namespace where nspname = $1", database.schema):
            await connection.execute(f'create schema "{database.schema}"')
        await connection.execute(
            database.sql(
                """create table if not exists outlast.migrations (
                    name text primary key, applied_at timestamptz not null default now())"""
            )
        )
        missing = await _missing(database, connection)
        for file in missing:
            await connection.execute(database.sql(file.read_text(encoding="utf-8")))
            await database.fetch("insert into outlast.migrations values ($1)", file.stem, on=connection)
    return [file.stem for file in missing]
