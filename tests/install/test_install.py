"""The project as a stranger installs it. It needs the package index, so `make install-test` runs it."""

import re
import shutil
import sys
from importlib.metadata import distributions
from pathlib import Path

import pytest
from packaging.utils import canonicalize_name

from tests.install.commands import CHECKOUT, run


def wheel(folder):
    """Built from the source distribution, which must therefore be whole too."""
    run(sys.executable, "-m", "build", "--outdir", folder / "dist", CHECKOUT, cwd=folder)
    (built,) = (folder / "dist").glob("*.whl")
    return built


def git_url(folder):
    return f"git+{CHECKOUT.as_uri()}"


@pytest.mark.timeout(900)
@pytest.mark.parametrize("package", [wheel, git_url])
def test_the_demo_passes_outside_the_checkout(tmp_path, package):
    run(sys.executable, "-m", "venv", "env", cwd=tmp_path)
    run(
        "env/bin/pip",
        "install",
        "--constraint",
        CHECKOUT / "requirements.lock",
        package(tmp_path),
        cwd=tmp_path,
    )
    installed = run("env/bin/python", "-c", "import outlast_cli; print(outlast_cli.__file__)", cwd=tmp_path)
    assert Path(installed.strip()).is_relative_to(tmp_path)
    assert "Nothing was lost" in run("env/bin/outlast", "demo", cwd=tmp_path)
    run("env/bin/python", "-c", "import kubernetes, outlast.graphs", cwd=tmp_path)


@pytest.mark.timeout(900)
def test_make_demo_installs_only_what_the_demo_needs_at_the_pinned_versions(tmp_path):
    for name in run("git", "ls-files", "-z", cwd=CHECKOUT).split("\0")[:-1]:
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(CHECKOUT / name, tmp_path / name, follow_symlinks=False)

    assert "Nothing was lost" in run("make", "demo", f"PYTHON={sys.executable}", cwd=tmp_path)

    (packages,) = tmp_path.glob(".venv*/lib/*/site-packages")
    installed = {canonicalize_name(each.name): each.version for each in distributions(path=[str(packages)])}
    unneeded = {"aiohttp", "cel-expr-python", "kubernetes", "mypy", "playwright", "pytest"}
    assert installed.keys() & unneeded == set()
    pins = re.findall(r"^(\S+)==(\S+)", (CHECKOUT / "requirements.lock").read_text(), re.MULTILINE)
    assert {name for name, _ in installed.items() - set(pins)} <= {"outlast", "pip", "setuptools"}
