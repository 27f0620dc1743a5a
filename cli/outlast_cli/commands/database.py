"""`outlast migrate` and `outlast prune`."""

import contextlib
from pathlib import Path
from typing import Annotated

import typer

from outlast_cli.exit_codes import CommandError, ExitCode
from outlast_cli.logs import configure_logging
from outlast_cli.options import DEFAULT_SCHEMA, AsJson, DatabaseSchema, DatabaseUrl, duration_option


def migrate(
    database_url: DatabaseUrl,
    database_schema: DatabaseSchema = DEFAULT_SCHEMA,
    wait: Annotated[
        float,
        duration_option("--wait", "Keep trying to reach Postgres for this long.", envvar="OUTLAST_WAIT"),
    ] = 0,
) -> None:
    """Create or upgrade the database schema. Any number may run at once."""
    import asyncio

    import outlast_store

    configure_logging()
    applied = asyncio.run(outlast_store.migrate(database_url, database_schema, wait=wait))
    for name in applied:
        typer.echo(f"applied {name}")
    typer.echo(f"schema {database_schema} is up to date")


def prune(
    database_url: DatabaseUrl,
    database_schema: DatabaseSchema = DEFAULT_SCHEMA,
    older_than: Annotated[
        float,
        duration_option("--older-than", "Remove what has been over for longer.", envvar="OUTLAST_RETENTION"),
    ] = "30d",  # type: ignore[assignment]
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only count what would go.")] = False,
    export: Annotated[
        Path | None, typer.Option(metavar="FILE", help="First append what goes to this JSON Lines file.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Remove ended runs and earlier generations."""
    import asyncio

    import msgspec

    from outlast_store import Store
    from outlast_store.background.retention import Pruned

    if dry_run and export:
        raise CommandError("a dry run exports nothing; leave out --dry-run or --export", ExitCode.USAGE)

    async def run() -> Pruned:
        async with await Store.connect(database_url, database_schema) as store:
            with export.open("ab") if export else contextlib.nullcontext() as file:
                return await store.retention.prune(older_than, dry_run=dry_run, export=file)

    try:
        pruned = asyncio.run(run())
    except OSError as error:
        raise CommandError(f"cannot write {export}: {error.strerror}") from None
    if as_json:
        typer.echo(msgspec.json.encode({**msgspec.structs.asdict(pruned), "dry_run": dry_run}))
    else:
        typer.echo(
            f"{'would remove' if dry_run else 'removed'}: runs {pruned.runs:,}, "
            f"earlier generations {pruned.generations:,}, keys {pruned.keys:,}"
        )
