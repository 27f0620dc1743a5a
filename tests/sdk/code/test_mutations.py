"""Edits generated projects at random. The oracle is the workflow itself, run before and after the edit.

`OUTLAST_TEST_PROJECTS=2000` tries more projects.
"""

import os
import random

import pytest

import outlast
from outlast._code import LoadError, inspect_workflow
from outlast._targets import load_target
from tests.support.generated_projects import edit, generate

PROJECTS = int(os.environ.get("OUTLAST_TEST_PROJECTS", 20))
EDITS = 8
BATCHES = 2


async def observed(folder, files):
    """The inspection, and what the workflow then does. None if the project does not import."""
    folder.mkdir()
    for name, text in files.items():
        (folder / name).write_text(text)
    try:
        [flow] = load_target(str(folder / "flows.py:flow"))
        inspection = inspect_workflow(flow).inspection
    except LoadError:
        return None
    calls = []

    async def report(n: int) -> int:
        calls.append(n)
        return 1

    activity = flow.fn.__globals__.get("report")
    if activity is not None:
        activity.signature  # noqa: B018 - read from the real function, before it is replaced
        activity.fn = report
    outcome = await outlast.execute(flow)
    return inspection, (calls, outcome.status)


@pytest.mark.timeout(60 + PROJECTS)
@pytest.mark.parametrize("batch", range(BATCHES))
async def test_no_edit_changes_the_effects_unnoticed(batch, tmp_path):
    changed = kept = 0
    for seed in range(batch, PROJECTS, BATCHES):
        rng = random.Random(seed)
        files = generate(rng)
        before, effects = await observed(tmp_path / f"{seed}", files)
        assert effects[1] == "completed", seed
        # Otherwise a false finding would excuse any miss.
        assert bool(before.findings) <= ("number.txt" in files), (seed, before.findings)

        for number in range(EDITS):
            edited = edit(files, rng)
            if found := await observed(tmp_path / f"{seed}-{number}", edited):
                after, new_effects = found
                is_named = edited.get("number.txt") != files.get("number.txt") and after.findings
                difference = [(files[name], edited[name]) for name in files if files[name] != edited[name]]
                assert new_effects == effects or after.hash != before.hash or is_named, (seed, difference)
                changed += new_effects != effects
                kept += after.hash == before.hash

        fixed = files | {"flows.py": files["flows.py"].replace("return 1", "return 2"), "test_a.py": "x = 1"}
        assert (await observed(tmp_path / f"{seed}-activity", fixed))[0].hash == before.hash, seed
    print(f"{changed} edits changed the effects, and {kept} kept the hash")
    assert changed >= PROJECTS // BATCHES and kept > 0
