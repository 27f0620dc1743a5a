"""`outlast runs start`."""

from typing import Annotated

import typer

from outlast_cli.arguments import JSON_HELP, json_argument, pairs_argument
from outlast_cli.commands.runs.options import CheckpointOption
from outlast_cli.commands.runs.viewing import require_result
from outlast_cli.display import print_json, printable
from outlast_cli.gateway import connect
from outlast_cli.options import DEFAULT_URL, AsJson, GatewayToken, GatewayUrl, duration_option


def start(
    workflow: Annotated[str, typer.Argument(help="The workflow's name.")],
    input: Annotated[str | None, typer.Argument(help=JSON_HELP)] = None,
    id: Annotated[
        str | None, typer.Option(help="The run's id, which makes the start safe to repeat.")
    ] = None,
    metadata: Annotated[
        list[str] | None, typer.Option(metavar="KEY=VALUE", help="An entry to find it by. May be repeated.")
    ] = None,
    version: Annotated[
        str | None, typer.Option(metavar="HASH", help="Not the current version, but this.")
    ] = None,
    delay: Annotated[float | None, duration_option("--delay", "Start it this much later.")] = None,
    priority: Annotated[int, typer.Option(help="Among runs that are due, higher goes first.")] = 0,
    timeout: Annotated[float | None, duration_option("--timeout", "Fail the run if it takes longer.")] = None,
    checkpoint: CheckpointOption = None,
    wait: Annotated[
        bool, typer.Option("--wait", help="Wait for the run to end, and print its result.")
    ] = False,
    url: GatewayUrl = DEFAULT_URL,
    token: GatewayToken = None,
    as_json: AsJson = False,
) -> None:
    """Start a run, and print its id."""
    payload = json_argument(input, "input")
    with connect(url, token) as client:
        handle = client.start(
            workflow,
            payload,
            id,
            metadata=pairs_argument(metadata, "--metadata"),
            version=version,
            delay=delay,
            priority=priority,
            timeout=timeout,
            checkpoint=checkpoint or "none",
        )
        if not wait:
            if as_json:
                print_json(handle.describe())
            else:
                typer.echo(printable(handle.id))
            return
    # The id comes first, so that the run can be found again if the wait is interrupted.
    typer.echo(f"Waiting for run {printable(handle.id)}", err=True)
    with connect(url, token, long_retry=True) as client:
        run = client.handle(handle.id).wait()
    if as_json:
        print_json(run)
    elif run.status == "completed":
        print_json(run.result)
    require_result(run)
