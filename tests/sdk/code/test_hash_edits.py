"""The hashes in `golden_hashes_2.json` are frozen: if one changes, users' workflows get new versions.

Add an entry for a new case. Never change one.
"""

import json
import sys
from pathlib import Path

import pytest

from outlast._code import inspect_workflow
from tests.support.cases import cases_in, sides_of
from tests.support.projects import inspected, loaded

HERE = Path(__file__).parent
GOLDEN = json.loads((HERE / "golden_hashes_2.json").read_text())
# Release 0.1.0 made a version of this edit, which is to a class that only a helper's type hint names.
NO_LONGER_A_VERSION = "an import under TYPE_CHECKING"
EARLIER = cases_in(HERE / "hash_changes.txt")
CHANGES = [*(c for c in EARLIER if c.id != NO_LONGER_A_VERSION), *cases_in(HERE / "live_changes.txt")]
KEEPS = [
    *cases_in(HERE / "hash_keeps.txt"),
    *(case for case in EARLIER if case.id == NO_LONGER_A_VERSION),
    *cases_in(HERE / "live_keeps.txt"),
]


@pytest.mark.parametrize("project", CHANGES)
def test_an_edit_to_what_the_workflow_reaches_makes_a_version(project, tmp_path, request):
    before, after = sides_of(project)
    assert inspected(tmp_path / "before", before).hash == GOLDEN[request.node.callspec.id]
    assert inspected(tmp_path / "after", after).hash != GOLDEN[request.node.callspec.id]


@pytest.mark.parametrize("project", KEEPS)
def test_any_other_edit_keeps_the_version(project, tmp_path, request):
    before, after = sides_of(project)
    assert inspected(tmp_path / "before", before).hash == GOLDEN[request.node.callspec.id]
    assert inspected(tmp_path / "after", after).hash == GOLDEN[request.node.callspec.id]


@pytest.mark.parametrize("project", cases_in(HERE / "outside_values.txt"))
def test_a_value_from_outside_keeps_the_hash_and_is_named(project, tmp_path, monkeypatch, request):
    name, found = request.node.callspec.id.rpartition(": ")[2], []
    for number, side in enumerate(sides_of(project)):
        (folder := tmp_path / str(number)).mkdir()
        monkeypatch.chdir(folder)
        monkeypatch.setenv("SHOP_SIDE", str(number))
        found.append(inspect_workflow(loaded(folder, side)))
    before, after = found
    assert before.inspection.hash == after.inspection.hash
    assert before.environment[name] != after.environment[name]
    [finding] = before.inspection.findings
    assert name in finding.message and "side_effect" in finding.replacement and finding.severity == "warning"


def test_what_runs_have_cached_does_not_change_the_hash(tmp_path):
    project = """
        import functools, re
        _PATTERN, SENT = None, []
        def pattern():
            global _PATTERN
            if _PATTERN is None: _PATTERN = re.compile("a")
            return _PATTERN
        class Rates:
            @functools.cached_property
            def eu(self): return 19
        rates = Rates()
        @outlast.activity
        def send() -> None: SENT.append(1)
        @outlast.workflow
        async def flow(): return pattern(), rates.eu, str(rates), len(SENT), await send()
    """
    fresh = inspected(tmp_path / "fresh", project).hash
    used = loaded(tmp_path / "used", project)
    module = used.fn.__globals__
    module["pattern"](), module["rates"].eu, module["send"]()
    assert inspect_workflow(used).inspection.hash == fresh


@pytest.mark.skipif(sys.version_info < (3, 12), reason="type parameters came with Python 3.12")
def test_type_parameters_and_aliases(tmp_path):
    project = """
        from dataclasses import dataclass
        T = "a global that the parameter shadows"
        @dataclass
        class Box[T: Bound]:
            item: T
        type Boxes[T] = list[Box[T]]
        class Bound(int):
            def __neg__(self): return 1
        def first[T, *Ts, **P](items: list[T]) -> T: return f"{items["a"]}"
        @outlast.workflow
        async def flow(boxes: Boxes[int]): return first(boxes)
    """
    hash = inspected(tmp_path / "first", project).hash
    assert inspected(tmp_path / "same", project.replace("a global", "any global")).hash == hash
    assert inspected(tmp_path / "other", project.replace("return 1", "return 2")).hash != hash
