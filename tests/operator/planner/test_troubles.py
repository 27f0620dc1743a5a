"""Failing actions, and runs that cannot get a worker. Each `step()` is one whole plan."""

from dataclasses import replace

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
