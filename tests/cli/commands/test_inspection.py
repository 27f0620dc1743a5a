import json
import subprocess
import sys

import pytest
from typer.testing import CliRunner

from outlast._code import loading
from outlast._code.inspection import Inspection, Inspections, NotInspected
from outlast_cli.main import app
from tests.support.projects import write

PROJECT = """
    import time, httpcore
    @outlast.activity
    def charge(cents: int) -> str: ...
    @outlast.workflow(timeout="1m", max_concurrent_runs=2)
    async def sound(cents: int) -> str:
        httpcore.request("GET", "")
        return await charge(cents)
    @outlast.workflow
    async def faulty(): return time.time(), await sound(1)
    --- broken.py
    x = 1
    x / 0
"""


@pytest.fixture
def outlast(tmp_path, monkeypatch):
    monkeypatch.chdir(write(tmp_path, PROJECT))
    yield lambda *arguments: CliRunner().invoke(app, arguments)
    loading._finder.leave()


def test_inspect_describes_a_workflow(outlast):
    result = outlast("inspect", "flows.py:sound", "--json")
    found = Inspection.model_validate_json(result.stdout)
    assert (result.exit_code, found.workflow, found.activities) == (0, "sound", ("charge",))
    assert (found.input_schema, found.input_required) == ({"type": "integer"}, True)
    assert (found.output_schema, found.timeout, found.max_concurrent_runs) == ({"type": "string"}, 60, 2)
    assert f"hash        {found.hash}\n" in outlast("inspect", "flows.py:sound").stdout


def test_a_failed_check_and_a_failed_import_can_be_told_apart(outlast):
    failed = outlast("inspect", "flows.py", "--all", "--json")
    workflows = Inspections.model_validate_json(failed.stdout).workflows
    assert failed.exit_code == 1
    assert [(each.workflow, len(each.errors)) for each in workflows] == [("sound", 0), ("faulty", 1)]

    broken = outlast("inspect", "broken.py", "--json")
    error = NotInspected.model_validate_json(broken.stdout).error
    assert (broken.exit_code, error.kind, error.file, error.line) == (8, "import", "broken.py", 2)
    assert (
        "error: broken.py does not import: broken.py:2: ZeroDivisionError"
        in outlast("check", "broken.py").stderr
    )


def test_inspect_asks_which_of_several_workflows(outlast):
    result = outlast("inspect", "flows.py")
    assert result.exit_code == 8
    assert "name one, as in flows.py:sound, or pass --all" in result.stderr


def test_check_lists_each_place_once_and_fails_on_errors_alone(outlast):
    result = outlast("check", "flows.py")
    places = [line.split(": ")[:2] for line in result.stdout.splitlines() if line.startswith("flows.py")]
    assert (result.exit_code, places) == (1, [["flows.py:7", "warning"], ["flows.py:10", "error"]])
    assert result.stdout.endswith("Checked 2 workflows: 1 error, 1 warning.\n")

    warned = outlast("check", "flows.py:sound", "--json")
    assert (warned.exit_code, [each["kind"] for each in json.loads(warned.stdout)["findings"]]) == (
        0,
        ["third-party"],
    )


def test_what_the_code_prints_stays_out_of_the_json(tmp_path):
    noisy = """
        import atexit, os, sys
        print("one", end="")
        sys.__stdout__.write("two")
        os.write(1, b"three")
        atexit.register(print, "four")
        @outlast.workflow
        async def flow(): pass
    """
    command = [sys.executable, "-m", "outlast_cli", "inspect", "flows.py", "--json"]
    result = subprocess.run(command, cwd=write(tmp_path, noisy), capture_output=True, text=True, check=True)
    assert json.loads(result.stdout)["workflow"] == "flow"
    assert all(word in result.stderr for word in ("one", "two", "three", "four"))


def test_explain_lists_what_the_hash_covers_and_by_which_path(outlast):
    rows = [
        line.split(maxsplit=3)
        for line in outlast("inspect", "flows.py:faulty", "--explain").stdout.splitlines()
    ]
    assert ["workflow", "sound", "flows.py:6", "faulty"] in rows
    assert ["activity", "charge", "flows.py:4", "faulty -> sound"] in rows
    explained = Inspection.model_validate_json(
        outlast("inspect", "flows.py:sound", "--explain", "--json").stdout
    )
    assert [each.path for each in explained.covers] == [("sound",), ("sound", "charge")]
    assert "covers\n" not in outlast("inspect", "flows.py:sound").stdout


def test_the_released_hash_is_given_only_on_request(outlast, monkeypatch):
    plain = Inspection.model_validate_json(outlast("inspect", "flows.py:sound", "--json").stdout)
    monkeypatch.setenv("OUTLAST_RELEASED_HASH", "1")
    asked = Inspection.model_validate_json(outlast("inspect", "flows.py:sound", "--json").stdout)
    assert plain.released_hash is None
    assert len(asked.released_hash) == 64 and asked.released_hash != asked.hash == plain.hash
