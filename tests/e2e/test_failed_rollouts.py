"""Bad code and bad settings stall their rollout with the cause, and the old version serves on."""

import pytest

from tests.support.cluster import CommandFailed, eventually
from tests.support.deployed import FLOWS, shop

READS_THE_CLOCK = "import time\n" + FLOWS.replace("    if isinstance(", "    time.time()\n    if isinstance(")
# Only workers are given the database, so this passes inspection.
CRASHES_AS_A_WORKER = 'import os\nassert "OUTLAST_DATABASE_URL" not in os.environ, "no licence key"\n' + FLOWS


def test_each_failure_is_named_and_leaves_the_old_version_serving(cluster, workflow):
    orders = workflow("failures")
    v1 = orders.deploy(files=shop("v1"))
    good = dict(orders.spec)
    root = {"containerSecurityContext": {"allowPrivilegeEscalation": True}}
    failures = [
        ({"image": f"{cluster.registry}/missing:1"}, "missing:1"),
        ({"files": shop("v2", flows=READS_THE_CLOCK)}, "time.time"),
        ({"files": shop("v2", flows="import absent\n" + FLOWS)}, "No module named 'absent'"),
        ({"template": {"env": [{"value": "nameless"}]}}, "].name: Required value"),
        ({"template": root}, "violates PodSecurity"),
        ({"files": shop("v2", flows=CRASHES_AS_A_WORKER)}, "no licence key"),
    ]
    for change, cause in failures:
        orders.spec = good | change
        stalled = orders.apply().until("Stalled")
        assert cause in stalled["message"]
        assert eventually(lambda stalled=stalled: orders.events(stalled["reason"]))
        assert orders.call() == "v1/a"
        eventually(lambda: orders.owned("pods"), lambda pods: len(pods) == 1)
        assert orders.ready_pods(v1)

    assert sorted(orders.phases().values()) == ["Current", "Failed"]
    orders.spec = good
    assert orders.deploy() == v1


def test_a_deployment_that_a_quota_refuses_stalls_the_rollout(release, workflow):
    release.kubectl("create", "quota", "no-more", "--hard=count/deployments.apps=0")
    try:
        eventually(lambda: release.get("resourcequotas", "no-more")["status"].get("used"))
        orders = workflow("over-quota", files=shop("v1")).apply()
        assert "exceeded quota: no-more" in orders.until("Stalled", "PodRefused")["message"]
    finally:
        release.kubectl("delete", "quota", "no-more")


def test_a_version_that_is_overtaken_while_pending_never_serves(workflow):
    orders = workflow("overtaken")
    v1 = orders.deploy(files=shop("v1"))
    hangs_as_a_worker = (
        'import os, time\nif "OUTLAST_DATABASE_URL" in os.environ:\n    time.sleep(600)\n' + FLOWS
    )
    orders.apply(files=shop("v2", flows=hangs_as_a_worker), template={"terminationGracePeriodSeconds": 10})
    (v2,) = eventually(lambda: orders.replicas().keys() - {v1})
    orders.version_status(v2, phase="Pending")
    assert orders.call() == "v1/a"

    v3 = orders.deploy(files=shop("v3"))
    eventually(orders.phases, {v1: "Retired", v2: "Retired", v3: "Current"}.__eq__)
    eventually(orders.replicas, {v3: 1}.__eq__)
    assert not any(v2[:10] in message for message in orders.events("Promoted"))


@pytest.mark.parametrize(
    ("name", "spec", "cause"),
    [
        ("w", {"entrypoint": None}, "give either entrypoint or graph"),
        ("w", {"graph": {}}, "give either entrypoint or graph"),
        ("w", {"files": {"../flows.py": ""}}, "each path must be relative"),
        ("w", {"files": {"/flows.py": ""}}, "each path must be relative"),
        ("w", {"files": {"a.py": "#" * 130_000, "b.py": "#" * 121_000}}, "build an image instead"),
        ("w", {"scaling": {"minReplicas": 11}}, "minReplicas is above maxReplicas"),
        ("w", {"scaling": {"parkAfter": "soon"}}, "spec.scaling.parkAfter"),
        ("w", {"scaling": {"parkAfter": -1}}, "spec.scaling.parkAfter"),
        ("w", {"template": {"containers": []}}, 'unknown field ".*containers"'),
        ("w", {"schedules": [{"name": "daily"}]}, "give either cron or every"),
        ("w" * 64, {}, "at most 63 characters"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_the_api_server_refuses_a_bad_spec(workflow, name, spec, cause):
    with pytest.raises(CommandFailed, match=cause):
        workflow(name, **spec).apply()
