"""`outlast worker`."""

import os
import sys
from typing import Annotated, Any

import typer

from outlast_cli.logs import configure_logging
from outlast_cli.options import (
    DEFAULT_SCHEMA,
    DatabaseSchema,
    DatabaseUrl,
    LogFormat,
    LogFormatOption,
    LogLevel,
    LogLevelOption,
    duration_option,
)


def _number(name: str, help: str, least: int) -> Any:
    return typer.Option(min=least, metavar="N", envvar=f"OUTLAST_{name}", help=help)


def worker(
    target: Annotated[str, typer.Argument(help="A file or module, with an optional :function.")],
    database_url: DatabaseUrl,
    database_schema: DatabaseSchema = DEFAULT_SCHEMA,
    promote: Annotated[
        bool,
        typer.Option(
            "--promote", envvar="OUTLAST_PROMOTE", help="Send new runs to this code, where no operator does."
        ),
    ] = False,
    name: Annotated[str | None, typer.Option(help="Serve the one workflow under this name.")] = None,
    expect_hash: Annotated[
        str | None, typer.Option(metavar="HASH", help="Refuse code with another hash.")
    ] = None,
    pool: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Serve only the versions that the operator assigns to this pool."),
    ] = None,
    lease: Annotated[
        float,
        duration_option("--lease", "How long a dead worker's runs wait for another.", envvar="OUTLAST_LEASE"),
    ] = 15,
    grace: Annotated[
        float,
        duration_option("--grace", "How long activities may finish after SIGTERM.", envvar="OUTLAST_GRACE"),
    ] = 25,
    concurrency: Annotated[int, _number("CONCURRENCY", "Runs at once, not counting waiting ones.", 1)] = 256,
    threads: Annotated[int, _number("THREADS", "`def` activities at once.", 1)] = 64,
    snapshot_threshold: Annotated[
        int, _number("SNAPSHOT_THRESHOLD", "Store a snapshot about every N events; 0 for never.", 0)
    ] = 0,
    snapshot_max_bytes: Annotated[
        int, _number("SNAPSHOT_MAX_BYTES", "Skip larger snapshots.", 1)
    ] = 1_000_000,
    host: Annotated[str, typer.Option(help="The address for --port.")] = "127.0.0.1",
    port: Annotated[
        int | None, typer.Option(min=1, max=65535, help="Serve /healthz, /readyz and /metrics here.")
    ] = None,
    log_format: LogFormatOption = LogFormat.TEXT,
    log_level: LogLevelOption = LogLevel.INFO,
) -> None:
    """Execute the runs of the workflows in TARGET."""
    if lease < 0.5:
        raise typer.BadParameter("a lease must last half a second or more", param_hint="--lease")
    if pool is not None and (promote or name or expect_hash):
        raise typer.BadParameter("it cannot go with --promote, --name or --expect-hash", param_hint="--pool")
    fix_hash_seed()

    from outlast import replaying
    from outlast_store import Store
    from outlast_worker import versions
    from outlast_worker.breakpoints import serve_breakpoints
    from outlast_worker.process import serve
    from outlast_worker.settings import Settings
    from outlast_worker.telemetry.log_context import attempt_fields

    configure_logging(log_format, log_level, attempt_fields, replaying)
    settings = Settings(
        lease=lease,
        grace=grace,
        concurrency=concurrency,
        threads=threads,
        snapshot_threshold=snapshot_threshold,
        snapshot_max_bytes=snapshot_max_bytes,
        serve_released=expect_hash is None,
        pool=pool,
    )
    serve_breakpoints()
    workflows = versions.load(target, name, expect_hash) if pool is None else versions.load_whole(target)
    serve(Store(database_url, database_schema), workflows, settings, promote, (host, port) if port else None)


def fix_hash_seed() -> None:
    """Re-executes this process with PYTHONHASHSEED=0, so that set order is the same in every replay."""
    if os.environ.get("PYTHONHASHSEED") != "0":
        os.execve(sys.executable, [sys.executable, *sys.orig_argv[1:]], os.environ | {"PYTHONHASHSEED": "0"})
