import importlib
import sys
from pathlib import Path

import pytest

import outlast
from outlast.testing import assert_replays, load_history

HISTORIES = Path(__file__).with_name("histories")
PATCH = '    if outlast.patched("trial"):\n        await grant_trial(email)\n'


@pytest.fixture
def with_patch_as(example, examples, tmp_path, monkeypatch):
    def edited(replacement):
        source = (examples / "patched.py").read_text()
        assert PATCH in source
        (tmp_path / "edited_onboarding.py").write_text(source.replace(PATCH, replacement))
        monkeypatch.syspath_prepend(tmp_path)
        return importlib.import_module("edited_onboarding").onboarding

    yield edited
    sys.modules.pop("edited_onboarding", None)


@pytest.mark.parametrize(("side", "has_trial"), [("before", False), ("after", True)])
def test_histories_from_both_sides_replay(example, side, has_trial):
    history = load_history(HISTORIES / f"onboarding_{side}_patch.json")
    assert any(getattr(event, "name", "") == "grant_trial" for event in history) == has_trial
    assert_replays(example("patched").onboarding, history)


def test_the_step_without_its_patch_is_drift(with_patch_as):
    with pytest.raises(outlast.ReplayDriftError, match=r"expects timer 604800s.*activity grant_trial"):
        assert_replays(
            with_patch_as("    await grant_trial(email)\n"), HISTORIES / "onboarding_before_patch.json"
        )


async def test_an_old_run_that_has_not_come_to_the_patch_takes_the_new_step(example, with_patch_as):
    waiting = await outlast.execute(with_patch_as(""), "ada@example.com")
    new = example("patched")
    await outlast.resume(new.onboarding, waiting.snapshot, {"confirmed": None}, allow_other_hash=True)
    assert [what for what, _ in new.ledger.entries()] == ["created account", "granted trial"]
