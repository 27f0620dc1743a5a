"""What happens to clusters, with runs in flight. These upgrade the shared release, and so come last."""

import os
import signal
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import pytest

from tests.support.cluster import eventually
from tests.support.deployed import shop

BUSY = """\
import asyncio

import outlast
from shop.labels import LABEL


@outlast.activity
async def work(n: int) -> int:
    await asyncio.sleep(0.5)
    return n + 1


@outlast.workflow
async def order() -> str:
    stop, n = asyncio.create_task(outlast.signal("go")), 0
    while not stop.done():
        assert await work(n) == n + 1
        outlast.publish(n := n + 1)
    return LABEL
"""


@contextmanager
def busy(orders):
    """Runs that are always inside an activity. Afterwards each must still be moving, and then end well."""
    runs = [orders.start() for _ in range(30)]
    eventually(lambda: orders.run(runs[-1])["state"])
    yield
    for run, steps in [(run, orders.run(run)["state"] or 0) for run in runs]:
        eventually(lambda run=run: orders.run(run)["state"] or 0, steps.__lt__)
    for run in runs:
        orders.signal(run)
    assert [orders.result(run) for run in runs] == ["v1"] * len(runs)


def evict(release, pod):
    eviction = {"apiVersion": "policy/v1", "kind": "Eviction", "metadata": {"name": pod}}
    path = f"{release.path('pods')}/{pod}/eviction"
    eventually(lambda: release.cluster.http.post(path, json=eviction).status_code, (201).__eq__)
    eventually(lambda: release.get("pods", pod) is None)


def test_workers_are_evicted_the_leader_is_killed_and_the_release_is_upgraded(cluster, release, workflow):
    orders = workflow("evicted", scaling={"maxReplicas": 1})
    v1 = orders.deploy(files=shop("v1", flows=BUSY))
    with busy(orders):
        for _ in range(2):
            evict(release, eventually(lambda: orders.ready_pods(v1))[0])
        release.kill_operator()
        before = set(eventually(lambda: orders.ready_pods(v1)))
        release.install(cluster.image_of("outlast:upgraded", {"NEWS": "a later release"}))
        eventually(lambda: set(orders.ready_pods(v1)), lambda pods: pods and not pods & before)
    assert orders.phases() == {v1: "Current"}


@pytest.mark.skipif(
    "E2E_API_SERVER_PID" not in os.environ, reason="only the throwaway cluster's is ours to kill"
)
def test_the_api_server_restarts(cluster, release, workflow):
    def is_back():
        with suppress(httpx.HTTPError):
            return pid_file.read_text() not in ("", killed) and cluster.http.get("/readyz").is_success

    orders, pid_file = workflow("headless"), Path(os.environ["E2E_API_SERVER_PID"])
    v1 = orders.deploy(files=shop("v1", flows=BUSY))
    with busy(orders):
        release.disconnect()
        os.kill(int(killed := pid_file.read_text()), signal.SIGKILL)
        eventually(is_back)
        v2 = orders.deploy(files=shop("v2"))
        assert orders.call() == "v2/a"
    eventually(orders.phases, {v1: "Retired", v2: "Current"}.__eq__)
