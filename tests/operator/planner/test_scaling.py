"""Replicas, parking and waking. Each `step()` is one whole plan."""

from dataclasses import replace
from datetime import timedelta

import pytest
from pydantic import ValidationError

from outlast_operator.spec import Scaling
from tests.support.planner_world import draining, serving

PARKS = ["run 0 of a from a1", "a is Draining", "Ready: Serving", "say Parked"]
WAKES = ["run 1 of a from a1", "a is Draining", "Ready: Serving", "say Woke"]


def parked():
    world = draining()
    world.wait("1m")
    world.settle()
    return world


def test_a_draining_version_parks_after_its_idle_time_and_then_costs_no_writes():
    world = draining()
    world.wait("59s")
    assert world.step() == []
    world.wait("1s")
    assert world.step() == PARKS
    world.wait("30d")
    assert world.step() == []


def test_work_restarts_the_idle_time():
    world = draining()
    world.wait("59s")
    world.set_runs("a", running=1)
    world.step()
    world.set_runs("a", waiting=1)
    world.step()
    world.wait("59s")
    assert world.step() == []


def test_a_parked_version_wakes_when_a_run_can_go_on():
    world = parked()
    world.set_stored("a", work=1)
    assert world.step() == WAKES


def test_a_parked_version_wakes_ahead_of_its_next_timer_and_stays_for_it():
    world = parked()
    world.set_stored("a", next_wake=world.now + timedelta(hours=1))
    world.step()
    world.wait("59m29s")
    assert world.step() == []
    world.wait("1s")
    assert world.step() == WAKES
    world.wait("29s")
    assert world.step() == []


def test_the_current_version_parks_only_with_no_minimum_and_stays_ready():
    world = serving()
    world.wait("1d")
    assert world.step() == []
    world.deploy(scaling={"minReplicas": 0})
    world.wait("1m")
    assert world.step() == ["run 0 of a from a1", "a is Current", "Ready: Serving", "say Parked"]
    world.set_runs("a", pending=1)
    assert world.step() == ["run 1 of a from a1", "a is Current", "Ready: Serving", "say Woke"]


def test_short_runs_between_observations_keep_a_version_awake():
    world = serving(scaling={"minReplicas": 0})
    world.wait("50s")
    world.set_stored("a", last_start=world.now)
    world.wait("50s")
    assert world.step() == []


def test_a_parked_version_proves_a_new_source_with_one_worker():
    world = parked()
    world.edit_version("a", "a2")
    world.settle()
    assert (world.images["a"], world.workers["a"].ready) == ("a2", 1)
    world.wait("1m")
    assert world.step() == ["run 0 of a from a2", *PARKS[1:]]


@pytest.mark.parametrize(
    ("runs", "current", "old"),
    [
        ({"waiting": 5000}, 2, 1),
        ({"pending": 15, "running": 6}, 3, 3),
        ({"running": 40}, 4, 3),
        ({"pending": 5000}, 6, 3),
    ],
)
def test_replicas_follow_runnable_plus_running_work_between_bounds(runs, current, old):
    draining_bounds = {"minReplicas": 1, "maxReplicas": 3}
    scaling = {"minReplicas": 2, "maxReplicas": 6, "runsPerReplica": 10, "draining": draining_bounds}
    world = draining(scaling=scaling)
    world.set_runs("a", **runs)
    world.set_runs("b", **runs)
    world.settle()
    world.wait("5m")
    world.settle()
    assert (world.workers["b"].replicas, world.workers["a"].replicas) == (current, old)


def test_busy_workers_with_an_empty_backlog_are_not_scaled_down():
    world = serving(scaling={"runsPerReplica": 10})
    world.set_runs("a", running=80)
    world.settle()
    world.wait("1d")
    assert (world.step(), world.workers["a"].replicas) == ([], 8)


def test_scaling_down_waits_and_takes_at_most_half():
    world = serving(scaling={"runsPerReplica": 10})
    world.set_runs("a", running=80)
    world.settle()
    world.set_runs("a", running=1)
    assert world.step() == ["a is Current", "Ready: Serving"]
    world.wait("4m59s")
    assert world.step() == []
    world.wait("1s")
    assert world.step() == ["run 4 of a from a1", "a is Current", "Ready: Serving"]


def test_an_autoscaler_is_not_fought():
    world = draining(scaling={"external": True})
    assert {hash: workers.replicas for hash, workers in world.workers.items()} == {"a": None, "b": None}
    world.workers["b"] = replace(world.workers["b"], ready=40)
    world.wait("1d")
    assert world.step() == ["b is Current", "Ready: Serving"]


def test_bounds_out_of_order_are_refused():
    with pytest.raises(ValidationError, match=r"minReplicas \(11\) is above maxReplicas \(10\)"):
        Scaling.model_validate({"minReplicas": 11})


def crowded(busy, **scaling):
    """Four workers, of which the runs need one."""
    world = serving(scaling={"runsPerReplica": 10, **scaling})
    world.set_runs("a", running=40)
    world.settle()
    world.workers["a"] = replace(world.workers["a"], hosts=frozenset("wxyz"))
    world.set_runs("a", running=len(busy))
    world.set_stored("a", busy_hosts=frozenset(busy))
    world.settle()
    world.wait("5m")
    world.settle()
    return world


@pytest.mark.parametrize(("busy", "left"), [("z", 2), ("xyz", 3), ("wxyz", 4)])
def test_a_version_shrinks_onto_idle_workers_only(busy, left):
    workers = crowded(busy).workers["a"]
    assert (workers.replicas, workers.protected) == (left, set(busy) if left < 4 else set())


def test_a_shrink_that_waited_for_a_busy_worker_goes_on_once_it_is_idle():
    world = crowded("wxyz")
    world.set_stored("a", busy_hosts=frozenset("wy"))
    world.step()
    assert (world.workers["a"].replicas, world.workers["a"].protected) == (2, set("wy"))


def test_busy_workers_stay_marked_for_an_autoscaler_that_targets_the_deployment():
    world = crowded("z", external=True)
    assert (world.workers["a"].replicas, world.workers["a"].protected) == (None, {"z"})


def test_the_disruption_budget_is_lifted_while_a_worker_stays_unready():
    world = serving(scaling={"minReplicas": 3})
    world.workers["a"] = replace(world.workers["a"], has_budget=False)
    world.step()
    world.workers["a"] = replace(world.workers["a"], ready=2, unready_since=world.now)
    world.wait("9m")
    assert (world.step(), world.workers["a"].has_budget) == ([], True)
    world.wait("1m")
    assert (world.step(), world.workers["a"].has_budget) == (["run 3 of a from a1"], False)


def test_an_autoscaler_that_targets_the_workflow_follows_the_current_version():
    world = serving(scaling={"external": True, "externalReplicas": 5})
    world.set_runs("a", waiting=1)
    world.deploy("b1")
    world.wait("1m")
    world.settle()
    assert (world.workers["a"].replicas, world.workers["b"].replicas, world.status.current_replicas) == (
        0,
        5,
        5,
    )
    world.deploy(scaling={"external": True, "externalReplicas": 1})
    assert world.workers["b"].replicas == 1


def test_an_autoscaler_at_zero_strands_no_run():
    world = serving(scaling={"external": True, "externalReplicas": 0})
    world.wait("1m")
    world.settle()
    assert world.workers["a"].replicas == 0
    world.set_runs("a", pending=1)
    assert world.step()[0] == "run 1 of a from a1"


def test_an_autoscalers_write_does_not_bring_an_aborted_canary_back():
    world = serving(scaling={"external": True}, rollout={"steps": [{"weight": 50, "manual": True}]})
    world.deploy("b1")
    world.decide("b", "abort")
    world.settle()
    world.deploy(scaling={"external": True, "externalReplicas": 3})
    assert (world.state(), world.workers["a"].replicas) == ("Stalled: CanaryAborted", 3)


@pytest.mark.parametrize("external", [False, True])
def test_a_count_that_has_no_effect_is_announced_once(external):
    world = serving()
    world.apply_spec(scaling={"external": external, "externalReplicas": 3})
    assert ("warn ScaleIgnored" in world.step()) != external
    assert "warn ScaleIgnored" not in world.step()
