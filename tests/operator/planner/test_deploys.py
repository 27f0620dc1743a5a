"""Inspection, promotion, in-place rolls and their failures. Each `step()` is one whole plan."""

from dataclasses import replace

import pytest

from outlast._definitions.schedule import Schedule
from outlast_operator import actions
from outlast_operator.jobs import Inspected, InspectJob
from outlast_operator.observed import Route
from outlast_operator.spec import Source, VersionSpec
from outlast_operator.status import Cause
from tests.support.planner_world import World, draining, serving

NO_IMAGE = Cause(reason="ImagePullFailed", message="b1 was not found", transient=True)
CLOCK = Cause(reason="NotDeterministic", message="flows.py:7: reads the clock")
CRASH = Cause(reason="WorkerCrashed", message="KeyError: 'API_KEY'", transient=True)
DRIFT = Cause(reason="ReplayDrift", message="run 'order-7': drift at effect 2 (flows.py:31)")
PINNED = "a1@sha256:" + "0" * 64


def test_a_first_version_is_inspected_then_started_then_promoted():
    world = World()
    world.apply_spec("a1")
    assert world.step() == ["inspect a1", "Reconciling: Inspecting"]
    assert world.step() == []
    world.finish_jobs()
    assert world.step() == [
        "write a from a1",
        "run 1 of a from a1",
        "a is Pending, Starting",
        "Reconciling: Starting",
        "say Pending",
        "remove inspect job",
    ]
    assert world.step() == []
    world.start_workers()
    assert world.step() == ["route to a", "a is Current", "Ready: Serving", "say Promoted"]
    assert world.step() == []
    assert (world.status.current_version, world.status.observed_generation) == ("a", 1)


def test_the_whole_source_reaches_the_job_the_record_and_the_workers():
    source = Source(entrypoint="shop:checkout", image="a1", files={"shop.py": "..."}, template={"env": []})
    world = World()
    world.apply_spec("a1", files=source.files, template=source.template)
    assert world.plan()[0] == actions.StartJob(InspectJob(source))
    world.step()
    world.finish_jobs()
    assert world.plan()[:2] == [
        actions.WriteVersion(VersionSpec.of("checkout", "a", source)),
        actions.RunWorkers("a", source, 1),
    ]


def pending(world, image):
    world.apply_spec(image)
    world.step()
    world.finish_jobs()
    return world.step()


def test_new_runs_move_to_a_new_version_only_once_its_workers_are_ready():
    world = serving()
    world.set_runs("a", waiting=3)
    pending(world, "b1")
    assert world.route == Route("a")
    world.start_workers()
    assert world.step() == [
        "route to b",
        "a is Draining",
        "b is Current",
        "Ready: Serving",
        "say Draining",
        "say Promoted",
    ]
    assert (world.status.draining_versions, world.status.open_runs) == (1, 3)


def test_twelve_deploys_that_change_only_activities_keep_one_version():
    world = serving()
    world.set_runs("a", waiting=3)
    for number in range(2, 14):
        world.deploy(f"a{number}")
    assert (world.phases(), world.images) == ({"a": "Current"}, {"a": "a13"})


def test_the_same_hash_passes_the_replay_gate_and_rolls_in_place():
    world = serving()
    world.set_runs("a", waiting=3)
    assert pending(world, "a2") == [
        "replay a2",
        "write a from a2",
        "a is Current, Replaying",
        "Reconciling: Replaying",
        "remove inspect job",
    ]
    world.finish_jobs()
    assert world.step() == [
        "run 1 of a from a2",
        "a is Current, Starting",
        "Reconciling: Starting",
        "remove replay job",
    ]
    assert world.step() == []
    world.start_workers()
    assert world.step() == ["a is Current", "Ready: Serving", "say Rolled"]


@pytest.mark.parametrize(("runs", "sample"), [(0, 50), (3, 0)])
def test_the_gate_is_skipped_with_nothing_to_replay(runs, sample):
    world = serving(rollout={"replaySample": sample})
    world.set_runs("a", waiting=runs)
    assert pending(world, "a2") == [
        "write a from a2",
        "run 1 of a from a2",
        "a is Current, Starting",
        "Reconciling: Starting",
        "remove inspect job",
    ]


def test_drift_at_the_gate_stops_the_roll_before_any_worker_is_touched():
    world = serving()
    world.set_runs("a", waiting=3)
    world.drifts["a2"] = DRIFT
    pending(world, "a2")
    world.finish_jobs()
    assert world.step() == [
        "write a from a1",
        "a is Current",
        "Stalled: ReplayDrift",
        "warn ReplayDrift",
        "remove replay job",
    ]
    assert world.message() == "run 'order-7': drift at effect 2 (flows.py:31) (version a still serves)"
    world.wait("1d")
    assert world.step() == []


def test_a_roll_whose_workers_crash_goes_back_to_the_source_that_served():
    world = serving()
    world.crashes["a2"] = CRASH
    pending(world, "a2")
    world.start_workers()
    assert world.step() == [
        "write a from a1",
        "run 1 of a from a1",
        "a is Current",
        "Stalled: WorkerCrashed",
        "warn WorkerCrashed",
    ]


@pytest.mark.parametrize("cause", [NO_IMAGE, CLOCK])
def test_a_failed_inspection_stalls_with_its_cause_and_frees_its_pod(cause):
    world = serving()
    world.inspections["b1"] = cause
    assert pending(world, "b1") == [f"Stalled: {cause.reason}", f"warn {cause.reason}", "remove inspect job"]
    assert world.message() == f"{cause.message} (version a still serves)"
    assert world.step() == []


@pytest.mark.parametrize(
    ("cause", "plan"), [(NO_IMAGE, ["inspect b1", "Reconciling: Inspecting"]), (CLOCK, [])]
)
def test_only_a_failure_that_may_pass_is_tried_again_unasked(cause, plan):
    world = serving()
    world.inspections["b1"] = cause
    world.deploy("b1")
    world.wait("2m")
    assert world.step() == plan


def test_a_version_whose_workers_crash_fails_and_its_pods_are_freed():
    world = serving()
    world.crashes["b1"] = CRASH
    pending(world, "b1")
    world.start_workers()
    assert world.step() == [
        "RemoveWorkers b",
        "b is Failed",
        "Stalled: WorkerCrashed",
        "warn WorkerCrashed",
    ]
    assert (world.route, world.message("b")) == (Route("a"), "KeyError: 'API_KEY'")
    del world.crashes["b1"]
    world.wait("2m")
    world.settle()
    assert (world.phases(), world.message("b")) == ({"a": "Retired", "b": "Current"}, "")


def test_workers_that_never_become_ready_meet_the_deadline():
    world = serving(rollout={"progressDeadline": "90s"})
    pending(world, "b1")
    world.wait("89s")
    assert world.step() == []
    world.wait("1s")
    assert world.step() == [
        "RemoveWorkers b",
        "b is Failed",
        "Stalled: ProgressDeadlineExceeded",
        "warn ProgressDeadlineExceeded",
    ]
    assert "rollout.progressDeadline (1m30s)" in world.message()


def test_a_job_that_never_ends_meets_the_deadline():
    world = serving()
    world.apply_spec("b1")
    world.step()
    world.wait("10m")
    assert world.step() == [
        "Stalled: ProgressDeadlineExceeded",
        "warn ProgressDeadlineExceeded",
        "remove inspect job",
    ]


def test_a_third_version_retires_the_second_before_it_ever_serves():
    world = serving()
    pending(world, "b1")
    world.apply_spec("c1")
    world.start_workers()
    assert world.step() == ["inspect c1", "Retire b", "b is Pending", "Reconciling: Inspecting"]
    assert world.step() == ["RemoveWorkers b", "b is Retired", "Reconciling: Inspecting", "say Retired"]
    world.settle()
    assert world.phases() == {"a": "Retired", "b": "Retired", "c": "Current"}


def test_going_back_to_a_parked_version_waits_for_its_workers():
    world = draining()
    world.wait("1m")
    world.settle()
    assert pending(world, "a1") == [
        "run 1 of a from a1",
        "SetPhase a Pending",
        "a is Pending, Starting",
        "Reconciling: Starting",
        "say Pending",
        "say Woke",
        "remove inspect job",
    ]
    world.start_workers()
    assert world.step() == [
        "route to a",
        "Retire b",
        "a is Current",
        "b is Draining",
        "Ready: Serving",
        "say Promoted",
    ]


def test_going_back_to_a_retired_version_reopens_it():
    world = serving()
    world.deploy("b1")
    world.deploy("a1")
    assert world.phases() == {"a": "Current", "b": "Retired"}
    assert (world.versions["a"].closed, list(world.workers)) == (False, ["a"])


def test_a_version_keeps_its_digest_when_the_tag_moves():
    world = World()
    world.inspections["a1"] = Inspected("a", PINNED)
    world.deploy("a1")
    world.set_runs("a", waiting=1)
    world.inspections["a1"] = Inspected("z", "a1@sha256:" + "f" * 64)
    world.deploy("b1")
    del world.workers["a"]
    assert world.step() == [f"run 1 of a from {PINNED}"]
    assert world.records["a"].status.image_pinned


def test_an_image_with_no_digest_runs_by_its_tag_and_says_so():
    world = serving()
    assert (world.images["a"], world.records["a"].status.image_pinned) == ("a1", False)


def test_a_source_keeps_its_digest_from_release_to_release():
    source = Source(entrypoint="shop:checkout", image="shop:1", template={"b": 1, "a": 2})
    assert source.digest == "6817f7a4a7a1c6da"


def test_serving_workers_that_start_to_crash_stall_the_workflow():
    world = serving()
    world.workers["a"] = replace(world.workers["a"], ready=0, failure=CRASH)
    assert world.step() == ["a is Current", "Stalled: WorkerCrashed", "warn WorkerCrashed"]
    world.start_workers()
    assert world.step() == ["a is Current", "Ready: Serving"]


def test_an_invalid_spec_rolls_nothing_out_and_stops_no_drain():
    world = draining(schedules=[{"name": "sweep", "every": "1h"}])
    world.apply_spec("c1", schedules=[])
    world.desired = replace(world.desired, invalid=Cause(reason="InvalidSpec", message="schedules: bad cron"))
    world.set_runs("a")
    assert world.step() == ["Retire a", "a is Draining", "Stalled: InvalidSpec"]


def test_a_condition_keeps_its_transition_time_while_it_holds():
    world = serving()
    became_ready = world.now
    world.wait("1h")
    world.deploy(historyLimit=3)
    ready = world.status.conditions[0]
    assert (ready.last_transition_time, ready.observed_generation) == (became_ready, 2)


def test_schedules_of_the_code_follow_its_promotion_and_the_spec_wins_a_name():
    hourly, daily = Schedule(name="sweep", every="1h"), Schedule(name="report", every="1d")
    world = World()
    world.inspections["a1"] = Inspected("a", schedules=(hourly, daily))
    pending(world, "a1")
    assert world.schedules == ()
    world.settle()
    assert world.schedules == (daily, hourly)

    world.inspections["b1"] = CLOCK
    world.deploy("b1", schedules=[{"name": "sweep", "every": "1h", "suspend": True}])
    assert [(each.name, each.suspend) for each in world.schedules] == [("report", False), ("sweep", True)]

    world.deploy("c1", schedules=[])
    assert world.schedules == ()


def test_six_cron_fields_in_the_spec_are_warned_of_once():
    world = serving()
    world.apply_spec(
        "a1", schedules=[{"name": "daily", "cron": "0 9 * * * *"}, {"name": "five", "cron": "0 9 * * *"}]
    )
    assert world.step().count("warn SixFieldCron") == 1
    assert world.step() == []
    assert [each.name for each in world.schedules] == ["daily", "five"]
