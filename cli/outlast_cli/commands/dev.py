"""`outlast dev`."""

from pathlib import Path
from typing import Annotated

import typer

from outlast_cli.commands.inspection import Target
from outlast_cli.options import DEFAULT_PORT, DEFAULT_SCHEMA, DatabaseSchema, duration_option

DEFAULT_STATE_DIR = Path(".outlast")

StateDir = Annotated[
    Path,
    typer.Option(
        "--state-dir",
        envvar="OUTLAST_STATE_DIR",
        metavar="DIR",
        help="Where local mode keeps its database and each version's source.",
    ),
]


def dev(
    target: Target,
    port: Annotated[
        int, typer.Option(envvar="OUTLAST_PORT", min=0, max=65535, help="The gateway's port, on loopback.")
    ] = DEFAULT_PORT,
    state_dir: StateDir = DEFAULT_STATE_DIR,
    park_after: Annotated[
        float | None,
        duration_option(
            "--park-after",
            "How long an old version may be idle before its worker stops.  [default: 1m]",
            envvar="OUTLAST_PARK_AFTER",
        ),
    ] = None,
    spec: Annotated[
        Path | None,
        typer.Option(
            envvar="OUTLAST_SPEC",
            metavar="FILE",
            help="Manifests, or one bare spec, to take rollout, scaling and schedules from.",
        ),
    ] = None,
    database_url: Annotated[
        str | None,
        typer.Option(
            envvar="OUTLAST_DATABASE_URL", metavar="URL", help="Use this Postgres, not an embedded one."
        ),
    ] = None,
    database_schema: DatabaseSchema = DEFAULT_SCHEMA,
    take_over: Annotated[
        bool, typer.Option("--take-over", help="Use that schema even if something else operates it.")
    ] = False,
) -> None:
    """Serve the workflows in TARGET on this machine, and roll out each save.

    Open runs stay on the code that started them. A restart on the same state folder resumes everything.
    """
    import asyncio

    from rich.console import Console

    from outlast_cli.local.platform import Options, local_platform, run_until_signalled
    from outlast_cli.local.reporter import TerminalReporter
    from outlast_cli.local.watcher import ServedProject
    from outlast_cli.logs import configure_logging
    from outlast_cli.options import LogLevel
    from outlast_store.postgres.connector import Connector
    from outlast_worker.breakpoints import share_terminal

    share_terminal()
    configure_logging(level=LogLevel.WARNING)
    reporter = TerminalReporter(Console())
    served = ServedProject(target, spec, park_after)
    options = Options(served, state_dir, port, database_url, database_schema, take_over=take_over)
    database = Connector(database_url).describe() if database_url else f"the embedded database in {state_dir}"
    reporter.event("outlast", f"uses {database}, schema {database_schema!r}")

    async def serve() -> None:
        async with local_platform(options, reporter) as platform:
            reporter.event(
                "outlast", f"is ready at {platform.url} (console: {platform.url}/ui); Ctrl-C stops it"
            )
            await asyncio.Event().wait()

    run_until_signalled(serve())
