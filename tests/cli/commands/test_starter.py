"""`outlast init` and `outlast manifest`."""
# ruff: noqa: F811

import json
import subprocess
import sys
import tomllib
from pathlib import Path
from types import SimpleNamespace

import jsonschema_rs
import pytest
import yaml

from outlast_cli.commands import manifest, own_source
from tests.support.command import command  # noqa: F401
from tests.support.projects import write

CRD = yaml.safe_load((Path(__file__).parents[3] / "crds/workflows.yaml").read_text())
SCHEMA = CRD["spec"]["versions"][0]["schema"]["openAPIV3Schema"]
PROJECT = """
    from shop.prices import price

    print("loading")

    @outlast.workflow
    async def Monthly_Bill() -> str:
        return await price()

    @outlast.workflow
    async def y() -> None:
        pass
    --- shop/__init__.py
    --- shop/prices.py
    import outlast

    @outlast.activity
    async def price() -> str:
        return "9 €: #{{ x }}"
    --- tests/helpers.py
    --- credentials.json
    {"key": "hush"}
"""


def run(folder, *words):
    return subprocess.run([sys.executable, "-m", *words], cwd=folder, capture_output=True, text=True)


def hash_in(folder, target):
    return json.loads(run(folder, "outlast_cli", "inspect", target, "--json").stdout)["hash"]


async def test_the_starter_passes_its_own_tests_and_overwrites_nothing(command, tmp_path):
    folder = tmp_path / "my shop"
    assert (await command("init", folder)).code == 0
    assert {"Dockerfile", ".gitignore", "pyproject.toml", "README.md"} < {
        file.name for file in folder.iterdir()
    }
    assert not any("{{" in file.read_text() for file in folder.iterdir())
    assert "2 passed" in run(folder, "pytest", "-q", "-p", "no:schemathesis").stdout
    written = yaml.safe_load((folder / "workflow.yaml").read_text())
    made = await command("manifest", folder / "flows.py", "--image", written["spec"]["image"])
    assert yaml.safe_load(made.out) == written

    (folder / "flows.py").write_text("mine")
    (folder / "Dockerfile").unlink()
    again = await command("init", folder)
    assert (again.code, "flows.py" in again.err) == (4, True)
    assert ((folder / "flows.py").read_text(), (folder / "Dockerfile").exists()) == ("mine", False)


async def test_a_set_is_written_by_init_and_by_manifest(command, tmp_path):
    assert (await command("init", tmp_path, "--set", "007")).code == 0
    written = yaml.safe_load((tmp_path / "workflow.yaml").read_text())
    made = await command("manifest", tmp_path / "flows.py", "--set=007", "--image", written["spec"]["image"])
    assert (yaml.safe_load(made.out), written["kind"]) == (written, "WorkflowSet")
    crd = yaml.safe_load((Path(__file__).parents[3] / "crds/workflowsets.yaml").read_text())
    jsonschema_rs.validate(crd["spec"]["versions"][0]["schema"]["openAPIV3Schema"], written)


@pytest.mark.parametrize(
    ("record", "url"),
    [
        ({"url": "file:///", "dir_info": {"editable": True}}, "file:///"),
        ({"url": "file:///no/longer/there", "dir_info": {}}, None),
        ({"url": "https://a.example/o.whl", "archive_info": {}}, "https://a.example/o.whl"),
        (
            {
                "url": "ssh://git@a.example/o",
                "vcs_info": {"vcs": "git", "commit_id": "c0"},
                "subdirectory": "slim",
            },
            "git+ssh://git@a.example/o@c0#subdirectory=slim",
        ),
        (None, None),
    ],
)
async def test_the_starter_depends_on_outlasts_source_or_on_nothing(
    command, tmp_path, monkeypatch, record, url
):
    installed = SimpleNamespace(read_text=lambda name: record and json.dumps(record))
    monkeypatch.setattr(own_source, "distributions", lambda name: [installed])
    ran = await command("init", tmp_path)
    project = tomllib.loads((tmp_path / "pyproject.toml").read_text())["project"]
    assert project["dependencies"] == ([f"outlast @ {url}"] if url else [])
    assert ("does not record its source" in ran.err) == (url is None)


def test_a_manifest_fits_the_crd_and_holds_the_same_code(tmp_path):
    (project := tmp_path / "project").mkdir()
    prices = write(project, PROJECT) / "shop/prices.py"
    prices.write_text(prices.read_text("utf-8"), encoding="utf-8-sig", newline="\r\n")
    ran = run(project, "outlast_cli", "manifest", "flows.py", "--namespace", "shop")
    resources = {one["metadata"]["name"]: one for one in yaml.safe_load_all(ran.stdout)}
    assert set(resources) == {"monthly-bill", "y"}
    assert 'name: "y"' in ran.stdout
    assert "Monthly_Bill is deployed as monthly-bill" in ran.stderr

    jsonschema_rs.validate(SCHEMA, resources["monthly-bill"])
    spec = resources["monthly-bill"]["spec"]
    assert list(spec["files"]) == ["flows.py", "shop/__init__.py", "shop/prices.py"]
    for name, text in spec["files"].items():
        (tmp_path / "pod" / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / "pod" / name).write_text(text, "utf-8")
    assert hash_in(tmp_path / "pod", spec["entrypoint"]) == hash_in(project, "flows.py:Monthly_Bill")


@pytest.mark.parametrize(
    ("body", "extra", "flags", "cause"),
    [
        ("import time; time.time()", b"", [], "would refuse this code"),
        ("pass", b"#" * manifest.MOST_CHARACTERS, [], "give --image"),
        ("pass", b"# coding: latin-1\nx = '\xe9'\n", [], "extra.py is not UTF-8"),
        ("pass", b"", ["--name", "Flow"], "cannot name this resource"),
        ("pass", b"", ["--set", "Shop"], "cannot name a set"),
        ("pass", b"", ["--set", "shop", "--name", "flow"], "leave out :function and --name"),
        ("pass", b"", ["--include", "missing.json"], "cannot read missing.json"),
        ("pass", b"", ["--include", "../other.json"], "outside the project"),
    ],
    ids=["check", "size", "coding", "name", "set", "set and name", "missing", "outside"],
)
async def test_what_the_cluster_would_refuse_is_refused_here(
    command, tmp_path, monkeypatch, body, extra, flags, cause
):
    monkeypatch.chdir(write(tmp_path, f"@outlast.workflow\nasync def flow() -> None:\n    {body}"))
    (tmp_path / "extra.py").write_bytes(extra)
    ran = await command("manifest", "flows.py", *flags)
    assert (ran.code > 0, ran.out, cause in ran.err) == (True, "", True), ran


async def test_files_that_only_a_server_side_apply_takes_come_with_a_warning(command, tmp_path, monkeypatch):
    monkeypatch.chdir(write(tmp_path, "@outlast.workflow\nasync def flow() -> None:\n    pass"))
    for size, is_too_large in ((40_000, False), (42_000, True)):
        (tmp_path / "extra.py").write_text("#" + "<" * size)
        ran = await command("manifest", "flows.py")
        assert (ran.code, "kind: Workflow" in ran.out, "--server-side" in ran.err) == (0, True, is_too_large)


def test_the_bounds_of_files_are_the_crds():
    files = SCHEMA["properties"]["spec"]["properties"]["files"]
    assert files["maxProperties"] == manifest.MOST_FILES
    assert files["additionalProperties"]["maxLength"] == manifest.MOST_CHARACTERS
