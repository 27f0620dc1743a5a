"""A database with many runs, which can be kept from one benchmark to the next: filling it takes minutes."""

import argparse
import contextlib
import tempfile
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from pathlib import Path
from unittest.mock import patch

import asyncpg

from outlast_cli.postgres import EmbeddedPostgres
from outlast_store import migrate
from outlast_store.postgres import migration
from outlast_store.postgres.database import Connection

_FRESH_SECONDS = 6 * 3_600


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--runs", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument(
        "--keep", type=Path, metavar="FOLDER", help="Fill a database here once, and reuse it."
    )


async def migrate_as_first_release(url: str, schema: str) -> None:
    released = migration._migration_files()[:8]
    with (
        patch.object(migration, "_migration_files", lambda: released),
        patch.object(migration, "_sql_digests", list),
    ):
        await migrate(url, schema)


@contextlib.asynccontextmanager
async def database(
    keep: Path | None, contents: str, fill: Callable[[Connection], Awaitable[None]]
) -> AsyncIterator[str]:
    """Gives the URL of a database that was filled in the schema of release 0.1.0, and then upgraded.

    `contents` describes what `fill` stores. A kept database that holds something else is refused.
    """
    with tempfile.TemporaryDirectory() as temporary, EmbeddedPostgres(keep or Path(temporary)) as postgres:
        sql = await asyncpg.connect(postgres.url, server_settings={"search_path": "outlast"})
        label = postgres.folder / "contents"
        if not label.exists():
            await migrate_as_first_release(postgres.url, "outlast")
            if await sql.fetchval("select exists (select from versions)"):
                raise SystemExit(f"{keep} holds a database that no benchmark finished; choose another folder")
            await fill(sql)
            await sql.execute("vacuum full analyze")
            label.write_text(contents)
        if label.read_text() != contents:
            raise SystemExit(f"{keep} holds {label.read_text()}, not {contents}; choose another folder")
        if time.time() - label.stat().st_mtime > _FRESH_SECONDS:
            raise SystemExit(
                f"the runs in {keep} have aged too much for filters by time; choose another folder"
            )
        began = time.perf_counter()
        if await migrate(postgres.url):
            print(f"The upgrade took {time.perf_counter() - began:.1f} s")
            await sql.execute("vacuum analyze")
        await sql.close()
        yield postgres.url
