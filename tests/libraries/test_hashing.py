"""The content hash and the check, on projects that use Django, SQLAlchemy and others.

Each project is inspected in a process of its own, since Django can be set up only once.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from outlast._code.inspection import Inspection
from tests.support.cases import cases_in, sides_of
from tests.support.projects import files_of, write

HERE = Path(__file__).parent
DJANGO = 'import os, django; os.environ.setdefault("DJANGO_SETTINGS_MODULE", "settings"); django.setup()'


def inspected(folder, project, **environment):
    write(folder, project.replace("SET_UP_DJANGO", DJANGO))
    command = [sys.executable, "-m", "outlast_cli", "inspect", "--json", "flows.py:flow"]
    done = subprocess.run(command, cwd=folder, env=os.environ | environment, capture_output=True, check=False)
    assert done.returncode in (0, 1), done.stdout + done.stderr
    return Inspection.model_validate_json(done.stdout)


@pytest.mark.parametrize("project", cases_in(HERE / "hash_edits.txt"))
def test_an_edit_makes_a_version_only_if_the_workflow_reaches_it(project, tmp_path, request):
    before, after = (inspected(tmp_path / str(n), side) for n, side in enumerate(sides_of(project)))
    assert (before.hash != after.hash) is request.node.callspec.id.startswith("changes:")
    assert before.findings == ()


@pytest.mark.parametrize("project", cases_in(HERE / "findings.txt"))
def test_each_fault_is_found_on_its_line_and_nothing_else(project, tmp_path):
    marked = [
        (file, number, *mark.groups())
        for file, content in files_of(project).items()
        for number, line in enumerate(content.splitlines(), start=1)
        if (mark := re.search(r"# (error|warning) ([\w-]+)$", line))
    ]
    findings = inspected(tmp_path, project).findings
    assert sorted((f.file, f.line, f.severity, f.kind) for f in findings) == sorted(marked) != []


def test_the_choice_of_a_settings_module_does_not_change_the_hash(tmp_path):
    project = """
        SET_UP_DJANGO
        from django.conf import settings
        @outlast.workflow
        async def flow(): return settings.HOLD_DAYS, settings.CURRENCY
        --- settings/__init__.py
        --- settings/base.py
        SECRET_KEY = "a"
        HOLD_DAYS = 7
        CURRENCY = "EUR"
        --- settings/laptop.py
        from .base import *
        --- settings/production.py
        from .base import *
        HOLD_DAYS = 14
    """
    laptop, production = (
        inspected(tmp_path, project, DJANGO_SETTINGS_MODULE=f"settings.{name}")
        for name in ("laptop", "production")
    )
    assert laptop.hash == production.hash
    [finding] = laptop.findings
    assert finding.message.startswith("settings.HOLD_DAYS, which comes from DJANGO_SETTINGS_MODULE")
    assert (
        inspected(tmp_path, project.replace("14", "21"), DJANGO_SETTINGS_MODULE="settings.laptop").hash
        != laptop.hash
    )
