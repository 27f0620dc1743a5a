"""`outlast runs request`."""

from typing import Annotated

import typer

from outlast_cli.arguments import JSON_HELP, json_argument
from outlast_cli.commands.runs.options import RunId
from outlast_cli.display import print_json
from outlast_cli.exit_codes import CommandError, ExitCode
from outlast_cli.gateway import connect
from outlast_cli.options import DEFAULT_URL, GatewayToken, GatewayUrl, duration_option


def request(
    id: RunId,
    channel: Annotated[str, typer.Argument(help="The channel's name.")],
    payload: Annotated[str | None, typer.Argument(help=JSON_HELP)] = None,
    key: Annotated[str | None, typer.Option(help="The same key again gets the same answer.")] = None,
    start: Annotated[
        str | None,
        typer.Option(metavar="WORKFLOW", help="If there is no such run, start one of this workflow."),
    ] = None,
    input: Annotated[str | None, typer.Option(help="The input for --start, given as PAYLOAD is.")] = None,
    timeout: Annotated[float | None, duration_option("--timeout", "Stop waiting after this long.")] = None,
    url: GatewayUrl = DEFAULT_URL,
    token: GatewayToken = None,
) -> None:
    """Ask a run, and print its reply."""
    if input is not None and start is None:
        raise CommandError("--input is for the run that --start starts; give that too", ExitCode.USAGE)
    given = json_argument(payload, "payload")
    starts = None if start is None else (start, json_argument(input, "--input"))
    with connect(url, token) as client:
        try:
            reply = client.handle(id).request(channel, given, key=key, start=starts, timeout=timeout)
        except TimeoutError as error:
            raise CommandError(str(error).replace("with key=", "with --key "), ExitCode.STILL_OPEN) from None
    print_json(reply)
