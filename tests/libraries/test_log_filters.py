"""The filters of `docs/determinism.md`, and what the check says with and without them."""

import re
import subprocess
import sys

import pytest

from tests.support.pages import ROOT

BLOCKS = re.findall(r"```python\n(.*?)```", (ROOT / "docs/determinism.md").read_text(), re.DOTALL)
LOGGERS = {
    "logging": "logging.getLogger('shop')",
    "structlog": "structlog.get_logger()",
    "loguru": "loguru.logger",
}
FLOWS = """
import outlast, log_setup, {library}
log = {logger}
@outlast.workflow
async def nag() -> None:
    log.warning("reminded")
    await outlast.signal("go")
    log.warning("finished")
"""
DRIVER = """
import asyncio, outlast
from flows import nag
from outlast._code import inspect_workflow
async def main():
    outcome = await outlast.resume(nag, (await outlast.execute(nag)).snapshot, {"go": None})
    assert outcome.status == "completed"
asyncio.run(main())
for finding in inspect_workflow(nag).inspection.findings:
    print(finding)
"""


def output_of(library, setup, folder):
    (folder / "log_setup.py").write_text(setup)
    (folder / "flows.py").write_text(FLOWS.format(library=library, logger=LOGGERS[library]))
    done = subprocess.run([sys.executable, "-B", "-c", DRIVER], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout + done.stderr


def filter_for(library):
    [block] = [block for block in BLOCKS if re.search(f"(import|from) {library}", block)]
    return block


@pytest.mark.parametrize("library", LOGGERS)
def test_the_manuals_filter_drops_replayed_lines_and_ends_the_warning(library, tmp_path):
    output = output_of(library, filter_for(library), tmp_path)
    assert (output.count("reminded"), output.count("finished")) == (1, 1)
    assert "flows.py" not in output


@pytest.mark.parametrize(("library", "other"), [("structlog", "loguru"), ("loguru", "logging")])
def test_without_its_own_filter_a_library_repeats_lines_and_is_warned_of_once(library, other, tmp_path):
    output = output_of(library, filter_for(other), tmp_path)
    assert output.count("reminded") == 2
    assert re.findall(r"flows.py:.*", output) == [
        f"flows.py:6: warning: {library} writes its lines again on every replay [logging]"
    ]
    assert "outlast.logger" in output and "outlast.replaying()" in output
