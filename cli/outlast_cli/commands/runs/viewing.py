"""`outlast runs list`, `show` and `watch`."""

import math
import time
from functools import partial
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from outlast_cli.commands.runs.filters import Filters, with_options
from outlast_cli.commands.runs.formatting import (
    CHILDREN_COUNTED,
    print_run,
    print_runs,
    print_unread_signals,
    status_detail,
)
from outlast_cli.commands.runs.options import (
    RunId,
)
from outlast_cli.display import one_line, print_json, print_table, printable, relative
from outlast_cli.exit_codes import CommandError, ExitCode
from outlast_cli.gateway import connect
from outlast_cli.options import DEFAULT_URL, AsJson, GatewayToken, GatewayUrl, duration_option

if TYPE_CHECKING:
    from outlast._model.events import Event
    from outlast._model.records import Run

_POLL_SECONDS = 0.5
_PAYLOAD_SHOWN = 200


@partial(with_options, Filters)
def list_runs(
    filters: Filters,
    top_level: Annotated[bool, typer.Option("--top-level", help="Leave out children.")] = False,
    order: Annotated[
        Literal["started", "ended"] | None,
        typer.Option(help="With `ended`, ended runs, the latest end first."),
    ] = None,
    limit: Annotated[int, typer.Option(min=0, help="The most runs to list; 0 lists all.")] = 50,
    url: GatewayUrl = DEFAULT_URL,
    token: GatewayToken = None,
    as_json: AsJson = False,
) -> None:
    """List runs, newest first. A filter other than a time may be given twice, and then means either."""
    where = filters.where()
    where["top_level"], where["order"] = top_level or None, order
    with connect(url, token) as client:
        runs = list(client.runs(**where, limit=limit + 1 if limit else None))
        filters.warn_of_unknown_workflows(client)
    shown = runs[: limit or None]
    if as_json:
        print_json(shown)
    elif shown:
        print_runs(shown)
    else:
        typer.echo("No run matches.", err=True)
    if len(shown) < len(runs):
        typer.echo(f"These are the newest {limit}; --limit 0 lists all.", err=True)


def show(
    id: RunId,
    events: Annotated[bool, typer.Option("--events", help="Print the run's journal instead.")] = False,
    signals: Annotated[bool, typer.Option("--signals", help="Print its unread signals instead.")] = False,
    url: GatewayUrl = DEFAULT_URL,
    token: GatewayToken = None,
    as_json: AsJson = False,
) -> None:
    """Show one run, and who steered it."""
    if events and signals:
        raise CommandError("give either --events or --signals", ExitCode.USAGE)
    with connect(url, token) as client:
        handle = client.handle(id)
        if signals:
            (print_json if as_json else print_unread_signals)(list(handle.unread_signals()))
        elif as_json:
            print_json(list(handle.events()) if events else handle.describe())
        elif events:
            print_table(["#", "EVENT", "FIELDS"], (_event_row(*one) for one in enumerate(handle.events())))
        else:
            print_run(handle.describe(), list(client.runs(parent=id, limit=CHILDREN_COUNTED)))
            if actions := handle.actions():
                typer.echo()
                rows = ([relative(one.at), one.action, one.actor or "", one.detail] for one in actions)
                print_table(["WHEN", "ACTION", "BY", "DETAIL"], rows)


def watch(
    id: RunId,
    timeout: Annotated[float | None, duration_option("--timeout", "Stop watching after this long.")] = None,
    url: GatewayUrl = DEFAULT_URL,
    token: GatewayToken = None,
    as_json: AsJson = False,
) -> None:
    """Print a line whenever a run changes, until it ends. Exits 0 only if it completed."""
    deadline = time.monotonic() + (math.inf if timeout is None else timeout)
    with connect(url, token) as client:
        run = client.handle(id).describe()
    with connect(url, token, long_retry=True) as client:
        shown = None
        while True:
            seen = run.revision if as_json else _progress(run)
            if seen != shown and as_json:
                print_json(run)
            elif seen != shown:
                typer.echo(f"{time.strftime('%H:%M:%S')}  {seen}")
            shown = seen
            if run.ended or (left := deadline - time.monotonic()) <= 0:
                break
            run = client.handle(id).wait(min(left, _POLL_SECONDS))
    require_result(run)


def require_result(run: "Run") -> None:
    """Ends the command with an error unless the run completed."""
    if not run.ended:
        raise CommandError(f"run {run.id} is still {run.status}", ExitCode.STILL_OPEN)
    if run.status != "completed":
        raise CommandError(f"run {run.id} ended as {run.status}: {status_detail(run)}")


def _progress(run: "Run") -> str:
    detail = one_line(run.result, _PAYLOAD_SHOWN) if run.status == "completed" else status_detail(run)
    if not run.ended and (state := one_line(run.state, _PAYLOAD_SHOWN)) != "null":
        detail += f"  state: {state}"
    return printable(f"{run.status:<9}  {detail}").rstrip()


def _event_row(number: int, event: "Event") -> list[str]:
    import msgspec

    fields = msgspec.json.decode(msgspec.json.encode(event), type=dict[str, msgspec.Raw])
    kind = one_line(fields.pop("type")).strip('"')
    shown = (
        f"{name}={one_line(value, _PAYLOAD_SHOWN)}" for name, value in fields.items() if name != "digest"
    )
    return [str(number), kind, " ".join(shown)]
