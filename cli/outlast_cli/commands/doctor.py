"""`outlast doctor`."""

from typing import Annotated

import typer

from outlast_cli.commands.dev import DEFAULT_STATE_DIR, StateDir
from outlast_cli.display import print_json, printable
from outlast_cli.exit_codes import ExitCode
from outlast_cli.options import DEFAULT_SCHEMA, AsJson, DatabaseSchema, duration_option


def doctor(
    database_url: Annotated[
        str | None,
        typer.Option(envvar="OUTLAST_DATABASE_URL", metavar="URL", help="Default: that of `outlast dev`."),
    ] = None,
    database_schema: DatabaseSchema = DEFAULT_SCHEMA,
    state_dir: StateDir = DEFAULT_STATE_DIR,
    late: Annotated[float, duration_option("--late", "How overdue a thing must be to count.")] = "30s",  # type: ignore[assignment]
    as_json: AsJson = False,
) -> None:
    """Name what is wrong with an installation, and its cure. Changes nothing. Exits with 1 on an error."""
    import asyncio
    from datetime import timedelta

    from outlast_cli.commands.diagnosis import examine
    from outlast_cli.local.state import StateFolder

    url = database_url or StateFolder(state_dir).database_url()
    findings = asyncio.run(examine(url, database_schema, timedelta(seconds=late)))
    if as_json:
        print_json(findings)
    else:
        for finding in findings:
            typer.echo(f"{finding.severity}: {printable(finding.problem)}\n  cure: {printable(finding.cure)}")
        if not findings:
            typer.echo(
                "Nothing is wrong with the schema, the workers, the leases, the timers or the schedules."
            )
    if any(finding.severity == "error" for finding in findings):
        raise typer.Exit(ExitCode.FAILED)
