"""New code is tried on real runs before it is trusted: the replay gate, moves and the canary."""

import json
from concurrent.futures import ThreadPoolExecutor

from tests.support.cluster import eventually
from tests.support.deployed import TWO_SIGNALS, shop

# `vendor` stands for a dependency: it is outside the hash, so a new release of it can cause drift.
USES_A_DEPENDENCY = """\
import outlast
import vendor


@outlast.activity
async def charge(cents: int) -> int:
    return cents


@outlast.workflow
async def order(wait: str) -> int:
    cents = await charge(vendor.price())
    await outlast.signal(wait)
    return cents
"""

FAILS_A_THIRD = """\
import outlast
from shop.labels import LABEL


@outlast.workflow
async def order(number: int) -> str:
    if LABEL == "bad" and number % 3 == 0:
        raise ValueError("a third of the runs fail")
    return LABEL
"""


def test_the_replay_gate_stops_a_dependency_that_causes_drift(release, workflow):
    def with_vendor(name, source):
        release.apply(
            {
                "apiVersion": "v1",
                "kind": "ConfigMap",
                "metadata": {"name": name},
                "data": {"vendor.py": source},
            }
        )
        return {
            "env": [{"name": "PYTHONPATH", "value": "/opt/vendor/site-packages"}],
            "volumes": [{"name": "vendor", "configMap": {"name": name}}],
            "volumeMounts": [{"name": "vendor", "mountPath": "/opt/vendor/site-packages"}],
        }

    orders = workflow("gated", files=shop("v1", flows=USES_A_DEPENDENCY))
    v1 = orders.deploy(template=with_vendor("vendor-1", "def price(): return 100\n"))
    (waiting,) = orders.waiting()
    pods = orders.ready_pods(v1)

    orders.apply(template=with_vendor("vendor-2", "def price(): return 120\n"))
    stalled = orders.until("Stalled")
    assert stalled["reason"] == "ReplayDrift"
    assert waiting in stalled["message"]
    assert "flows.py:12" in stalled["message"]
    assert orders.ready_pods(v1) == pods
    assert orders.finish(waiting) == 100


def test_compatible_runs_move_while_signals_arrive(release, workflow):
    orders = workflow("moves", scaling={"maxReplicas": 1, "draining": {"maxReplicas": 1}})
    v1 = orders.deploy(files=shop("v1", stamp="reserve", flows=TWO_SIGNALS))
    with ThreadPoolExecutor(4) as pool:
        runs = list(pool.map(lambda _: orders.start(), range(1000)))
        passed, untouched = runs[:100], runs[100:]
        for run in passed:
            orders.signal(run, "first", run)
        for run in passed:
            eventually(lambda run=run: [wait["name"] for wait in orders.run(run)["waiting_on"]] == ["second"])
        orders.version_status(v1, runs={"waiting": 1000})

        v2 = orders.deploy(files=shop("v2", stamp="allocate", flows=TWO_SIGNALS))
        # These wait in each run's mailbox, and wake it, while the runs are being moved.
        signalling = pool.map(lambda run: orders.signal(run, "second", run), untouched)
        orders.apply(openRuns="MoveWhenCompatible")
        list(signalling)
        status = eventually(
            lambda: orders.version_status(v1, openRuns=100),
            # A move is counted just after it is made.
            lambda seen: (seen["moves"]["stayed"], seen["moves"]["moved"]) == (100, 900),
        )
        assert "flows.py:12" in status["moves"]["reasons"][0]

        list(pool.map(lambda run: orders.signal(run, "first", run), untouched))
        list(pool.map(lambda run: orders.signal(run, "second", run), passed))
        ended = list(pool.map(orders.ended, runs))

    expected = [(v1, None, ["v1", run, run]) for run in passed] + [
        (v2, v1, ["v2", run, run]) for run in untouched
    ]
    assert [(run["version"], run["moved_from"], run["result"]) for run in ended] == expected
    eventually(orders.replicas, {v2: 1}.__eq__)


def test_a_bad_canary_is_rolled_back_and_a_good_one_promoted(release, workflow):
    def drive_until(type):
        def look():
            orders.ended(orders.start(next(numbers)))
            return orders.condition()

        return eventually(look, lambda seen: seen and seen["type"] == type)

    numbers = iter(range(10_000))
    orders = workflow("canary", rollout={"steps": [{"weight": 50, "manual": True}]})
    v1 = orders.deploy(files=shop("v1", flows=FAILS_A_THIRD))

    orders.apply(files=shop("bad", flows=FAILS_A_THIRD)).until("Reconciling", "Canary")
    assert drive_until("Stalled")["reason"] == "CanaryFailed"
    assert {orders.call(number) for number in range(12)} == {"v1"}
    eventually(orders.replicas, {v1: 1}.__eq__)
    assert sorted(orders.phases().values()) == ["Current", "Failed"]

    steps = [{"weight": 0, "manual": True}, {"weight": 60}]
    orders.apply(
        files=shop("good", flows=FAILS_A_THIRD), rollout={"steps": steps, "analysis": {"minRuns": 10}}
    )
    orders.until("Reconciling", "Canary")
    good = orders.status["canary"]["hash"]
    assert orders.call(0) == "v1"
    assert orders.result(orders.start(0, version=good)) == "good"
    assert json.loads(release.outlast("versions", "promote", orders.name, "--json"))
    drive_until("Ready")
    assert orders.status["currentVersion"] == good
    assert {orders.call(number) for number in range(12)} == {"good"}
