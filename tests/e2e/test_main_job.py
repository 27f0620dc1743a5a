"""New runs take new code, old runs finish on the old, and the old workers go away."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from tests.support.cluster import eventually
from tests.support.deployed import shop


@contextmanager
def traffic(orders):
    """Starts runs all the while. A start that is refused fails the test."""
    runs, done = [], threading.Event()

    def keep_starting():
        while not done.wait(0.1) and len(runs) < 5000:
            runs.append(orders.start())

    with ThreadPoolExecutor(1) as pool:
        starting = pool.submit(keep_starting)
        try:
            yield runs
        finally:
            done.set()
        starting.result()


@pytest.mark.parametrize("shipped_as", ["files", "image"])
def test_a_deploy_under_waiting_runs(cluster, release, workflow, shipped_as):
    def source(label):
        if shipped_as == "files":
            return {"files": shop(label)}
        return {"image": cluster.image_of(f"shop:{label}", shop(label))}

    orders = workflow(f"orders-{shipped_as}", scaling={"parkAfter": "1h"})
    v1 = orders.deploy(**source("v1"))
    waiting = orders.waiting(50)

    with traffic(orders) as started_meanwhile:
        v2 = orders.deploy(**source("v2"))
        assert orders.replicas().keys() == {v1, v2}
        assert orders.call() == "v2/a"
        orders.version_status(v1, phase="Draining", openRuns=50, imagePinned=True)
        table = release.kubectl("get", "workflowversions", orders.name_of(v1))
        assert "Draining" in table
        assert "50 open runs" in table

        release.kill(*orders.ready_pods(v1))
        release.kill_operator()
        for run in waiting:
            orders.signal(run)
        assert [orders.result(run) for run in waiting] == ["v1/a"] * 50
        eventually(orders.replicas, lambda replicas: replicas.keys() == {v2})

    assert {orders.result(run) for run in started_meanwhile} == {"v1/a", "v2/a"}
    eventually(orders.phases, {v1: "Retired", v2: "Current"}.__eq__)
    eventually(lambda: not orders.pods(v1) and not orders.owned("jobs"))
    eventually(lambda: orders.owned("configmaps"), lambda kept: len(kept) == (shipped_as == "files"))
    assert len(orders.events("Promoted")) == 2


def test_an_activity_fix_reaches_waiting_runs_and_old_code_can_return(workflow):
    orders = workflow("fixes")
    v1 = orders.deploy(files=shop("v1", stamp="a"))
    first, second = orders.waiting(2)
    deployment = orders.owned("deployments")[0]["metadata"]["uid"]

    assert orders.deploy(files=shop("v1", stamp="b")) == v1
    assert [each["metadata"]["uid"] for each in orders.owned("deployments")] == [deployment]
    assert orders.phases() == {v1: "Current"}
    eventually(lambda: len(orders.pods(v1)) == 1)
    assert orders.finish(first) == "v1/b"

    v2 = orders.deploy(files=shop("v2"))
    assert orders.deploy(files=shop("v1", stamp="b")) == v1
    assert orders.call() == "v1/b"
    eventually(orders.phases, {v1: "Current", v2: "Retired"}.__eq__)
    assert orders.finish(second) == "v1/b"


def test_schedules_start_runs_until_suspended(release, workflow):
    def ticks():
        return release.api.get("/runs", params={"workflow": "ticks", "limit": 500}).json()["items"]

    schedule = {"name": "often", "every": "1s", "input": 0.01, "overlap": "Allow"}
    orders = workflow("ticks", files=shop("v1"))
    orders.deploy(schedules=[schedule])
    for run in eventually(ticks, lambda runs: len(runs) >= 2):
        assert (run["input"], orders.result(run["id"])) == (0.01, "v1/a")

    orders.apply(schedules=[schedule, {"name": "never", "cron": "61 * * * *"}])
    assert (
        "spec.schedules.1: cron '61 * * * *' is not valid"
        in orders.until("Stalled", "InvalidSpec")["message"]
    )
    assert orders.call() == "v1/a"

    # The second schedule is the clock by which the first is seen to stay silent.
    orders.deploy(schedules=[schedule | {"suspend": True}, schedule | {"name": "clock", "input": 0.02}])
    eventually(ticks, lambda runs: [run["input"] for run in runs[:3]] == [0.02] * 3)


def test_a_graph_pauses_for_review_and_drains_on_its_old_version(release, workflow):
    def graph(edition):
        ask = {"type": "review", "subject": "${input}", "next": {"approved": "end", "denied": "end"}}
        return {"start": "ask", "nodes": {"ask": ask}, "output": edition + " ${nodes.ask.approved}"}

    def decide(run, verdict):
        (review,) = eventually(lambda: release.api.get("/reviews", params={"run_id": run}).json()["items"])
        assert review["subject"] == "a lamp"
        release.api.post(f"/runs/{run}/reviews/{review['id']}/{verdict}").raise_for_status()
        return expenses.result(run)

    expenses = workflow("expenses", entrypoint=None)
    v1 = expenses.deploy(graph=graph("first"))
    (paused,) = expenses.waiting(input="a lamp")

    v2 = expenses.deploy(graph=graph("second"))
    expenses.version_status(v1, phase="Draining", openRuns=1)
    assert decide(expenses.start("a lamp"), "deny") == "second false"
    assert decide(paused, "approve") == "first true"
    eventually(expenses.replicas, {v2: 1}.__eq__)

    expenses.apply(graph=graph("third") | {"start": "nowhere"})
    assert "nowhere" in expenses.until("Stalled", "LoadFailed")["message"]
