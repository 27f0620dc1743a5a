"""A release's worker drains for months: through this checkout's migration, and beside its workers."""

import json
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import pytest

import outlast
from tests.support.services import TOKEN
from tests.support.waiting import wait_for

TIMEOUT = 90
WAITING_STATES = ("timer", "retry", "signal", "child", "review")


def open_runs(client, project, states):
    """A run in each state, once it is there."""
    runs = {state: client.start("order", state, id=state) for state in states}
    looks = {
        "activity": (project / "arrivals").exists,
        "timer": lambda: any(wait.until for wait in runs["timer"].describe().waiting_on),
        "retry": lambda: runs["retry"].describe().retry,
        "signal": lambda: runs["signal"].describe().waiting_on and runs["signal"].state(),
        "child": lambda: list(client.runs(parent="child", status="waiting")),
        "review": lambda: list(client.reviews(run_id="review")),
    }
    for state, run in runs.items():
        wait_for(looks[state], run.describe)
    return runs


def finish(client, project, runs):
    """Gives each run what it waits for, and returns the results."""
    assert not any(run.describe().ended for run in runs.values())
    (project / "gate").touch()
    runs["signal"].signal("go")
    (child,) = client.runs(parent="child")
    client.handle(child.id).signal("go")
    (review,) = client.reviews(run_id="review")
    runs["review"].approve(review.id)
    return {state: run.result(TIMEOUT) for state, run in runs.items()}


def assert_each_step_ran_once(client, project):
    steps = [f"{run.id} {step}" for run in client.runs() for step in ("first", "last")]
    assert Counter((project / "ledger").read_text().splitlines()) == Counter(steps)


def run_batch(client):
    return [run.result(TIMEOUT) for run in client.start_many("order", ["none"] * 10)]


def test_its_worker_and_gateway_serve_on_while_the_schema_is_migrated(released, old, new, project):
    worker, gateway = old.worker("flows.py", "--log-format=json"), old.gateway(OUTLAST_LOG_FORMAT="json")
    by_the_release = [str(released.prefix)] * 2
    worker.ready()
    with outlast.SyncClient(gateway.ready().url, TOKEN) as client, ThreadPoolExecutor(1) as thread:
        runs = open_runs(client, project, ("activity", *WAITING_STATES))

        # New runs keep the worker's connections busy, so the migration meets its locks and cached plans.
        migration = thread.submit(new.run, "migrate")
        results = []
        wait_for(lambda: results.extend(run_batch(client)) or migration.done())
        assert "is up to date" in migration.result()
        results += run_batch(client)

        assert results == [by_the_release] * len(results)
        assert finish(client, project, runs) == dict.fromkeys(runs, by_the_release)
        assert (project / "arrivals").read_text() == "gate\n"
        assert_each_step_ran_once(client, project)

    # A service retries a failed statement, so a complaint in its log may be the only sign of one.
    for service in (worker, gateway):
        service.stop()
    lines = [json.loads(line) for service in (worker, gateway) for line in service.log.open()]
    complaints = {line["message"] for line in lines if line["level"] != "info"}
    assert complaints == {"an attempt failed with FileNotFoundError"}  # Of the run that retries.


def test_its_services_start_again_on_the_migrated_schema(released, old, new):
    """A pod of the release may be replaced at any time, and its first step is the release's migration."""
    new.run("migrate")
    old.run("migrate")
    worker, gateway = old.worker("flows.py"), old.gateway()
    worker.ready()
    with outlast.SyncClient(gateway.ready().url, TOKEN) as client:
        assert client.start("order", "none").result(TIMEOUT) == [str(released.prefix)] * 2
    assert "applied" not in new.run("migrate")


@pytest.mark.parametrize("leaver", ["old", "new"])
def test_old_and_new_workers_share_a_version_and_finish_each_others_runs(released, old, new, project, leaver):
    new.run("migrate")
    sides = {"old": (old, str(released.prefix)), "new": (new, sys.prefix)}
    leaving, left = sides.pop(leaver)
    ((staying, stayed),) = sides.values()
    first, gateway = leaving.worker("flows.py"), new.gateway()
    first.ready()
    with outlast.SyncClient(gateway.ready().url, TOKEN) as client:
        runs = open_runs(client, project, WAITING_STATES)
        staying.worker("flows.py").ready()
        assert len(client.workflow("order").versions) == 1

        served = set()
        wait_for(lambda: served.update(*run_batch(client)) or served == {left, stayed}, lambda: served)

        first.stop()
        assert finish(client, project, runs) == {state: [left, stayed] for state in runs}
        assert_each_step_ran_once(client, project)
