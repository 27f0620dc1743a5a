"""Reports local mode's events and its workers' output on the terminal."""

from datetime import datetime
from typing import Protocol

from rich.console import Console
from rich.text import Text

from outlast_cli.display import printable
from outlast_operator.formatting import short


class Reporter(Protocol):
    def event(self, subject: str, message: str) -> None: ...

    def warning(self, subject: str, message: str) -> None: ...

    def output(self, workflow: str, hash: str, line: str) -> None:
        """A line that a worker printed."""


class TerminalReporter:
    """One line for each thing that happens. Users' text is never read as markup."""

    def __init__(self, console: Console) -> None:
        self._console = console

    def event(self, subject: str, message: str) -> None:
        self._print(subject, "bold cyan", message, "")

    def warning(self, subject: str, message: str) -> None:
        self._print(subject, "bold yellow", message, "yellow")

    def output(self, workflow: str, hash: str, line: str) -> None:
        self._print(f"{workflow} {short(hash)} |", "dim", line, "")

    def _print(self, subject: str, subject_style: str, message: str, style: str) -> None:
        time = (f"{datetime.now():%H:%M:%S} ", "dim")
        shown = "\n".join(map(printable, message.expandtabs().split("\n")))
        line = Text.assemble(time, (printable(subject), subject_style), " ", (shown, style))
        self._console.print(line, soft_wrap=True)
