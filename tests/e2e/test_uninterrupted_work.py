"""Scaling down, evictions and deploys that keep the hash spare the work that is under way."""

from tests.support.cluster import eventually
from tests.support.deployed import shop

HOLDS_ONCE = """\
import asyncio, pathlib, socket
import outlast


@outlast.activity(at_most_once=True)
async def hold() -> str:
    pathlib.Path("/tmp/holding").touch()
    while not pathlib.Path("/tmp/done").exists():
        await asyncio.sleep(0.2)
    return socket.gethostname()


@outlast.workflow
async def order() -> str:
    return await hold()
"""

STAMPS_OR_FAILS = """\
import outlast


@outlast.activity(retry=outlast.Retry(max_attempts=1))
async def stamp() -> str:
    assert {stamp!r} != "bad"
    return {stamp!r}


@outlast.workflow
async def order() -> str:
    return await stamp()
"""


def test_busy_workers_are_spared_and_an_autoscaler_in_git_follows_the_current_version(release, workflow):
    def evict(pod):
        eviction = {"apiVersion": "policy/v1", "kind": "Eviction", "metadata": {"name": pod}}
        path = f"{release.path('pods')}/{pod}/eviction?dryRun=All"
        return release.cluster.http.post(path, json=eviction).status_code

    def budget():
        return release.get("poddisruptionbudgets", orders.name_of(v1))

    def holders(pods):
        return [pod for pod in pods if "holding" in release.kubectl("exec", pod, "--", "ls", "/tmp")]

    orders = workflow("spared", files=shop("v1", flows=HOLDS_ONCE))
    v1 = orders.deploy(scaling={"minReplicas": 2})
    pods = eventually(lambda: orders.ready_pods(v1), lambda pods: len(pods) == 2)
    run = orders.start()
    (busy,) = eventually(lambda: holders(pods))
    # Left to itself, Kubernetes would now delete the busy pod.
    release.kubectl("annotate", "pod", busy, "controller.kubernetes.io/pod-deletion-cost=-1")
    eventually(lambda: budget()["status"]["disruptionsAllowed"] == 1)
    orders.deploy(scaling={"scaleDownAfter": "0s"})
    assert eventually(lambda: orders.ready_pods(v1), lambda pods: len(pods) == 1) == [busy]
    release.kubectl("exec", busy, "--", "touch", "/tmp/done")
    assert orders.result(run) == busy

    # A lone worker may be evicted. One that finds no node uses up the budget, but only until the deadline.
    eventually(lambda: evict(busy) == 201)
    release.cluster.kubectl("cordon", node := orders.pods(v1)[0]["spec"]["nodeName"])
    try:
        orders.apply(scaling={"minReplicas": 2})
        eventually(lambda: evict(busy) == 429)
        orders.apply(rollout={"progressDeadline": "1s"})
        eventually(lambda: budget() is None and evict(busy) == 201)
    finally:
        release.cluster.kubectl("uncordon", node)
    orders.deploy(rollout=None, scaling={"external": True, "parkAfter": "0s"})
    eventually(budget)

    # With no metrics, a real HPA still holds its target between its bounds.
    target = {"apiVersion": "outlast.dev/v1alpha1", "kind": "Workflow", "name": orders.name}
    autoscaler = {
        "apiVersion": "autoscaling/v2",
        "kind": "HorizontalPodAutoscaler",
        "metadata": {"name": orders.name},
        "spec": {"scaleTargetRef": target, "minReplicas": 3, "maxReplicas": 3},
    }
    release.apply(autoscaler)
    try:
        eventually(orders.replicas, {v1: 3}.__eq__)
        v2 = orders.deploy(files=shop("v2"))
        eventually(orders.replicas, {v2: 3}.__eq__)
        scale = release.get("workflows", f"{orders.name}/scale")["status"]
        assert (scale["replicas"], len(release.list("pods", scale["selector"]))) == (3, 3)
    finally:
        release.kubectl("delete", "horizontalpodautoscaler", orders.name)


def test_a_deploy_that_keeps_the_hash_is_staged_and_rolled_back_alone(release, workflow):
    def outcomes(count):
        return [orders.ended(run)["result"] for run in [orders.start() for _ in range(count)]]

    rollout = {
        "steps": [{"weight": 0, "manual": True}, {"weight": 30, "manual": True}],
        "analysis": {"minRuns": 5},
    }
    orders = workflow("staged." + "n" * 56, rollout=rollout)
    v1 = orders.deploy(files=shop("v1", "old", STAMPS_OR_FAILS))
    old_workers = orders.ready_pods(v1)

    orders.apply(files=shop("v1", "bad", STAMPS_OR_FAILS)).until("Reconciling", "Canary")
    assert set(outcomes(20)) == {"old"}
    assert "30% on a new source" in release.outlast("versions", "promote", orders.name)
    assert 0 < outcomes(60).count(None) < 36
    assert "runs failed, against 0 of" in orders.until("Stalled", "CanaryFailed")["message"]
    assert set(outcomes(20)) == {"old"}
    assert orders.ready_pods(v1) == old_workers
    eventually(lambda: len(orders.owned("deployments")) == 1)

    rollout["steps"] = [{"weight": 50}]
    orders.apply(files=shop("v1", "new", STAMPS_OR_FAILS)).until("Reconciling", "Canary")
    assert set(outcomes(40)) == {"old", "new"}
    assert orders.serving() == v1
    eventually(lambda: len(orders.owned("pods")) == 1)
    assert set(outcomes(10)) == {"new"}
