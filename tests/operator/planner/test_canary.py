"""Canary steps, analysis and rollback. Each `step()` is one whole plan."""

import pytest

from outlast_operator.observed import Route
from outlast_operator.planner.analysis import Bad, Good, Undecided, judge
from outlast_operator.spec import Analysis
from outlast_operator.status import Outcomes
from tests.support.planner_world import serving

STEPS = [{"weight": 10, "pause": "5m"}, {"weight": 50, "pause": "5m"}]
MANUAL = [{"weight": 0, "manual": True}, {"weight": 50, "manual": True}]
HEALTHY = Outcomes(started=30, completed=30)
PROMOTES = ["route to b", "Retire a", "a is Draining", "b is Current", "Ready: Serving", "say Promoted"]


def canary(steps=STEPS):
    world = serving(rollout={"steps": steps})
    world.deploy("b1")
    return world


def test_a_first_version_needs_no_canary():
    assert serving(rollout={"steps": STEPS}).route == Route("a")


def test_a_good_canary_walks_its_steps_and_is_promoted():
    world = canary()
    assert (world.route, world.phases()["b"]) == (Route("a", "b", 10), "Canary")
    world.set_stored("b", outcomes=HEALTHY)
    world.wait("4m59s")
    assert world.step() == []
    world.wait("1s")
    assert world.step() == ["route to a, 50% to b", "Reconciling: Canary", "say CanaryStep"]
    world.wait("5m")
    assert world.step() == PROMOTES


def test_no_data_never_passes():
    world = canary()
    world.wait("30d")
    assert world.step() == ["Reconciling: Canary"]
    assert world.message().endswith("(step 1 of 2), and waits for 20 ended runs (it has 0)")


def test_a_bad_canary_gets_no_more_runs_drains_and_waits_for_a_new_spec():
    world = canary()
    world.set_runs("b", waiting=2)
    world.set_stored("a", outcomes=HEALTHY)
    world.set_stored("b", outcomes=Outcomes(started=23, completed=14, failed=7))
    assert world.step() == [
        "route to a",
        "SetPhase b Failed",
        "b is Failed",
        "Stalled: CanaryFailed",
        "warn CanaryFailed",
    ]
    assert "7 of 21 runs failed, against 0 of 30 on the current version" in world.message()
    assert world.workers["b"].ready == 1

    world.set_runs("b")
    world.wait("30d")
    world.settle()
    assert (world.phases()["b"], list(world.workers), world.route) == ("Failed", ["a"], Route("a"))

    world.set_stored("b", outcomes=Outcomes())
    world.deploy("b2")
    assert world.route == Route("a", "b", 10)


def test_a_manual_step_waits_for_a_person_and_one_promotion_passes_one_step():
    world = canary(MANUAL)
    world.set_stored("b", outcomes=HEALTHY)
    world.wait("30d")
    assert world.step() == []
    world.decide("b", "promote")
    assert world.step() == ["route to a, 50% to b", "Reconciling: Canary", "say CanaryStep"]
    world.settle()
    assert world.route == Route("a", "b", 50)
    world.decide("b", "promote")
    assert world.step() == PROMOTES


def test_a_full_promotion_skips_every_step():
    world = canary()
    world.decide("b", "promote_fully")
    assert world.step() == PROMOTES


def test_an_abort_ends_this_canary_and_not_the_next():
    world = canary()
    world.decide("b", "abort")
    assert world.step() == [
        "route to a",
        "Retire b",
        "b is Failed",
        "Stalled: CanaryAborted",
        "warn CanaryAborted",
    ]
    world.deploy("b2")
    assert world.route == Route("a", "b", 10)


def test_a_canary_keeps_its_place_through_a_roll_in_place():
    world = canary()
    progress = world.status.canary
    world.wait("1m")
    world.deploy("b2")
    assert (world.status.canary, world.images["b"]) == (progress, "b2")


@pytest.mark.parametrize(
    ("image", "route"), [("a1", Route("a")), ("c1", Route("a", "c", 10))], ids=["reverted", "replaced"]
)
def test_a_canary_that_the_spec_no_longer_wants_drains(image, route):
    world = canary()
    world.set_runs("b", waiting=1)
    world.deploy(image)
    assert (world.route, world.phases()["b"]) == (route, "Draining")


@pytest.mark.parametrize(("steps", "route"), [([], Route("b")), ([{"weight": 25}], Route("a", "b", 25))])
def test_steps_can_be_edited_under_a_canary(steps, route):
    world = canary(MANUAL)
    world.decide("b", "promote")
    world.settle()
    world.deploy(rollout={"steps": steps})
    assert world.route == route


@pytest.mark.parametrize(
    ("new", "old", "verdict"),
    [
        (Outcomes(), HEALTHY, Undecided),
        (Outcomes(started=500), HEALTHY, Undecided),
        (Outcomes(started=19, failed=19), HEALTHY, Undecided),
        (Outcomes(started=20, completed=20), Outcomes(), Good),
        (Outcomes(started=20, completed=19, failed=1), HEALTHY, Good),
        (Outcomes(started=20, completed=18, failed=2), HEALTHY, Undecided),
        (Outcomes(started=200, completed=180, failed=20), HEALTHY, Bad),
        (Outcomes(started=20, failed=20), Outcomes(), Bad),
        (Outcomes(started=30, completed=20, failed=10), Outcomes(started=90, completed=60, failed=30), Good),
        (Outcomes(started=20, blocked=10), HEALTHY, Bad),
        (Outcomes(started=20, completed=20, with_failed_attempts=10), HEALTHY, Bad),
    ],
)
def test_verdicts(new, old, verdict):
    assert type(judge(new, old, Analysis())) is verdict
