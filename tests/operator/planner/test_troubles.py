"""Failing actions, and runs that cannot get a worker. Each `step()` is one whole plan."""

from dataclasses import replace
from datetime import timedelta

import pytest

from outlast_operator import actions
from outlast_operator.jobs import Running
from outlast_operator.observed import Route
from outlast_operator.status import Cause
from tests.support.planner_world import draining, failure, serving

NO_SECRET = Cause(reason="CannotStart", message='secret "payments" not found', transient=True)
NO_NODE = Cause(reason="Unschedulable", message="0/1 nodes are available", transient=True)


def parked():
    world = draining()
    world.wait("1m")
    world.settle()
    return world


def failing(world, kind, hash=None, **how):
    world.fails = lambda action: (
        isinstance(action, kind) and actions.key_of(action).hash == hash and failure(**how)
    )


def test_a_job_that_cannot_be_created_holds_up_no_wake_and_is_tried_again():
    world = parked()
    failing(world, actions.StartJob)
    world.apply_spec("c1")
    world.set_runs("a", pending=1)
    assert world.step() == [
        "FAILED inspect c1",
        "run 1 of a from a1",
        "a is Draining",
        "Stalled: ActionFailed",
        "say Woke",
        "warn ActionFailed",
    ]
    assert (world.step(), world.message()) == ([], "the webhook is down")
    world.retry()
    assert world.step() == ["FAILED inspect c1"]
    world.fails = lambda action: None
    world.retry()
    world.settle()
    assert (world.route, world.state()) == (Route("c"), "Ready: Serving")


def test_a_first_failure_is_not_ready_and_not_yet_stalled():
    world = parked()
    failing(world, actions.RunWorkers, "a", attempts=1)
    world.set_runs("a", pending=1)
    world.step()
    assert (world.state(), world.records["a"].status.conditions) == ("Reconciling: Retrying", ())


def test_an_action_that_keeps_failing_is_announced_when_it_stalls():
    world = serving()
    failing(world, actions.StartJob, attempts=1)
    world.deploy("b1")
    world.retry()
    assert world.step() == ["FAILED inspect b1"]
    world.retry()
    assert world.step() == ["FAILED inspect b1", "Stalled: ActionFailed", "warn ActionFailed"]


def test_a_failure_is_a_condition_on_its_version_and_the_others_go_on():
    world = parked()
    failing(world, actions.RunWorkers, "a")
    world.set_runs("a", pending=1)
    world.deploy("c1")
    (condition,) = world.records["a"].status.conditions
    assert (condition.reason, world.message()) == ("ActionFailed", "version a: the webhook is down")
    assert (world.route, world.status.stranded_versions, world.records["c"].status.conditions) == (
        Route("c"),
        1,
        (),
    )


@pytest.mark.parametrize(("kind", "hash"), [(actions.StartJob, None), (actions.RunWorkers, "b")])
def test_a_refused_pod_fails_its_rollout(kind, hash):
    world = serving()
    failing(world, kind, hash, message='unknown field "resources.limit"', refused=True, attempts=1)
    world.deploy("b1")
    assert world.message() == 'unknown field "resources.limit" (version a still serves)'
    assert (world.state(), list(world.workers)) == ("Stalled: PodRefused", ["a"])


@pytest.mark.parametrize(("kind", "hash"), [(actions.SetRoute, None), (actions.KeepSource, "b")])
def test_status_does_not_report_a_route_that_was_not_written(kind, hash):
    world = serving()
    failing(world, kind, hash)
    world.deploy("b1")
    assert (world.status.current_version, world.phases()) == ("a", {"a": "Current", "b": "Pending"})
    assert world.state() == "Stalled: ActionFailed"


def test_a_job_is_kept_until_status_holds_its_result():
    world = serving()
    failing(world, actions.WriteStatus)
    world.deploy("b1")
    assert (world.route, len(world.jobs)) == (Route("b"), 1)


def test_a_workflow_is_not_released_while_its_workers_cannot_be_removed():
    world = serving()
    failing(world, actions.RemoveWorkers, "a")
    world.delete()
    world.settle()
    assert (world.released, list(world.records)) == (False, ["a"])
    assert world.message().endswith("version a: the webhook is down")


def test_a_parked_version_that_cannot_wake_says_so_once_and_recovers():
    world = parked()
    world.crashes["a1"] = NO_SECRET
    world.set_runs("a", pending=1)
    world.step()
    world.start_workers()
    assert world.step() == ["a is Draining", "Stalled: CannotStart", "warn CannotStart"]
    assert (world.message(), world.status.stranded_versions) == ('version a: secret "payments" not found', 1)
    assert world.step() == []
    world.crashes.clear()
    world.settle()
    assert (world.state(), world.status.stranded_versions) == ("Ready: Serving", 0)


def test_a_wake_that_hangs_for_no_known_reason_meets_the_deadline():
    world = parked()
    world.set_runs("a", pending=1)
    world.step()
    world.workers["a"] = replace(world.workers["a"], unready_since=world.now)
    world.wait("10m")
    world.step()
    assert world.state() == "Stalled: ProgressDeadlineExceeded"


def test_workers_of_an_earlier_release_than_a_run_strand_it():
    world = draining()
    world.set_stored("a", workers_too_old=True)
    assert world.step() == ["a is Draining", "Stalled: WorkersTooOld", "warn WorkersTooOld"]


def test_a_pod_with_no_node_is_reported_at_once_and_kept_until_the_deadline():
    world = serving()
    world.apply_spec("b1")
    world.step()
    world.jobs = {key: Running(world.now, NO_NODE) for key in world.jobs}
    assert world.step() == ["Stalled: Unschedulable", "warn Unschedulable"]
    world.finish_jobs()
    world.step()
    world.workers["b"] = replace(world.workers["b"], obstacle=NO_NODE)
    assert world.step() == ["b is Pending, Starting", "Stalled: Unschedulable", "warn Unschedulable"]
    world.wait("10m")
    assert "RemoveWorkers b" in world.step()
    assert "(10m): 0/1 nodes are available" in world.message()


def test_a_parked_version_tries_new_chart_values_and_parks_again():
    world = parked()
    world.change_chart_values()
    assert {"run 1 of a from a1", "say Woke"} <= set(world.step())
    world.settle()
    world.wait("1m")
    world.settle()
    assert (world.workers["a"].replicas, world.state()) == (0, "Ready: Serving")


@pytest.mark.parametrize(("make", "stranded"), [(parked, 1), (draining, 0)])
def test_chart_values_under_which_no_worker_starts_show_before_a_run_is_due(make, stranded):
    world = make()
    world.crashes["a1"] = NO_SECRET
    world.change_chart_values()
    for _ in range(2):
        world.settle()
        assert (world.state(), world.status.stranded_versions) == ("Stalled: CannotStart", stranded)
        assert world.message().endswith('secret "payments" not found')
        world.wait("1d")


@pytest.mark.parametrize(
    ("due_for", "registered", "state"),
    [(59, 0, "Ready: Serving"), (60, 1, "Ready: Serving"), (60, 0, "Stalled: WorkersUnregistered")],
)
def test_ready_workers_that_serve_another_database_strand_their_runs(due_for, registered, state):
    world = serving()
    world.set_runs("a", pending=1)
    world.set_stored("a", due_since=world.now - timedelta(seconds=due_for), live_workers=registered)
    world.step()
    assert world.state() == state


def test_a_new_version_whose_ready_workers_never_register_says_so():
    world = serving()
    world.apply_spec("b1")
    world.step()
    world.finish_jobs()
    world.step()
    world.workers["b"] = replace(world.workers["b"], ready=1)
    world.wait("30s")
    assert world.step() == ["Stalled: WorkersUnregistered", "warn WorkersUnregistered"]
    assert world.route == Route("a")


def test_a_rollout_names_the_init_container_that_it_waits_for():
    world, waits_for = serving(), "the init container proxy has not ended"
    world.apply_spec("b1")
    world.step()
    world.jobs = {key: Running(world.now, waits_for=waits_for) for key in world.jobs}
    world.step()
    assert (world.state(), world.message()) == (
        "Reconciling: Inspecting",
        f"inspecting shop:checkout: {waits_for}",
    )
    world.finish_jobs()
    world.step()
    world.workers["b"] = replace(world.workers["b"], waits_for=waits_for)
    world.step()
    assert world.message() == f"version b: waiting for workers to be ready: {waits_for}"
    world.wait("10m")
    world.step()
    assert f"(10m): {waits_for}" in world.message()
