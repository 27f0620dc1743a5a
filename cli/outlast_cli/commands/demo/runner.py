"""Sets up the demo's folder and platform, runs the scenario, and cleans up."""

import asyncio
import tempfile
import time
from contextlib import nullcontext
from importlib.resources import files
from pathlib import Path

from rich.console import Console
from rich.live import Live

from outlast import Client
from outlast_cli.commands.demo.display import Display
from outlast_cli.commands.demo.scenario import Scenario
from outlast_cli.commands.demo.state import Check, DemoState
from outlast_cli.exit_codes import CommandError
from outlast_cli.local.platform import Options, local_platform, run_until_signalled
from outlast_cli.local.watcher import ServedProject

_STEP_SECONDS = 60
_READING_SECONDS = 1.2
_PARK_SECONDS = 4


class _DemoReporter:
    def __init__(self, state: DemoState) -> None:
        self._state = state
        self.everything: list[str] = []

    def event(self, subject: str, message: str) -> None:
        self._state.events.append(message)
        self.everything.append(message)

    warning = event

    def output(self, workflow: str, hash: str, line: str) -> None:
        self.everything.append(line)


def run_demo() -> bool:
    """Runs the demo, and returns whether every check passed."""
    console, state, began = Console(), DemoState(), time.monotonic()
    display = Display(console, state)
    with (
        tempfile.TemporaryDirectory(prefix="outlast-demo-") as folder,
        Live(display, console=console, refresh_per_second=10) if display.is_live else nullcontext(),
    ):
        checks = run_until_signalled(_run_scenario(Path(folder), state, display))
    if checks is None:
        console.print("Interrupted. The demo has removed its processes and files.")
        return False
    display.conclude(checks, time.monotonic() - began)
    return all(check.passed for check in checks)


async def _run_scenario(folder: Path, state: DemoState, display: Display) -> list[Check]:
    source, ledger, reporter = folder / "shop" / "shop.py", folder / "ledger", _DemoReporter(state)
    source.parent.mkdir()
    source.write_bytes(files(__package__).joinpath("shop.py").read_bytes())
    served = ServedProject(str(source), park_after=_PARK_SECONDS)
    options = Options(served, folder / "state", port=0, environment={"DEMO_LEDGER": str(ledger)})
    async with local_platform(options, reporter) as platform, Client(platform.url) as client:
        scenario = Scenario(state, client, platform.applier, source, ledger)
        for index, (title, step) in enumerate(scenario.steps):
            display.begin([title for title, _ in scenario.steps], index)
            try:
                async with asyncio.timeout(_STEP_SECONDS):
                    await asyncio.gather(step(), asyncio.sleep(_READING_SECONDS if display.is_live else 0))
            except TimeoutError:
                said = "\n".join(reporter.everything[-20:])
                raise CommandError(f"the step {title!r} took more than {_STEP_SECONDS} s:\n{said}") from None
            display.finish()
        await scenario.refresh()
        return scenario.checks()
