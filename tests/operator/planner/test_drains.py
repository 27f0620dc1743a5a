"""Drain, retirement, hotfixes, moves, deadlines, deletion and outages. Each `step()` is one whole plan."""

import pytest

from outlast_operator.jobs import Inspected
from outlast_operator.observed import StoredVersion
from outlast_operator.status import Cause, Moves, OldestRun
from tests.support.planner_world import draining, line, serving


def test_workers_go_only_after_their_version_was_seen_closed():
    world = draining()
    world.set_runs("a")
    assert world.step() == ["Retire a", "a is Draining", "Ready: Serving"]
    assert world.step() == ["RemoveWorkers a", "a is Retired", "Ready: Serving", "say Retired"]
    assert world.step() == []


def test_a_start_that_races_retirement_keeps_the_workers():
    world = draining()
    world.set_runs("a")
    planned = world.plan()
    assert [line(action) for action in planned] == ["Retire a", "a is Draining", "Ready: Serving"]
    world.set_runs("a", pending=1)
    for action in planned:
        world.apply(action)
    assert world.step() == ["a is Draining", "Ready: Serving"]
    assert world.workers["a"].ready == 1


def test_a_draining_version_says_what_holds_it():
    world = draining()
    world.set_runs("a", waiting=2, blocked=1)
    world.set_stored("a", oldest_run=OldestRun(id="order-7", since=world.now), next_wake=world.now)
    world.step()
    status = world.records["a"].status
    assert status.message == "held by 3 open runs (1 blocked, 2 waiting), the oldest being 'order-7'"
    assert (status.runs, status.next_wake) == ({"waiting": 2, "blocked": 1}, world.now)


def test_workers_deleted_by_hand_are_rebuilt_from_their_record():
    world = draining()
    del world.workers["a"]
    assert world.step() == ["run 1 of a from a1"]


def test_open_runs_with_no_record_are_reported_and_left_alone():
    world = serving()
    world.versions["z"] = StoredVersion("Draining", runs={"waiting": 1})
    assert world.step() == ["Stalled: SourceMissing", "warn SourceMissing"]
    assert world.message().startswith("version z: it has 1 open run and no source to start workers from")
    world.set_stored("z", live_workers=1)
    assert world.step() == ["Ready: Serving"]
    world.set_runs("z")
    assert world.step() == ["Retire z", "Ready: Serving"]
    assert world.step() == ["Forget z"]


def test_hundreds_of_versions_leave_only_the_history_limit():
    world = serving(historyLimit=2)
    for number in range(200):
        world.inspections[f"v{number}"] = Inspected(f"v{number}")
        world.wait("1s")
        world.deploy(f"v{number}")
    assert world.phases() == {"v197": "Retired", "v198": "Retired", "v199": "Current"}
    assert (sorted(world.versions), list(world.workers)) == (["v197", "v198", "v199"], ["v199"])


def test_a_hotfix_with_the_same_hash_is_pinned_replayed_and_rolled():
    world = draining()
    world.inspections["a2"] = Inspected("a", "a2@sha256:0")
    world.edit_version("a", "a2")
    assert world.step() == ["inspect a2"]
    world.finish_jobs()
    assert world.step() == [
        "replay a2@sha256:0",
        "write a from a2@sha256:0",
        "a is Draining, Replaying",
        "remove inspect job",
    ]
    world.finish_jobs()
    assert world.step() == ["run 1 of a from a2@sha256:0", "a is Draining, Starting", "remove replay job"]
    world.start_workers()
    assert world.step() == ["a is Draining", "say Rolled"]


def test_a_hotfix_is_taken_for_a_version_that_has_its_released_hash():
    world = draining()
    world.inspections["c1"] = Inspected("c", released_hash="a")
    world.edit_version("a", "c1")
    world.settle()
    assert world.images["a"] == "c1"


def test_runs_with_a_released_hash_and_no_source_get_the_same_code_when_it_is_applied():
    world = draining()
    del world.records["a"], world.workers["a"], world.sources["a"]  # Release 0.1.0 kept no source.
    world.set_runs("a", pending=1)
    world.inspections["c1"] = Inspected("c", released_hash="a")
    world.deploy("c1")
    world.settle()
    assert (world.images["a"], world.images["c"]) == ("c1", "c1")


def test_a_hotfix_with_another_hash_is_refused_in_status():
    world = draining()
    world.edit_version("a", "c1")
    world.step()
    world.finish_jobs()
    assert world.step() == ["a is Draining, Refused", "warn HotfixRefused", "remove inspect job"]
    assert "the edit was refused: the edited source hashes to c, not a" in world.message("a")
    del world.workers["a"]
    assert world.step() == ["run 1 of a from a1"]
    world.edit_version("a", "a1")
    assert world.step() == ["a is Draining"]


def test_a_hotfix_that_crashes_leaves_the_old_source_serving():
    world = draining()
    world.crashes["a2"] = Cause(reason="WorkerCrashed", message="out of memory")
    world.edit_version("a", "a2")
    world.settle()
    assert (world.images["a"], world.status.conditions[0].status) == ("a1", "True")
    assert world.message("a").startswith("the edit was refused: out of memory")


def test_runs_are_offered_to_the_current_version_once_each():
    world = draining()
    world.apply_spec(openRuns="MoveWhenCompatible")
    assert world.step() == ["OfferRuns a b", "Ready: Serving"]
    world.set_stored("a", moves=Moves(waiting=3))
    assert world.step() == ["a is Draining"]
    world.set_runs("a", waiting=1)
    world.set_stored("a", moves=Moves(moved=2, stayed=1, reasons=("1 run: drift",)))
    assert world.step() == ["a is Draining", "Ready: Serving"]
    assert world.message("a") == "held by 1 open run (1 waiting); 1 cannot move"
    assert world.records["a"].status.moves == Moves(moved=2, stayed=1, reasons=("1 run: drift",))


@pytest.mark.parametrize(
    ("choice", "ending"),
    [
        ("Warn", []),
        ("Move", ["OfferRuns a b"]),
        ("Cancel", ["CancelRuns a its version passed the drain deadline"]),
    ],
)
def test_a_drain_deadline_ends_as_chosen(choice, ending):
    world = draining(drain={"deadline": "30s", "onDeadline": choice})
    world.wait("29s")
    assert world.step() == []
    world.wait("1s")
    assert world.step() == [*ending, "a is Draining", "warn DrainOverdue"]
    assert world.step() == ending


def test_a_workflow_with_no_runs_goes_at_once():
    world = serving(schedules=[{"name": "sweep", "every": "1h"}])
    world.delete()
    assert world.step() == [
        "route to None",
        "schedule []",
        "Retire a",
        "a is Draining",
        "Reconciling: Deleting",
    ]
    assert world.step() == ["RemoveWorkers a", "Forget a", "DeleteVersion a", "say Retired", "Release"]


def test_a_workflow_with_open_runs_drains_first_and_says_how_to_release_it():
    world = draining()
    world.delete()
    world.settle()
    assert (world.released, list(world.workers)) == (False, ["a"])
    assert world.message() == (
        "version a: held by 3 open runs (3 waiting); "
        "to stop waiting, set spec.deletionPolicy to Cancel or Orphan"
    )
    world.set_runs("a")
    world.settle()
    assert (world.released, world.records, world.workers, world.versions) == (True, {}, {}, {})


def test_deletion_can_cancel_the_open_runs():
    world = serving(deletionPolicy="Cancel")
    world.set_runs("a", waiting=1)
    world.delete()
    assert world.step() == [
        "route to None",
        "CancelRuns a its workflow was deleted",
        "a is Draining",
        "Reconciling: Deleting",
        "say Draining",
    ]


def test_deletion_can_orphan_the_open_runs():
    world = draining(deletionPolicy="Orphan")
    world.delete()
    assert world.step() == [
        "route to None",
        "Retire b",
        "RemoveWorkers a",
        "DeleteVersion a",
        "RemoveWorkers b",
        "DeleteVersion b",
        "Release",
    ]
    assert world.versions["a"].open_runs == 3


def test_nothing_is_scaled_down_or_removed_while_postgres_is_unreachable():
    world = draining(historyLimit=0)
    world.set_runs("a")
    world.outage = True
    world.wait("1d")
    assert world.step() == ["Reconciling: DatabaseUnreachable", "warn DatabaseUnreachable"]
    assert world.step() == []
    del world.workers["a"]
    assert world.step() == ["run 1 of a from a1"]
    world.outage = False
    world.settle()
    assert world.phases() == {"b": "Current"}


def test_a_deletion_with_no_database_says_how_to_release_it():
    world = serving()
    world.outage = True
    world.delete()
    assert world.step() == ["Reconciling: DatabaseUnreachable", "warn DatabaseUnreachable"]
    assert world.message().endswith("connection refused; to stop waiting, set spec.deletionPolicy to Orphan")
    world.apply_spec(deletionPolicy="Orphan")
    assert world.step() == ["RemoveWorkers a", "DeleteVersion a", "Release"]
