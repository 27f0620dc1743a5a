"""The hashes in `golden_hashes.json` are those of release 0.1.0. If one changes, its runs are stranded."""

import json
import sys
from pathlib import Path

import pytest

from outlast._code import released_hash
from tests.support.cases import cases_in, sides_of
from tests.support.projects import loaded

HERE = Path(__file__).parent
GOLDEN = json.loads((HERE / "golden_hashes.json").read_text())


@pytest.mark.parametrize("project", cases_in(HERE / "hash_changes.txt"))
def test_an_edit_to_what_the_workflow_reaches_makes_a_version(project, tmp_path, request):
    before, after = sides_of(project)
    assert released_hash(loaded(tmp_path / "before", before)) == GOLDEN[request.node.callspec.id]
    assert released_hash(loaded(tmp_path / "after", after)) != GOLDEN[request.node.callspec.id]


@pytest.mark.parametrize("project", cases_in(HERE / "hash_keeps.txt"))
def test_any_other_edit_keeps_the_version(project, tmp_path, request):
    before, after = sides_of(project)
    assert released_hash(loaded(tmp_path / "before", before)) == GOLDEN[request.node.callspec.id]
    assert released_hash(loaded(tmp_path / "after", after)) == GOLDEN[request.node.callspec.id]


@pytest.mark.skipif(sys.version_info < (3, 12), reason="type parameters came with Python 3.12")
def test_type_parameters_and_aliases(tmp_path):
    project = """
        from dataclasses import dataclass
        T = "a global that the parameter shadows"
        @dataclass
        class Box[T: Bound]:
            item: T
        type Boxes[T] = list[Box[T]]
        class Bound(int): limit = 1
        def first[T, *Ts, **P](items: list[T]) -> T: return f"{items["a"]}"
        @outlast.workflow
        async def flow(boxes: Boxes[int]): return first(boxes)
    """
    golden = "3697d97b8b7188537ddf0b847b49cd5f6a2e4a3a8913c6747073ab1cf26147af"
    assert released_hash(loaded(tmp_path / "same", project.replace("a global", "any global"))) == golden
    assert released_hash(loaded(tmp_path / "other", project.replace("limit = 1", "limit = 2"))) != golden
