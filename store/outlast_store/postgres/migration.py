"""Brings a schema up to this build. Only `migrate` writes; workers and gateways just check.

A migration, in `migrations/`, is applied once. The functions and views, in `sql/`, are installed again
whenever this build's SQL revision is higher than the schema's. The table `migrations` records both.
"""

import asyncio
import logging
import random
import time
from dataclasses import dataclass
from pathlib import Path

import asyncpg

from outlast._model.errors import OutlastError
from outlast._model.refusals import UnavailableError
from outlast_store.postgres.database import DEFAULT_SCHEMA, Connection, ContentionError, Database
from outlast_store.postgres.requirements import encoding_problem

logger = logging.getLogger(__name__)
_DEADLINE_SECONDS = 3_600
# Below Postgres's default `deadlock_timeout`, so that in a deadlock the migration is the one to give way.
_LOCK_WAIT = "250ms"
_PACKAGE = Path(__file__).parents[1]
_SQL = _PACKAGE / "sql"
_REVISION_PREFIX = "sql_revision_"


class SchemaError(OutlastError):
    """The database's schema is missing, is behind this release, or cannot be migrated."""


@dataclass(frozen=True)
class _Missing:
    migrations: list[Path]
    sql_revision: str | None
    """The name of this build's SQL revision, if the schema has a lower one."""

    @property
    def names(self) -> list[str]:
        return [file.stem for file in self.migrations] + ([self.sql_revision] if self.sql_revision else [])


async def migrate(url: str, schema: str = DEFAULT_SCHEMA, *, wait: float = 0) -> list[str]:
    """Applies what is missing, all or nothing, and returns the names. Any number may run at once.

    The names are those of the migrations, then `sql_revision_N` if functions and views were installed.
    Keeps trying to reach the server for `wait` seconds.
    """
    database = Database(url, schema, connections=1)
    started = time.monotonic()
    last = ""
    try:
        while True:
            try:
                return await _apply_missing(database)
            except UnavailableError as error:
                limit = max(wait, _DEADLINE_SECONDS) if isinstance(error, ContentionError) else wait
                if time.monotonic() - started >= limit:
                    raise
                if last != (last := str(error)):
                    logger.info("%s; waiting for it", error)
                await asyncio.sleep(random.uniform(0.5, 1))
    except asyncpg.PostgresError as error:
        denied = isinstance(error, asyncpg.InsufficientPrivilegeError)
        cure = "; migrate as the role that owns the schema" if denied else ""
        raise SchemaError(f"schema {schema} could not be migrated, and is unchanged: {error}{cure}") from None
    finally:
        await database.close()


async def check_schema(database: Database) -> None:
    """A schema from a later release passes, since migrations only add."""
    try:
        async with database.connection() as connection:
            missing = await _missing(database, connection)
    except asyncpg.InsufficientPrivilegeError as error:
        raise SchemaError(f"this database user may not use schema {database.schema}: {error}") from None
    cure = "run `outlast migrate` with the same database URL and schema"
    if missing.migrations:
        raise SchemaError(f"schema {database.schema} lacks migration {missing.migrations[0].stem}; {cure}")
    if missing.sql_revision:
        raise SchemaError(
            f"the functions and views of schema {database.schema} are older than this release's "
            f"({missing.sql_revision}); {cure}"
        )


def _migration_files() -> list[Path]:
    shipped = _PACKAGE / "migrations"
    # An editable install runs from the checkout, where the folder lies at the top.
    return sorted((shipped if shipped.is_dir() else _PACKAGE.parents[1] / "migrations").glob("*.sql"))


def _sql_files() -> list[Path]:
    """In the order of installation: by name, except for what the other files need or are needed by."""
    rank = {"pin_plans": -2, "clock": -1, "views": 1}
    return sorted(_SQL.glob("*.sql"), key=lambda file: (rank.get(file.stem, 0), file.stem))


def _sql_digests() -> list[str]:
    """One digest of `sql/` for each revision, so their count is this build's revision."""
    lines = (_SQL / "revisions.txt").read_text(encoding="utf-8").splitlines()
    return [line for line in lines if line and not line.startswith("#")]


async def _missing(database: Database, connection: Connection) -> _Missing:
    applied: set[str] = set()
    if await database.value("select to_regclass('outlast.migrations')", on=connection):
        applied = {
            row[0] for row in await database.fetch("select name from outlast.migrations", on=connection)
        }
    installed = [
        int(name.removeprefix(_REVISION_PREFIX)) for name in applied if name.startswith(_REVISION_PREFIX)
    ]
    revision = len(_sql_digests())
    return _Missing(
        [file for file in _migration_files() if file.stem not in applied],
        f"{_REVISION_PREFIX}{revision}" if revision > max(installed, default=0) else None,
    )


async def _apply_missing(database: Database) -> list[str]:
    async with database.transaction(deadline=_DEADLINE_SECONDS) as connection:
        await connection.execute("set local lock_timeout = 0; set local statement_timeout = 0")
        await connection.execute(
            "select pg_advisory_xact_lock(hashtext('outlast'), hashtext($1))", database.schema
        )
        problem = encoding_problem(await connection.fetchval("show server_encoding"))
        if not await database.value("select to_regclass('outlast.migrations')", on=connection):
            if problem:
                raise SchemaError(problem)
            await _create(database, connection)
        elif problem:  # Release 0.1.0 took any encoding, and the runs that it stored must go on.
            logger.warning("%s", problem)
        missing = await _missing(database, connection)
        # Altering a table or replacing a view waits for every transaction that has used it, and all new
        # statements queue behind that wait. So give way soon: `migrate` starts the transaction again.
        await connection.execute(f"set local lock_timeout = '{_LOCK_WAIT}'")
        await _execute(database, connection, missing.migrations)
        if missing.sql_revision:
            await _execute(database, connection, _sql_files())
        for name in missing.names:
            await database.fetch("insert into outlast.migrations values ($1)", name, on=connection)
    return missing.names


async def _create(database: Database, connection: Connection) -> None:
    # Even with `if not exists`, creating needs a right that the owner of just this schema lacks.
    if not await connection.fetchval("select 1 from pg_namespace where nspname = $1", database.schema):
        await connection.execute(f'create schema "{database.schema}"')
    await database.fetch(
        """create table outlast.migrations (
            name text primary key, applied_at timestamptz not null default now())""",
        on=connection,
    )


async def _execute(database: Database, connection: Connection, files: list[Path]) -> None:
    for file in files:
        await connection.execute(database.sql(file.read_text(encoding="utf-8")))
