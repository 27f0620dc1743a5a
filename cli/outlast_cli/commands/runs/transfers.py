"""`outlast runs snapshot`, `history`, `export` and `import`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from outlast_cli.arguments import read_argument
from outlast_cli.commands.runs.options import RunId
from outlast_cli.display import print_json, printable
from outlast_cli.exit_codes import CommandError, ExitCode
from outlast_cli.gateway import connect
from outlast_cli.options import DEFAULT_URL, AsJson, GatewayToken, GatewayUrl


def snapshot(
    id: RunId, url: GatewayUrl = DEFAULT_URL, token: GatewayToken = None, as_json: AsJson = False
) -> None:
    """Print a run's snapshot: where it stands, and the output of each finished step."""
    import msgspec

    with connect(url, token) as client:
        document = client.handle(id).snapshot().to_json()
    print_json(msgspec.Raw(document), indent=0 if as_json else 2)


def history(
    id: RunId,
    file: Annotated[Path, typer.Argument(dir_okay=False, help="The file to write.")],
    generation: Annotated[int | None, typer.Option(min=0, help="Default: the latest.")] = None,
    url: GatewayUrl = DEFAULT_URL,
    token: GatewayToken = None,
    as_json: AsJson = False,
) -> None:
    """Save a run's journal, for `outlast replay --history` and `assert_replays`."""
    from outlast._model.events import RunStarted
    from outlast.testing import dump_history

    with connect(url, token) as client:
        events = list(client.handle(id).events(generation))
    if not events or not isinstance(events[0], RunStarted):
        raise CommandError(f"run {id!r} has not begun, so it has no history", ExitCode.CONFLICT)
    try:
        dump_history(events, file)
    except OSError as error:
        raise CommandError(f"cannot write {file}: {error.strerror}") from None
    if as_json:
        print_json({"file": str(file), "events": len(events)})
    else:
        typer.echo(f"Wrote {len(events):,} events to {file}.")


def export(
    id: RunId, url: GatewayUrl = DEFAULT_URL, token: GatewayToken = None, as_json: AsJson = False
) -> None:
    """Print an open run as a snapshot token. The run stays where it is, and goes on."""
    with connect(url, token) as client:
        exported = client.handle(id).export()
    if as_json:
        print_json(exported)
    else:
        typer.echo(exported.token)
    if not exported.signed:
        typer.echo(
            "The gateway has no signing key: outlast.resume takes this token, and no gateway will.", err=True
        )


def import_run(
    source: Annotated[
        str, typer.Argument(metavar="SNAPSHOT", help="A snapshot token, @FILE, or - for standard input.")
    ],
    workflow: Annotated[
        str | None, typer.Option(help="The name that its workflow is deployed under here.")
    ] = None,
    allow_other_hash: Annotated[
        bool, typer.Option("--allow-other-hash", help="Put it on the current version, whatever that is.")
    ] = False,
    url: GatewayUrl = DEFAULT_URL,
    token: GatewayToken = None,
    as_json: AsJson = False,
) -> None:
    """Make a run of a signed snapshot token, and print its id."""
    from outlast._model.limits import SNAPSHOT_BYTES

    _, content = read_argument(source, "snapshot token", SNAPSHOT_BYTES)
    text = content.decode(json.detect_encoding(content), errors="replace")
    with connect(url, token) as client:
        handle = client.import_run(text, deployed_as=workflow, allow_other_hash=allow_other_hash)
        if as_json:
            print_json(handle.describe())
        else:
            typer.echo(printable(handle.id))
