"""The manifests in the docs are real."""

import re

import yaml

from tests.support.cluster import CHART, ROOT
from tests.support.deployed import Deployed


def yaml_blocks(page):
    return re.findall(r"```yaml\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)


def test_the_first_workflow_runs(release):
    release.kubectl("apply", "-f", "-", stdin=yaml_blocks("kubernetes.md")[0])
    hello = Deployed(release, "hello")
    try:
        release.kubectl("wait", "--for", "condition=Ready", "--timeout", "5m", "workflows.outlast.dev/hello")
        assert hello.call("Ada") == "Hello, Ada"
    finally:
        hello.remove()


def test_the_api_server_takes_the_reference_example_and_the_production_values(release):
    example = yaml_blocks("resources.md")[0]
    assert "checkout created" in release.kubectl("create", "--dry-run=server", "-f", "-", stdin=example)

    values = yaml.safe_load(yaml_blocks("kubernetes.md")[1]) | {"crds": {"install": "never"}}
    rendered = release.helm("template", "outlast", CHART, values=values)
    taken = release.kubectl("apply", "--dry-run=server", "-f", "-", stdin=rendered)
    assert "ingress.networking.k8s.io/outlast-api created" in taken
    assert "statefulset" not in taken
