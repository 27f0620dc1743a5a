"""Sets up the demo's folder and platform, plays the story on them, and clears them away."""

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
from outlast_cli.commands.demo.scene import Check, Scene
from outlast_cli.commands.demo.story import Story
from outlast_cli.exit_codes import CommandError
from outlast_cli.local.platform import Options, local_platform, run_until_signalled
from outlast_cli.local.saves import Served

_STEP_SECONDS = 60
_READING_SECONDS = 1.2
_PARK_SECONDS = 4


class _SceneNews:
    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        self.everything: list[str] = []

    def event(self, subject: str, message: str) -> None:
        self._scene.news.append(message)
        self.everything.append(message)

    warning = event

    def output(self, workflow: str, hash: str, line: str) -> None:
        self.everything.append(line)


def perform() -> bool:
    """Whether every check held."""
    console, scene, began = Console(), Scene(), time.monotonic()
    display = Display(console, scene)
    with (
        tempfile.TemporaryDirectory(prefix="outlast-demo-") as folder,
        Live(display, console=console, refresh_per_second=10) if display.is_live else nullcontext(),
    ):
        checks = run_until_signalled(_play(Path(folder), scene, display))
    if checks is None:
        return False
    display.conclude(checks, time.monotonic() - began)
    return all(check.holds for check in checks)


async def _play(folder: Path, scene: Scene, display: Display) -> list[Check]:
    source, ledger, news = folder / "shop" / "shop.py", folder / "ledger", _SceneNews(scene)
    source.parent.mkdir()
    source.write_bytes(files(__package__).joinpath("shop.py").read_bytes())
    served = Served(str(source), park_after=_PARK_SECONDS)
    options = Options(served, folder / "state", port=0, environment={"DEMO_LEDGER": str(ledger)})
    async with local_platform(options, news) as platform, Client(platform.url) as client:
        story = Story(scene, client, platform.applier, source, ledger)
        for index, (title, step) in enumerate(story.steps):
            display.begin([title for title, _ in story.steps], index)
            try:
                async with asyncio.timeout(_STEP_SECONDS):
                    await asyncio.gather(step(), asyncio.sleep(_READING_SECONDS if display.is_live else 0))
            except TimeoutError:
                said = "\n".join(news.everything[-20:])
                raise CommandError(f"the step {title!r} took more than {_STEP_SECONDS} s:\n{said}") from None
            display.finish()
        await story.look()
        return story.checks()
