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


def give_answers(client, project, runs):
    """Gives each run what it waits for."""
    assert not any(run.describe().ended for run in runs.values())
    (project / "gate").touch()
    runs["signal"].signal("go")
    (child,) = client.runs(parent="child")
    client.handle(child.id).signal("go")
    (review,) = client.reviews(run_id="review")
    runs["review"].approve(review.id)


def finish(client, project, runs):
    give_answers(client, project, runs)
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
    complaints = {line["message"].partition(" at ")[0] for line in lines if line["level"] != "info"}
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


def test_new_workers_share_a_version_with_its_workers_and_finish_their_runs(released, old, new, project):
    new.run("migrate")
    first, gateway = old.worker("flows.py"), new.gateway()
    first.ready()
    with outlast.SyncClient(gateway.ready().url, TOKEN) as client:
        runs = open_runs(client, project, WAITING_STATES)
        old_version = client.workflow("order").current
        with pytest.raises(outlast.ConflictError, match=f"{old_version[:10]}, are of release 0.1.0"):
            runs["signal"].request("go")
        new.worker("flows.py").ready()
        new.worker("flows.py").ready()
        assert len(client.workflow("order").versions) == 2
        assert run_batch(client) == [[sys.prefix] * 2] * 10

        served, both = set(), [str(released.prefix), sys.prefix]

        def run_on_the_old_version():
            handles = [client.start("order", "none", version=old_version) for _ in range(10)]
            served.update(*(handle.result(TIMEOUT) for handle in handles))
            return served == set(both)

        wait_for(run_on_the_old_version, lambda: served)

        first.stop()
        assert finish(client, project, runs) == dict.fromkeys(runs, both)
        assert_each_step_ran_once(client, project)


def test_after_a_rollback_runs_under_newer_rules_wait_unharmed_and_say_so(released, old, new, project):
    new.run("migrate")
    upgraded, gateway = new.worker("flows.py"), old.gateway()
    upgraded.ready()
    with outlast.SyncClient(gateway.ready().url, TOKEN) as client:
        runs = open_runs(client, project, WAITING_STATES)
        failed = client.start("order", "failed")
        wait_for(lambda: failed.describe().status == "failed")
        upgraded.stop()
        rolled_back = old.worker("flows.py", "--log-format=json")
        rolled_back.ready()
        failed.retry()
        runs["timer"].signal("wakes it")

        assert run_batch(client) == [[str(released.prefix)] * 2] * 10
        for run in (failed, *runs.values()):
            assert run.describe().no_worker and not run.describe().blocked
        assert {json.loads(line)["level"] for line in rolled_back.log.open()} == {"info"}

        give_answers(client, project, runs)
        new.worker("flows.py").ready()
        assert [run.result(TIMEOUT) for run in (failed, *runs.values())] == [[sys.prefix] * 2] * 6
        assert_each_step_ran_once(client, project)


def test_a_run_that_its_worker_completes_shows_exactly_the_unread_signals(old, new):
    new.run("migrate")
    worker, gateway = old.worker("flows.py"), new.gateway()
    worker.ready()
    with outlast.SyncClient(gateway.ready().url, TOKEN) as client:
        run = client.start("reader")
        for payload in ("same", "\0", "same"):
            run.signal("item", payload)
        wait_for(lambda: run.describe().waiting_on)
        run.signal('g"o', {"type": "effect_completed", "at": 1, "id": 1})
        assert run.result(TIMEOUT)[1:] == ["same", "\0"]
        assert [(x.name, bytes(x.payload), x.why) for x in run.unread_signals()] == [
            ("item", b'"same"', "run_ended")
        ]
