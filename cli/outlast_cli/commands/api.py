"""`outlast api`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from outlast_cli.options import (
    DEFAULT_PORT,
    DEFAULT_SCHEMA,
    DatabaseSchema,
    DatabaseUrl,
    LogFormat,
    LogFormatOption,
    LogLevel,
    LogLevelOption,
    MigrateFirst,
    duration_option,
)

if TYPE_CHECKING:
    from outlast_api.settings import Settings


def api(
    database_url: DatabaseUrl,
    database_schema: DatabaseSchema = DEFAULT_SCHEMA,
    host: Annotated[str, typer.Option(envvar="OUTLAST_HOST", help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[
        int, typer.Option(envvar="OUTLAST_PORT", min=0, max=65535, help="0 takes any free port.")
    ] = DEFAULT_PORT,
    token: Annotated[
        str | None,
        typer.Option(envvar="OUTLAST_TOKEN", help="An admin token. Prefer the variable to the flag."),
    ] = None,
    token_dir: Annotated[
        list[Path] | None,
        typer.Option(
            envvar="OUTLAST_TOKEN_DIR",
            help="A folder of token files: `token`, or NAME.SCOPE, such as ci.write. May be repeated.",
        ),
    ] = None,
    service_account: Annotated[
        list[str] | None,
        typer.Option(
            envvar="OUTLAST_SERVICE_ACCOUNTS",
            metavar="NAMESPACE/NAME=SCOPE[:WORKFLOW,...]",
            help="Accept this Kubernetes service account's tokens. NAME may be *. May be repeated.",
        ),
    ] = None,
    token_audience: Annotated[
        str, typer.Option(envvar="OUTLAST_TOKEN_AUDIENCE", help="The audience of service-account tokens.")
    ] = "outlast",
    no_auth: Annotated[
        bool, typer.Option("--no-auth", envvar="OUTLAST_NO_AUTH", help="Let everyone in, as an admin.")
    ] = False,
    signing_key: Annotated[
        str | None,
        typer.Option(
            envvar="OUTLAST_SIGNING_KEY", help="Signs exported runs; imported ones must be signed with it."
        ),
    ] = None,
    signing_key_file: Annotated[
        Path | None,
        typer.Option(envvar="OUTLAST_SIGNING_KEY_FILE", help="A file that holds the signing key."),
    ] = None,
    retention: Annotated[
        float,
        duration_option(
            "--retention", "How long ended runs are kept; 0 keeps them for ever.", envvar="OUTLAST_RETENTION"
        ),
    ] = "30d",  # type: ignore[assignment]
    max_body_bytes: Annotated[
        int | None,
        typer.Option(
            envvar="OUTLAST_MAX_BODY_BYTES", min=1, help="The largest request body. Default: 2 MiB."
        ),
    ] = None,
    max_waits: Annotated[
        int | None,
        typer.Option(envvar="OUTLAST_MAX_WAITS", min=1, help="The most requests that wait. Default: 10,000."),
    ] = None,
    migrate: MigrateFirst = False,
    log_format: LogFormatOption = LogFormat.TEXT,
    log_level: LogLevelOption = LogLevel.INFO,
) -> None:
    """Serve the HTTP gateway. It also fires schedules and prunes ended runs."""
    import uvloop

    from outlast_api.settings import Settings
    from outlast_cli.logs import configure_logging
    from outlast_cli.startup import migrate_first

    configure_logging(log_format, log_level)
    settings = Settings(
        host=host,
        port=port,
        no_auth=no_auth,
        token=token,
        token_dirs=token_dir or (),
        service_accounts=service_account or (),
        token_audience=token_audience,
        signing_key=signing_key,
        signing_key_file=signing_key_file,
        retention=retention or None,
        max_body_bytes=max_body_bytes or Settings.max_body_bytes,
        max_waits=max_waits or Settings.max_waits,
    )
    if migrate:
        migrate_first(database_url, database_schema)
    _allow_all_open_files()
    uvloop.run(_serve_until_signalled(database_url, database_schema, settings))


def _allow_all_open_files() -> None:
    """Each long poll holds a socket, and the usual soft limit is 1,024."""
    import contextlib
    import resource

    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))


async def _serve_until_signalled(database_url: str, schema: str, settings: "Settings") -> None:
    import asyncio
    import gc
    import logging
    import signal

    from outlast_api.server import serve
    from outlast_store import Store

    logger = logging.getLogger(__name__)
    signalled = asyncio.Event()
    async with await Store.connect(database_url, schema) as store, serve(store, settings) as url:
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, signalled.set)
        # What is loaded by now lives for ever, and full collections need not walk it.
        gc.freeze()
        logger.info("Serving on %s%s", url, ", with no token required" if settings.no_auth else "")
        await signalled.wait()
        logger.info("Stopping")
