"""What mypy and pyright make of the public API."""

import json
import os
import subprocess
import sys

from tests.support.typed_program import PROGRAM


def test_pyright_sees_a_users_types(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    settings = {"typeCheckingMode": "standard", "reportUnnecessaryTypeIgnoreComment": "error"}
    (tmp_path / "pyrightconfig.json").write_text(json.dumps(settings))
    command = [sys.executable, "-m", "pyright", "--pythonpath", sys.executable, "program.py"]
    environment = os.environ | {"PYRIGHT_PYTHON_IGNORE_WARNINGS": "1"}  # Or it asks PyPI for a newer release.
    checked = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert checked.returncode == 0 and "0 errors" in checked.stdout, checked.stdout + checked.stderr


def test_mypy_sees_a_users_types(tmp_path, pytestconfig):
    (tmp_path / "program.py").write_text(PROGRAM)
    cache = pytestconfig.rootpath / ".mypy_cache" / "user"
    options = ["--strict", "--config-file=", "--disable-error-code=empty-body", f"--cache-dir={cache}"]
    command = [sys.executable, "-m", "mypy", *options, "program.py"]
    checked = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert checked.returncode == 0, checked.stdout + checked.stderr
