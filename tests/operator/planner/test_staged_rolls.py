"""A new source with the current hash proves itself beside the old. Each `step()` is one whole plan."""

from dataclasses import replace

import pytest

from outlast._definitions.schedule import Schedule
from outlast_operator.jobs import Inspected
from outlast_operator.observed import Route, Share
from outlast_operator.status import Cause, Outcomes
from tests.support.planner_world import serving

STEPS = [{"weight": 10, "pause": "5m"}, {"weight": 50, "pause": "5m"}]
HEALTHY = Outcomes(started=30, completed=30)
CRASH = Cause(reason="WorkerCrashed", message="exit 1", transient=True)


def staged(steps=STEPS, **settings):
    world = serving(rollout={"steps": steps}, **settings)
    world.deploy("a2")
    return world


def sides(world):
    canary = world.canary_images["a"] if world.canaries else None
    return world.images["a"], canary, world.versions["a"].share.weight


def test_canary_workers_start_only_behind_the_replay_gate_and_a_share_of_nothing():
    world = serving(rollout={"steps": STEPS})
    world.set_runs("a", waiting=3)
    world.apply_spec("a2")
    world.step()
    world.finish_jobs()
    assert world.step() == ["replay a2", "share None of a", "Reconciling: Replaying", "remove inspect job"]
    world.finish_jobs()
    assert world.step() == ["run 1 canary of a from a2", "Reconciling: Starting", "remove replay job"]
    world.start_workers()
    assert world.step() == ["share 10 of a", "Reconciling: Canary", "say CanaryStep"]
    assert (world.route, world.records["a"].spec.image) == (Route("a"), "a1")


def test_a_good_source_walks_the_steps_and_then_replaces_the_workers():
    world = staged(scaling={"minReplicas": 6})
    world.set_stored("a", canary_outcomes=HEALTHY)
    world.wait("5m")
    world.settle()
    assert (sides(world), world.canaries["a"].replicas) == (("a1", "a2", 50), 3)
    world.set_stored("a", canary_outcomes=Outcomes())  # The runs of the first step still count.
    world.wait("5m")
    assert world.step()[:4] == ["write a from a2", "run 6 of a from a2", "share None of a", "RemoveCanary a"]
    world.settle()
    assert (sides(world), world.state(), world.sources["a"].image) == (
        ("a2", None, None),
        "Ready: Serving",
        "a2",
    )


@pytest.mark.parametrize(
    ("outcomes", "finding"),
    [
        (Outcomes(started=20, failed=20), "20 of 20 runs failed"),
        (Outcomes(started=20, with_failed_attempts=15), "15 of 20 runs had a failed attempt"),
    ],
)
def test_a_bad_source_is_rolled_back_with_no_old_worker_touched(outcomes, finding):
    world = staged()
    world.set_stored("a", outcomes=HEALTHY, canary_outcomes=outcomes)
    assert world.step() == ["share None of a", "RemoveCanary a", "Stalled: CanaryFailed", "warn CanaryFailed"]
    assert f"{finding}, against 0 of 30 on the old source" in world.message()
    world.wait("30d")
    assert (world.step(), sides(world), world.phases()) == ([], ("a1", None, None), {"a": "Current"})


def test_canary_workers_that_crash_on_their_runs_are_not_tried_again():
    world = staged()
    world.canaries["a"] = replace(world.canaries["a"], ready=0, failure=CRASH)
    world.step()
    world.wait("1h")
    assert (world.step(), world.state(), sides(world)) == ([], "Stalled: CanaryFailed", ("a1", None, None))


def test_runs_that_the_old_source_took_for_absent_canary_workers_do_not_pass_a_step():
    world = staged([{"weight": 50}])
    world.canaries["a"] = replace(world.canaries["a"], ready=0)
    world.set_stored("a", canary_outcomes=HEALTHY)
    world.wait("1m")
    assert world.step() == ["share None of a", "Reconciling: Starting"]
    world.start_workers()
    assert world.step() == ["share 50 of a", "Reconciling: Canary"]
    assert world.status.canary.step_since == world.now


@pytest.mark.parametrize(("verb", "image"), [("promote_fully", "a2"), ("abort", "a1")])
def test_a_person_can_decide(verb, image):
    world = staged()
    world.decide("a", verb)
    world.settle()
    assert sides(world) == (image, None, None)


def test_a_step_of_no_weight_needs_no_runs():
    world = staged([{"weight": 0, "pause": "1m"}, {"weight": 50}])
    world.wait("1m")
    world.settle()
    assert world.versions["a"].share == Share(50)


@pytest.mark.parametrize(("image", "after"), [("a1", None), ("b1", None), ("a3", "a3")])
def test_a_source_that_the_spec_leaves_never_reaches_the_other_workers(image, after):
    world = staged()
    world.set_runs("a", waiting=1)
    world.deploy(image)
    assert sides(world) == ("a1", after, 10 if after else None)


def test_the_schedules_of_a_staged_source_wait_for_it():
    world = serving(rollout={"steps": STEPS})
    world.inspections["a2"] = Inspected("a", schedules=(Schedule(name="sweep", every="1h"),))
    world.deploy("a2")
    assert world.schedules == ()


def test_a_cure_for_workers_that_cannot_start_is_not_staged():
    world = serving(rollout={"steps": STEPS})
    world.crashes["a1"] = CRASH
    world.workers["a"] = replace(world.workers["a"], ready=0)
    world.deploy("a2")
    assert (world.images["a"], world.state()) == ("a2", "Ready: Serving")
