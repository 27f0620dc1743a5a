import os
import py_compile
import re

import pytest

import outlast
from outlast._code import LoadError, content_hash, inspect_workflow, locate
from outlast._targets import load_target
from tests.support.projects import inspected, write

FLOW = "import outlast\n@outlast.workflow\nasync def flow(): pass\n"
SEVERAL = """
    @outlast.activity
    def charge(): pass
    async def plain(): pass
    @outlast.workflow(name="check-out")
    async def checkout(): pass
    @outlast.workflow
    async def refund(): pass
    again = refund
    --- empty.py
    --- notes.txt
    --- folder/a.py
"""


@pytest.fixture(autouse=True)
def _work_in_the_project(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    ("target", "entrypoints"),
    [
        ("flows.py", ["flows.py:checkout", "flows.py:refund"]),
        ("flows", ["flows:checkout", "flows:refund"]),
        ("flows.py:refund", ["flows.py:refund"]),
        ("flows:check-out", ["flows:check-out"]),
    ],
)
def test_a_target_gives_its_workflows_each_with_an_entrypoint(target, entrypoints, tmp_path):
    write(tmp_path, SEVERAL)
    workflows = load_target(target)
    assert [inspect_workflow(workflow).inspection.entrypoint for workflow in workflows] == entrypoints
    assert [load_target(entrypoint) for entrypoint in entrypoints] == [[each] for each in workflows]


@pytest.mark.parametrize(
    ("target", "cause"),
    [
        ("", "names no file or module"),
        ("missing.py:a", "there is no file missing.py"),
        ("shop.missing", "there is no module 'shop.missing'"),
        ("notes.txt", "notes.txt is not a Python file"),
        ("folder", "folder is a folder with no __init__.py"),
        ("empty.py", "empty.py has no workflow"),
        ("flows.py:nope", "flows.py has no 'nope': its workflows are checkout, refund"),
        ("flows.py:charge", "flows.py:charge is an activity, not a workflow"),
        ("flows.py:plain", "flows.py:plain is not a workflow"),
    ],
)
def test_a_wrong_target_is_refused_with_the_cause(target, cause, tmp_path):
    write(tmp_path, SEVERAL)
    with pytest.raises(LoadError, match=re.escape(cause)) as refusal:
        load_target(target)
    assert refusal.value.failure.kind == "target"


@pytest.mark.parametrize(
    ("project", "place", "cause"),
    [
        ("x = 1\ndef broken(:", "flows.py:3", "SyntaxError"),
        ("import helpers\n--- helpers.py\nx = 1\n  y = 2", "helpers.py:2", "IndentationError"),
        ("import helpers\n--- helpers.py\nimport json\njson.loads('{')", "helpers.py:2", "JSONDecodeError"),
        ("import not_installed", "flows.py:2", "No module named 'not_installed'"),
        ("raise SystemExit(0)", "flows.py:2", "SystemExit"),
        ("@outlast.workflow\ndef flow(): pass", "flows.py:2", "takes an `async def`"),
        ("@outlast.workflow\nasync def flow(x: 'Nope'): pass", "flows.py:2", "'Nope' is not defined"),
        ("@outlast.workflow\nasync def flow():\n import late\n--- late.py\n1 / 0", "late.py:1", "Zero"),
        ("@outlast.workflow\nasync def flow():\n import nope", "flows.py:4", "No module named 'nope'"),
    ],
)
def test_code_that_does_not_import_is_blamed_by_file_and_line(project, place, cause, tmp_path):
    with pytest.raises(LoadError, match=f"{place}: .*{re.escape(cause)}") as refusal:
        inspected(tmp_path, project)
    failure = refusal.value.failure
    assert (failure.kind, f"{failure.file}:{failure.line}") == ("import", place)


@pytest.mark.parametrize(
    ("imports", "others", "root"),
    [
        ("import fees", ["src/shop/fees.py"], "src/shop"),
        ("", ["src/shop/__init__.py"], "src"),
        ("from . import fees", ["src/shop/fees.py"], "src"),
        ("from shop import fees", ["src/shop/fees.py"], "src"),
        ("import src.shop.fees", ["src/shop/fees.py"], "."),
        ("import common", ["common.py"], "."),
    ],
)
def test_the_project_root_is_where_the_imports_start(imports, others, root, tmp_path):
    write(tmp_path, f"--- src/shop/flows.py\n{imports}\n{FLOW}" + "".join(f"--- {name}\n" for name in others))
    assert locate("src/shop/flows.py").root == tmp_path / root
    assert [workflow.name for workflow in load_target("src/shop/flows.py")] == ["flow"]


def test_an_edit_is_loaded_though_the_bytecode_cache_looks_fresh(tmp_path):
    file = write(tmp_path, f"{FLOW}async def one(): pass\nNAME = 'a'") / "flows.py"
    py_compile.compile(str(file))
    saved = file.stat()
    assert load_target("flows.py")[0].fn.__globals__["NAME"] == "a"
    file.write_text(file.read_text().replace("'a'", "'b'"))
    os.utime(file, ns=(saved.st_atime_ns, saved.st_mtime_ns))
    assert load_target("flows.py")[0].fn.__globals__["NAME"] == "b"


def test_the_hash_is_of_the_code_that_was_loaded(tmp_path):
    expected = inspected(tmp_path / "other", FLOW).hash
    [workflow] = load_target(str(write(tmp_path, FLOW) / "flows.py"))
    write(tmp_path, FLOW.replace("pass", "return 1"))
    assert content_hash(workflow) == expected


@pytest.mark.parametrize("target", ["flows.py", "flows.py:flow"])
def test_two_workflows_may_not_share_a_name(target, tmp_path):
    project = """
        @outlast.workflow(name="flow")
        async def other(): pass
        @outlast.workflow
        async def flow(): await other()
    """
    with pytest.raises(LoadError, match="two workflows named 'flow'"):
        inspected(tmp_path, project, target)


def test_a_workflow_without_source_is_refused():
    namespace = {}
    exec("async def flow(): pass", namespace)
    with pytest.raises(LoadError, match="flow has no source to hash"):
        inspect_workflow(outlast.workflow(namespace["flow"]))


def test_a_utf16_file_is_refused_with_its_name_and_the_fix(tmp_path):
    (tmp_path / "helpers.py").write_text("N = 1", encoding="utf-16")
    with pytest.raises(LoadError, match=r"helpers\.py:1: .* save it as UTF-8"):
        inspected(tmp_path, "import helpers")
