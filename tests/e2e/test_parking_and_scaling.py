"""Pods follow work: none for runs that only wait, more for a backlog, and hands off under an autoscaler."""

from datetime import UTC, datetime, timedelta

from tests.support.cluster import eventually
from tests.support.deployed import shop
from tests.support.deployed_set import package

HOLDS = """\
import asyncio, pathlib
import outlast


@outlast.activity
async def hold() -> str:
    while not pathlib.Path("/tmp/done").exists():
        await asyncio.sleep(0.2)
    return {stamp!r}


@outlast.workflow
async def order() -> str:
    return await hold()
"""


def after_more_passes(release, count=5):
    """Lets the operator look again several times, to show that it leaves something alone."""
    before = release.operator_metric("outlast_operator_reconciles_total")
    eventually(lambda: release.operator_metric("outlast_operator_reconciles_total") >= before + count)


def test_ten_deploys_under_waiting_runs_leave_one_pod_for_a_workflow_and_one_for_a_set_of_twelve(
    release, workflow, workflow_set
):
    """The two are deployed side by side, so that they wait for their pods together."""
    orders = workflow("parked", scaling={"parkAfter": "1s"})
    labels = {f"flow_{number}": "old" for number in range(1, 13)}
    twelve = workflow_set("twelve", scaling={"parkAfter": "1s"})
    twelve.deploy(files=package(labels, "0"))
    assert (len(twelve.owned("deployments")), len(twelve.owned("workflows"))) == (1, 12)
    sleeping = {name: twelve[name].waiting()[0] for name in labels}
    runs, later = {}, {}
    for number in range(1, 11):
        labels[changed := f"flow_{number}"] = "new"
        twelve.apply(files=package(labels, str(number)))
        current = orders.deploy(files=shop(f"v{number}"))
        (runs[current],) = orders.waiting()
        twelve.serving()
        (later[changed],) = twelve[changed].waiting()
    assert twelve.jobs_created() == ["inspect"] * 11 + ["replay"] * 10
    eventually(lambda: twelve.owned("pods"), lambda pods: len(pods) == 1)
    assert sorted(each["spec"]["replicas"] for each in twelve.owned("deployments")) == [0] * 10 + [1]
    v1, v2, *_ = runs
    eventually(orders.replicas, {hash: int(hash == current) for hash in runs}.__eq__)
    eventually(lambda: orders.owned("pods"), lambda pods: len(pods) == 1)
    eventually(lambda: release.operator_metric("outlast_operator_parked_versions", workflow="parked") == 9)
    assert release.operator_metric("outlast_operator_versions", workflow="parked", phase="Draining") == 9

    def requests_during_passes():
        before = release.cluster.operator_requests()
        after_more_passes(release, 15)  # One over each resource.
        return release.cluster.operator_requests() - before

    def revisions():
        """Kubernetes itself may still write a Deployment's status, so its generation stands for it."""
        documents = [orders.resource(), *orders.owned("workflowversions")]
        documents += [twelve.resource(), *twelve.owned("workflows")]
        deployments = [*orders.owned("deployments"), *twelve.owned("deployments")]
        generations = [each["metadata"]["generation"] for each in deployments]
        return generations, [each["metadata"]["resourceVersion"] for each in documents]

    orders.version_status(current, openRuns=1, runs={"waiting": 1})
    eventually(lambda: (orders.status["openRuns"], twelve.status["openRuns"]) == (10, 22))
    after_more_passes(release, 30)
    at_rest = revisions()
    release.kill_operator()
    after_more_passes(release, 30)
    # The count is of the whole cluster, where an earlier test's namespace may still be going away.
    eventually(requests_during_passes, (0).__eq__)
    assert revisions() == at_rest

    for run in (*sleeping.values(), *later.values()):
        twelve.signal(run)
    orders.signal(runs[v1])
    release.api.post(f"/runs/{runs[v2]}/cancel").raise_for_status()
    assert orders.result(runs[v1]) == "v1/a"
    assert orders.ended(runs[v2])["status"] == "cancelled"
    eventually(orders.replicas, lambda replicas: len(replicas) == 8)

    # The last source with a workflow's old hash is the one before the deploy that changed it.
    expected = {f"flow_{number}": f"old/{number - 1 if number <= 10 else 10}" for number in range(1, 13)}
    assert {name: twelve.result(run) for name, run in sleeping.items()} == expected
    assert {twelve.result(run) for run in later.values()} == {"new/10"}
    eventually(lambda: twelve.owned("deployments"), lambda deployments: len(deployments) == 1)


def test_the_current_version_parks_and_wakes_for_a_start_and_ahead_of_a_timer(workflow):
    orders = workflow("dormant", scaling={"minReplicas": 0, "parkAfter": "1s", "wakeAhead": "1s"})
    v1 = orders.deploy(files=shop("v1"))
    eventually(lambda: not orders.owned("pods"))
    assert orders.condition()["type"] == "Ready"

    (far,) = orders.waiting(input=3600)
    status = orders.version_status(v1, parked=True, openRuns=1)
    assert datetime.fromisoformat(status["nextWake"]) > datetime.now(UTC) + timedelta(minutes=30)
    eventually(lambda: not orders.owned("pods"))

    orders.apply(scaling=orders.spec["scaling"] | {"wakeAhead": "2h"})
    eventually(lambda: orders.ready_pods(v1))
    assert orders.run(far)["status"] == "waiting"

    orders.apply(scaling=orders.spec["scaling"] | {"wakeAhead": "1s"})
    orders.version_status(v1, parked=True)
    assert orders.call(10) == "v1/a"


def test_replicas_follow_running_work_unless_an_autoscaler_owns_them(release, workflow):
    scaling = {"maxReplicas": 3, "runsPerReplica": 2, "scaleDownAfter": "1s"}
    orders = workflow("scaled", scaling=scaling)
    v1 = orders.deploy(files=shop("v1", flows=HOLDS))
    runs = [orders.start() for _ in range(8)]
    eventually(orders.replicas, {v1: 3}.__eq__)
    eventually(lambda: all(orders.run(run)["status"] == "running" for run in runs))
    eventually(lambda: len(orders.ready_pods(v1)) == 3)
    after_more_passes(release, 3)
    assert orders.replicas() == {v1: 3}

    # No pod may stop before each has been told.
    orders.deploy(scaling=scaling | {"scaleDownAfter": "1h"})
    for pod in orders.ready_pods(v1):
        release.kubectl("exec", pod, "--", "touch", "/tmp/done")
    assert {orders.result(run) for run in runs} == {"a"}
    orders.deploy(scaling=scaling)
    eventually(orders.replicas, {v1: 1}.__eq__)

    orders.deploy(scaling=scaling | {"external": True})
    release.kubectl("scale", "deployment", orders.name_of(v1), "--replicas=2")
    orders.version_status(v1, replicas=2)
    assert orders.deploy(files=shop("v1", stamp="b", flows=HOLDS)) == v1
    after_more_passes(release, 3)
    assert orders.replicas() == {v1: 2}

    orders.deploy(scaling=scaling)
    eventually(orders.replicas, {v1: 1}.__eq__)
