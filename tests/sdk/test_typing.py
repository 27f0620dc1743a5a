"""What mypy makes of the public API. `tests/libraries/test_pyright.py` checks the same program."""

import subprocess
import sys

from tests.support.typed_program import PROGRAM


def test_mypy_sees_a_users_types(tmp_path, pytestconfig):
    (tmp_path / "program.py").write_text(PROGRAM)
    cache = pytestconfig.rootpath / ".mypy_cache" / "user"
    options = ["--strict", "--config-file=", "--disable-error-code=empty-body", f"--cache-dir={cache}"]
    command = [sys.executable, "-m", "mypy", *options, "program.py"]
    checked = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert checked.returncode == 0, checked.stdout + checked.stderr
