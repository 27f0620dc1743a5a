import pytest

from outlast._code import inspect_workflow
from outlast._targets import load_target
from tests.support.pages import ROOT

# The whole applications lie deeper. tests/libraries serves them, with `strict` on.
_FILES = [*ROOT.glob("examples/*.py"), *ROOT.glob("examples/*/*.py")]
TARGETS = sorted(file for file in _FILES if "@outlast.workflow" in file.read_text())


@pytest.mark.parametrize("target", TARGETS, ids=lambda file: file.stem)
def test_the_determinism_check_finds_nothing(target):
    inspections = [inspect_workflow(workflow).inspection for workflow in load_target(str(target))]
    assert [str(finding) for inspection in inspections for finding in inspection.findings] == []
