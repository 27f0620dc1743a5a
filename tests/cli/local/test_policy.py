"""The `--spec` file of `outlast dev`."""

from datetime import timedelta

import pytest

from outlast_cli.exit_codes import CommandError
from outlast_cli.local.policy import read_policy
from outlast_operator.spec import Source

SOURCE = Source(entrypoint="flows.py:checkout", image="source@sha256:0")
MANIFESTS = """\
apiVersion: v1
kind: ConfigMap
---
apiVersion: outlast.dev/v1alpha1
kind: Workflow
metadata: {name: checkout}
spec:
  entrypoint: shop:checkout
  image: registry.example/shop:1
  template: {env: [{name: CITY, value: Zürich}]}
  scaling: {minReplicas: 2, parkAfter: 1h}
  schedules: [{name: nightly, cron: 0 3 * * *, timezone: Europe/Zurich, input: Zürich}]
---
openRuns: MoveWhenCompatible
"""


@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n")]
)
def test_a_cluster_manifest_gives_everything_but_the_source(tmp_path, encoding, newline):
    (tmp_path / "spec.yaml").write_text(MANIFESTS, encoding=encoding, newline=newline)
    policy = read_policy(tmp_path / "spec.yaml", None)
    spec = policy.spec_for("checkout", SOURCE)
    assert (spec.source, spec.open_runs, spec.schedules[0].input) == (SOURCE, "Pin", "Zürich")
    assert (spec.scaling.min_replicas, spec.scaling.max_replicas) == (2, 2)
    assert policy.spec_for("refund", SOURCE).open_runs == "MoveWhenCompatible"


def test_the_flag_beats_the_file(tmp_path):
    (tmp_path / "spec.yaml").write_text(MANIFESTS)
    scaling = read_policy(tmp_path / "spec.yaml", 5).spec_for("checkout", SOURCE).scaling
    assert scaling.park_after == timedelta(seconds=5)


def test_each_version_has_one_worker_by_default():
    scaling = read_policy(None, None).spec_for("checkout", SOURCE).scaling
    assert (scaling.min_replicas, scaling.max_replicas, scaling.draining.max_replicas) == (1, 1, 1)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (b"rollout: {step: []}", r"rollout\.step: Extra inputs"),
        (b"rollout: {steps: [{weight: 101}]}", r"rollout\.steps\.0\.weight: .* 100"),
        (b"drain: {deadline: soon}", r"drain\.deadline: .*'soon' is not a duration"),
        (b"schedules: [{name: a, cron: often}]", "cron 'often' is not valid"),
        (b"schedules: [{name: a, every: 1h}, {name: a, every: 2h}]", "two schedules are named 'a'"),
        (b"kind: Workflow", r"needs metadata\.name and spec"),
        (b"- 1", "neither a `kind: Workflow` nor"),
        (b"kind: workflow", "neither a `kind: Workflow` nor"),
        (b"", "neither a `kind: Workflow` nor"),
        (b"a: [", "is not YAML.*line 1"),
        ("a: Zürich".encode("cp1252"), "is not YAML in UTF-8 or UTF-16"),
    ],
)
def test_a_mistake_is_named(tmp_path, text, cause):
    (tmp_path / "spec.yaml").write_bytes(text)
    with pytest.raises(CommandError, match=cause):
        read_policy(tmp_path / "spec.yaml", None)


def test_a_set_gives_each_workflow_its_own_changes_over_the_shared_spec(tmp_path):
    (file := tmp_path / "set.yaml").write_text(
        "{kind: WorkflowSet, spec: {image: a, scaling: {minReplicas: 2}, workflows: {a: {openRun: Pin}}}}"
    )
    with pytest.raises(CommandError, match=r"workflows\.a: openRun"):
        read_policy(file, None)
    file.write_text(file.read_text().replace("openRun: Pin", "openRuns: MoveWhenCompatible"))
    spec = read_policy(file, None).set_spec(["a", "b"], Source(entrypoint="shop"))
    chosen = [(each["openRuns"], each["scaling"]["maxReplicas"]) for each in map(spec.policy_of, "ab")]
    assert chosen == [("MoveWhenCompatible", 2), ("Pin", 2)]
