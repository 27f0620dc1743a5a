"""Argo Workflows has `workflows` too, and kubectl gives that bare name to whichever it finds first."""

import re
import subprocess

from tests.support.cluster import ROOT

BARE_NAME = re.compile(r"kubectl\b[^\n`|]*?[ ,]workflow(version)?s?(?=[ ,/`\n])")


def test_every_kubectl_command_names_the_group():
    listed = subprocess.run(
        ["git", "grep", "-lI", "kubectl", "--", ":!tests"], cwd=ROOT, capture_output=True, text=True
    )
    files = listed.stdout.splitlines()
    assert "docs/kubernetes.md" in files
    assert [
        (file, found[0]) for file in files for found in BARE_NAME.finditer((ROOT / file).read_text())
    ] == []
