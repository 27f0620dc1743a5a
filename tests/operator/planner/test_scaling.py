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
