"""Shows the demo: redrawn in place on a terminal, and as plain lines in a pipe."""

import shlex
import shutil
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from rich.console import Console, Group, RenderableType
from rich.spinner import Spinner
from rich.table import Table
from rich.text import Text

from outlast_cli.commands.demo.state import Check, DemoState, VersionState
from outlast_operator.formatting import short

TITLE = "Outlast: workflows that outlast your deploys"

_PHASES = {"Pending": "cyan", "Current": "bold green", "Draining": "yellow", "Retired": "dim"}
_RUNS = {"waiting": ("○", "yellow"), "running": ("◆", "cyan"), "completed": ("●", "green")}
_OTHER_RUN = ("·", "dim")
_EVENT_LINES = 3


def _own_command() -> str:
    """After `make demo`, `outlast` is in an environment that is not on PATH."""
    return (
        "outlast" if shutil.which("outlast") else shlex.quote(str(Path(sys.executable).with_name("outlast")))
    )


class Display:
    """A renderable for `rich.live.Live`. Where nothing can be redrawn, each step is printed instead."""

    def __init__(self, console: Console, state: DemoState) -> None:
        self.is_live = console.is_terminal and not console.is_dumb_terminal and not console.options.ascii_only
        self._console = console
        self._state = state
        self._steps: Sequence[str] = ()
        self._done = 0
        self._spinner = Spinner("dots", style="cyan")
        if not self.is_live:
            self._line(TITLE)

    def begin(self, steps: Sequence[str], index: int) -> None:
        self._steps, self._done = steps, index
        if not self.is_live:
            self._line(f"\n{index + 1}. {steps[index]}")

    def finish(self) -> None:
        self._done += 1
        for version in () if self.is_live else self._state.versions.values():
            tally = Counter(run.status for run in version.runs)
            runs = ", ".join(f"{count} {status}" for status, count in tally.items()) or "none"
            name = f"{version.label} {short(version.hash)} {version.status.phase:<8}"
            self._line(f"   {name}  worker: {version.workers:<13}  runs: {runs}")

    def conclude(self, checks: Sequence[Check], seconds: float) -> None:
        self._line("")
        for check in checks:
            mark = ("✓" if check.passed else "✗") if self.is_live else ("ok" if check.passed else "FAILED")
            text = f" {check.found} of {check.expected} {check.claim}"
            self._line(Text.assemble((f" {mark}", "green" if check.passed else "bold red"), text))
        if all(check.passed for check in checks):
            ending = f"\nNothing was lost ({seconds:.0f} s). To write your own workflow: "
            self._line(Text.assemble(ending, (f"{_own_command()} init shop", "bold")))

    def __rich__(self) -> RenderableType:
        return Group(*self._parts())

    def _parts(self) -> Iterator[RenderableType]:
        yield Text(f" {TITLE}\n", "bold")
        steps = Table.grid(padding=(0, 1), pad_edge=True)
        for index, step in enumerate(self._steps or ["Start Postgres, the gateway and the planner"]):
            if index < self._done:
                steps.add_row(Text("✓", "green"), step)
            elif index == self._done:
                steps.add_row(self._spinner, Text(step, "bold"))
            else:
                steps.add_row("", Text(step, "dim"))
        yield steps
        if versions := list(self._state.versions.values()):
            yield ""
            yield _table(versions)
        if self._done < len(self._steps):
            yield ""
            for line in self._state.events[-_EVENT_LINES:]:
                yield Text(f" {line}", "dim", no_wrap=True, overflow="ellipsis")

    def _line(self, text: str | Text) -> None:
        self._console.print(text, markup=False, highlight=False, soft_wrap=True)


def _table(versions: Sequence[VersionState]) -> Table:
    table = Table(box=None, header_style="dim")
    legend = Text(" ").join(Text.assemble(mark, f" {status}") for status, mark in _RUNS.items())
    for header, width in (("VERSION", 13), ("PHASE", 8), ("WORKER", 13), (legend, None)):
        table.add_column(header, width=width, no_wrap=True)
    for version in versions:
        table.add_row(
            Text.assemble((version.label, "bold"), " ", (short(version.hash), "dim")),
            Text(version.status.phase, _PHASES.get(version.status.phase, "red")),
            version.workers,
            Text.assemble(*(_RUNS.get(run.status, _OTHER_RUN) for run in version.runs)),
        )
    return table
