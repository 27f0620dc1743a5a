"""Rollouts on a real cluster: waking a parked version, moving runs, and the cost of parked Workflows.

    tests/e2e/run.sh .venv/bin/python -m benchmarks.cluster [wake] [timer] [move] [idle]

It installs a release of its own, checks every result, and prints the figures.
"""

import argparse
import statistics
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime

from benchmarks.parked import park
from tests.support.cluster import Cluster, eventually
from tests.support.deployed import TWO_SIGNALS, Deployed, shop
from tests.support.release import Release


def _time_when(condition: Callable[[], object]) -> float:
    eventually(condition, every=0.05)
    return time.monotonic()


def _report(what: str, seconds: list[float]) -> None:
    print(f"{what}: median {statistics.median(seconds):.2f} s, {min(seconds):.2f} to {max(seconds):.2f} s")


def wake(release: Release, options: argparse.Namespace) -> None:
    """Times a signal to a parked version until its result, and how much of that is its pod starting."""
    orders = Deployed(release, "wake", scaling={"parkAfter": "5s"})
    v1 = orders.deploy(files=shop("v1"))
    *runs, _keeps_it_open = orders.waiting(options.repeats + 1)
    orders.deploy(files=shop("v2"))
    totals, starts = [], []
    with ThreadPoolExecutor(1) as pool:
        for run in runs:
            eventually(lambda: not orders.pods(v1))
            signalled = time.monotonic()
            orders.signal(run)
            ending = pool.submit(lambda run: (orders.result(run), time.monotonic()), run)
            created = _time_when(lambda: orders.pods(v1))
            starts.append(_time_when(lambda: orders.ready_pods(v1)) - created)
            result, ended = ending.result()
            assert result == "v1/a", result
            totals.append(ended - signalled)
    _report("signal to a parked version, until its result", totals)
    _report("  its pod's start", starts)
    _report("  the difference", [total - start for total, start in zip(totals, starts, strict=True)])
    orders.remove()


def timer(release: Release, options: argparse.Namespace) -> None:
    """Times how late a run ends after its timer wakes a parked version, by the database's clock."""
    orders = Deployed(release, "timer", scaling={"minReplicas": 0, "parkAfter": "1s", "wakeAhead": "10s"})
    v1 = orders.deploy(files=shop("v1"))
    lateness = []
    for _ in range(options.repeats):
        (run,) = orders.waiting(input=25)
        due = datetime.fromisoformat(orders.run(run)["wake_at"])
        eventually(lambda: not orders.pods(v1))
        assert orders.run(run)["status"] == "waiting", "the version did not park before the timer"
        assert orders.result(run) == "v1/a"
        lateness.append((datetime.fromisoformat(orders.run(run)["ended_at"]) - due).total_seconds())
    _report("timer of a parked version, lateness of its result", lateness)
    orders.remove()


def move(release: Release, options: argparse.Namespace) -> None:
    """Times from applying new code until the compatible runs, nine tenths of all, have moved to it."""
    orders = Deployed(release, "move", openRuns="MoveWhenCompatible")
    v1 = orders.deploy(files=shop("v1", stamp="reserve", flows=TWO_SIGNALS))
    runs = [orders.start() for _ in range(options.runs)]
    passed = runs[: options.runs // 10]
    for run in passed:
        orders.signal(run, "first")
    eventually(lambda: [wait["name"] for wait in orders.run(passed[-1])["waiting_on"]] == ["second"])
    orders.version_status(v1, runs={"waiting": len(runs)})
    applied = time.monotonic()
    orders.deploy(files=shop("v2", stamp="allocate", flows=TWO_SIGNALS))
    serving = time.monotonic()
    orders.version_status(v1, openRuns=len(passed))
    moved = time.monotonic()
    assert [run for run in runs if orders.run(run)["version"] == v1] == passed
    print(
        f"{len(runs) - len(passed)} of {len(runs)} runs moved: {moved - applied:.1f} s after the apply, "
        f"{moved - serving:.1f} s after the new version served"
    )
    orders.remove()


def idle(release: Release, options: argparse.Namespace) -> None:
    """Measures what the operator spends on parked Workflows that each have one open run."""

    def totals() -> list[float]:
        names = ("outlast_operator_reconciles_total", "outlast_process_cpu_seconds_total")
        return [release.cluster.operator_requests(), *map(release.operator_metric, names)]

    workflows = park(release, options.workflows)
    eventually(lambda: not release.pods("worker"))
    time.sleep(5)
    before = totals()
    time.sleep(options.seconds)
    requests, passes, cpu = (after - earlier for after, earlier in zip(totals(), before, strict=True))
    memory = release.operator_metric("outlast_process_resident_memory_bytes") / 2**20
    assert workflows[-1].call() == "v1/a", "the operator was stuck, not idle"
    print(
        f"{options.workflows} parked Workflows, {options.seconds} s: "
        f"{requests:.0f} requests (not the Lease or watches), "
        f"{passes:.0f} passes, {cpu / options.seconds:.2%} of a core, {memory:.0f} MiB"
    )


def main() -> None:
    workloads = {each.__name__: each for each in (wake, timer, move, idle)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("workloads", nargs="*", help=f"of {', '.join(workloads)}; by default, all")
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--workflows", type=int, default=200)
    parser.add_argument(
        "--seconds",
        type=int,
        default=300,
        help="how long the parked Workflows are watched; each has a pass in 300",
    )
    options = parser.parse_args()
    if unknown := set(options.workloads) - workloads.keys():
        parser.error(f"no such workload: {', '.join(sorted(unknown))}")

    cluster = Cluster()
    release = Release(cluster)
    try:
        release.install()
        for name in options.workloads or workloads:
            workloads[name](release, options)
    finally:
        release.remove()
        cluster.close()


if __name__ == "__main__":
    main()
