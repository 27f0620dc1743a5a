"""`outlast runs signal`, `cancel`, `terminate`, `pause`, `resume` and `erase`."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated

import typer

from outlast_cli.arguments import JSON_HELP, json_argument
from outlast_cli.commands.runs.bulk import BulkAction, Selection, bulk_command
from outlast_cli.commands.runs.options import CheckpointOption, Reason, RunIds, Status
from outlast_cli.display import printable
from outlast_cli.exit_codes import CommandError, ExitCode

_MOVING: tuple[Status, ...] = ("pending", "running", "waiting", "retrying")
_OPEN: tuple[Status, ...] = (*_MOVING, "paused", "blocked")
_WARNINGS_SHOWN = 5


class _Collector(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self.messages: list[str] = []

    def emit(self, record: logging.LogRecord) -> None:
        self.messages.append(record.getMessage())


@contextmanager
def _showing_warnings() -> Iterator[None]:
    """Prints the first of the warnings that the client logs, after the command's own output."""
    logger, collector = logging.getLogger("outlast.client"), _Collector()
    logger.addHandler(collector)
    try:
        yield
    finally:
        logger.removeHandler(collector)
        for message in collector.messages[:_WARNINGS_SHOWN]:
            typer.echo(printable(f"Warning: {message}"), err=True)
        if more := len(collector.messages[_WARNINGS_SHOWN:]):
            typer.echo(f"Warnings not shown: {more:,}", err=True)


@bulk_command
def signal(
    selection: Selection,
    words: Annotated[
        list[str],
        typer.Argument(
            metavar="[ID] NAME [PAYLOAD]", help=f"With filters, leave the ID out. PAYLOAD is {JSON_HELP}"
        ),
    ],
    key: Annotated[str | None, typer.Option(help="A run drops a second signal with this key.")] = None,
) -> None:
    """Send a signal to a run, or to the open runs that filters match."""
    ids, rest = ([], words) if selection.filtered else (words[:1], words[1:])
    if len(rest) not in (1, 2):
        raise CommandError("give ID NAME [PAYLOAD], or filters and NAME [PAYLOAD]", ExitCode.USAGE)
    payload = json_argument(rest[1] if rest[1:] else None, "payload")
    action = BulkAction("signal", "Signalled", _OPEN, lambda run: run.signal(rest[0], payload, key=key))
    with _showing_warnings():
        selection.apply(ids, action)


@bulk_command
def cancel(selection: Selection, ids: RunIds = None, reason: Reason = "") -> None:
    """Ask runs to stop. They can clean up first."""
    selection.apply(
        ids,
        BulkAction("cancel", "Asked to cancel", _OPEN, lambda run: run.cancel(reason), leads_to="cancelled"),
    )


@bulk_command
def terminate(selection: Selection, ids: RunIds = None, reason: Reason = "") -> None:
    """End runs at once, with no clean-up."""
    selection.apply(
        ids,
        BulkAction("terminate", "Terminated", _OPEN, lambda run: run.terminate(reason), leads_to="cancelled"),
    )


@bulk_command
def pause(selection: Selection, ids: RunIds = None, checkpoint: CheckpointOption = None) -> None:
    """Hold runs until they are resumed."""
    selection.apply(ids, BulkAction("pause", "Paused", _MOVING, lambda run: run.pause(checkpoint)))


@bulk_command
def resume(selection: Selection, ids: RunIds = None, checkpoint: CheckpointOption = None) -> None:
    """Let paused runs go on."""
    selection.apply(ids, BulkAction("resume", "Resumed", ["paused"], lambda run: run.resume(checkpoint)))


@bulk_command
def erase(selection: Selection, ids: RunIds = None) -> None:
    """Erase the data of ended runs and their children, for good. Their ids stay taken."""
    ended: tuple[Status, ...] = ("completed", "failed", "cancelled")
    action = BulkAction(
        "erase", "Erased", ended, lambda run: run.erase(), lambda run: run.erase(dry_run=True)
    )
    selection.apply(ids, action)
