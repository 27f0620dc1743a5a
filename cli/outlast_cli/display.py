"""Tables for people and JSON for scripts. Control characters in users' text are escaped."""

import json
import sys
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from typing import TYPE_CHECKING

import typer

if TYPE_CHECKING:
    from outlast._model.events import Json

_COLOURS = {
    "completed": "green",
    "approved": "green",
    "failed": "red",
    "blocked": "red",
    "denied": "red",
    "retrying": "yellow",
    "paused": "yellow",
    "running": "cyan",
}
_UNITS = (("d", 86_400), ("h", 3_600), ("m", 60), ("s", 1))
_UNBOUNDED_WIDTH = 100_000_000


def printable(text: str) -> str:
    """Writes control characters as escapes."""
    return text if text.isprintable() else "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def printable_json(document: bytes, indent: int = 0) -> str:
    """The same JSON value, with each character that a terminal would not show as a JSON escape."""
    import msgspec

    text = msgspec.json.format(document, indent=indent).decode(errors="replace")
    if text.isprintable():
        return text
    # A line break stands only between values, and any other such character only inside a string.
    return "".join(c if c.isprintable() or c == "\n" else json.dumps(c)[1:-1] for c in text)


def one_line(payload: "Json", longest: int | None = None) -> str:
    text = printable_json(bytes(payload))
    return text if longest is None else clipped(text, longest)


def clipped(text: str, longest: int) -> str:
    return text if len(text) <= longest else f"{text[: longest - 1]}…"


def relative(moment: datetime | None) -> str:
    """As `5m ago` or `in 3d`."""
    if moment is None:
        return ""
    seconds = (moment - datetime.now(UTC)).total_seconds()
    amount = next(
        (f"{int(abs(seconds) // size)}{unit}" for unit, size in _UNITS if abs(seconds) >= size), "0s"
    )
    return f"in {amount}" if seconds > 0 else f"{amount} ago"


def print_json(record: object, indent: int = 0) -> None:
    """In UTF-8 whatever the locale, and on one line unless `indent` is given. Numbers keep their digits."""
    import msgspec

    typer.echo(printable_json(msgspec.json.encode(record), indent).encode())


def print_table(headings: Sequence[str] | None, rows: Iterable[Sequence[str]]) -> None:
    """Long cells fold to fit a terminal. In a pipe each row is one line, and nothing is cut."""
    from rich.console import Console
    from rich.table import Column, Table
    from rich.text import Text

    cells = [[Text(printable(cell), _COLOURS.get(cell, "")) for cell in row] for row in rows]
    columns = [Column(heading, overflow="fold") for heading in headings or [""] * len(cells[0])]
    table = Table(*columns, box=None, pad_edge=False, show_header=headings is not None)
    for row in cells:
        table.add_row(*row)
    console = Console(width=None if sys.stdout.isatty() else _UNBOUNDED_WIDTH)
    with console.capture() as captured:
        console.print(table)
    typer.echo("\n".join(line.rstrip() for line in captured.get().splitlines()))
