"""`outlast demo`, piped."""

import subprocess

from rich.console import Console

from outlast_cli.commands.demo.display import Display
from outlast_cli.commands.demo.state import Check, DemoState
from tests.support.dev import OUTLAST


def test_the_demo_tells_its_story_checks_it_and_leaves_nothing(tmp_path, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    done = subprocess.run([*OUTLAST, "demo"], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, ""), done.stdout
    assert "kill -9" in done.stdout
    assert "ok 30 of 30 old orders finished on v1, by post" in done.stdout
    assert "ok 50 of 50 cards were charged exactly once" in done.stdout
    assert "\x1b" not in done.stdout
    assert list(tmp_path.iterdir()) == []


def test_a_check_that_does_not_hold_is_not_called_a_success(capsys):
    Display(Console(), DemoState()).conclude([Check("cards were charged exactly once", 49, 50)], 1)
    shown = capsys.readouterr().out
    assert "FAILED 49 of 50 cards" in shown
    assert "Nothing was lost" not in shown
