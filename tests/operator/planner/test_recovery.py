"""Lost resources, mistaken deletions and swapped databases. Each `step()` is one whole plan."""

from dataclasses import replace

import pytest

from outlast._definitions.schedule import Schedule
from outlast._model.records import Need
from outlast_operator.jobs import Inspected
from outlast_operator.observed import Route, VersionRecord
from outlast_operator.status import Cause
from tests.support.planner_world import World, draining, serving

MANUAL = {"steps": [{"weight": 0, "manual": True}, {"weight": 80, "manual": True}]}


def test_a_source_is_in_postgres_before_any_run_is_routed_to_it():
    world = World()
    world.apply_spec("a1")
    world.step()
    world.finish_jobs()
    world.step()
    world.start_workers()
    assert world.whole_step()[:3] == ["keep a1 for a", "keep the rollout", "route to a"]


def test_a_lost_namespace_is_rebuilt_with_its_hotfixes_and_schedules():
    world = draining()
    world.edit_version("a", "a2")
    world.inspections["b2"] = Inspected("b", schedules=(Schedule(name="sweep", every="1h"),))
    world.deploy("b2")
    world.lose_resources()
    assert world.step()[:5] == [
        "inspect b2",
        "write a from a2",
        "run 1 of a from a2",
        "write b from b2",
        "run 1 of b from b2",
    ]
    assert [each.name for each in world.schedules] == ["sweep"]
    world.settle()
    assert (world.phases(), world.state()) == ({"a": "Draining", "b": "Current"}, "Ready: Serving")


def test_a_rebuilt_version_that_cannot_start_is_not_parked_in_silence():
    world = draining()
    world.lose_resources()
    world.crashes["a1"] = Cause(reason="CannotStart", message='secret "payments" not found')
    world.settle()
    world.wait("1d")
    world.settle()
    assert (world.state(), world.status.stranded_versions) == ("Stalled: CannotStart", 1)


@pytest.mark.parametrize("image", ["b1", "a2"], ids=["a new version", "a staged roll"])
@pytest.mark.parametrize("acted_on", [True, False])
def test_an_abort_outlasts_the_namespace(image, acted_on):
    world = serving(rollout=MANUAL)
    world.deploy(image)
    world.decide(image[0], "abort")
    if acted_on:
        world.settle()
    world.lose_resources()
    world.settle()
    assert (world.state(), world.route, world.images["a"]) == ("Stalled: CanaryAborted", Route("a"), "a1")
    assert (world.canaries, world.workers["a"].ready) == ({}, 1)
    world.deploy(historyLimit=3)
    assert world.state() == "Reconciling: Canary"


def test_a_canary_goes_on_from_its_step():
    world = serving(rollout=MANUAL)
    world.deploy("b1")
    world.decide("b", "promote")
    world.settle()
    world.lose_resources()
    world.settle()
    assert (world.route, world.workers["b"].ready) == (Route("a", "b", 80), 1)


def test_an_exported_version_is_adopted_where_postgres_has_no_source():
    world = draining()
    exported = VersionRecord(world.records["a"].spec)
    world.lose_resources()
    world.sources.clear()
    world.settle()
    assert world.state() == "Stalled: SourceMissing"
    world.records["a"] = exported
    world.settle()
    assert (world.state(), world.phases()["a"], world.sources["a"].image) == (
        "Ready: Serving",
        "Draining",
        "a1",
    )


@pytest.mark.parametrize("policy", ["Drain", "Orphan"])
def test_a_deleted_workflow_that_is_applied_again_serves_at_once(policy):
    world = draining(deletionPolicy=policy, historyLimit=0)
    world.delete()
    world.settle()
    world.apply_again()
    assert "route to b" in world.step()
    world.settle()
    assert (world.phases(), world.state()) == ({"a": "Draining", "b": "Current"}, "Ready: Serving")


def test_other_code_after_a_deletion_does_not_route_to_the_old():
    world = draining(deletionPolicy="Orphan")
    world.delete()
    world.settle()
    world.apply_again()
    world.apply_spec("c1")
    world.step()
    assert world.route == Route()
    world.settle()
    assert world.phases() == {"a": "Draining", "c": "Current"}


def test_a_deletion_that_has_drained_leaves_nothing_in_postgres():
    world = serving()
    world.delete()
    world.settle()
    assert (world.released, world.sources, world.rollout) == (True, {}, None)


def test_another_schema_stalls_and_nothing_is_removed_until_it_is_accepted():
    world = draining(historyLimit=0)
    right = world.swap_database()
    assert world.whole_step() == ["Stalled: SchemaChanged", "warn SchemaChanged"]
    assert "schema outlast of database shop (id id-1)" in world.message()
    assert "schema outlast_shop of database own (id id-2)" in world.message()
    world.wait("1d")
    assert world.whole_step() == []

    wrong = world.swap_database(right)
    world.settle()
    assert (world.state(), world.phases()["a"]) == ("Ready: Serving", "Draining")
    world.swap_database(wrong)
    world.desired = replace(world.desired, accepted_schema="id-2")
    world.workers = {hash: replace(each, ready=0) for hash, each in world.workers.items()}
    world.settle()
    assert (world.state(), world.route, world.status.database.id) == ("Ready: Serving", Route("b"), "id-2")


def test_a_swap_during_the_upgrade_from_a_release_that_kept_no_identity_stalls_too():
    world = draining()
    world.status = world.status.model_copy(update={"database": None})
    right = world.swap_database()
    assert world.step() == ["Stalled: SchemaChanged", "warn SchemaChanged"]
    world.swap_database(right)
    assert world.step() == ["Ready: Serving"]


def test_status_counts_the_workers_that_are_left_while_the_schema_is_another():
    world = draining()
    world.swap_database()
    del world.workers["b"]
    world.step()
    assert (world.status.replicas, world.status.current_replicas) == (1, 0)


def needs(world):
    return sorted(each.name for each in world.needs["a"])


@pytest.mark.parametrize(("verb", "image"), [("promote", "a2"), ("abort", "a1")])
def test_a_staged_roll_needs_both_sources_until_it_ends(verb, image):
    world = serving(rollout={"steps": [{"weight": 50, "manual": True}]})
    world.deploy("a2")
    assert needs(world) == ["a1", "a2"]
    world.decide("a", verb)
    world.settle()
    assert needs(world) == [image]


def test_every_version_needs_what_the_charts_values_name_at_present():
    world = draining()
    for name in ("old-registry", "registry"):
        world.platform_needs = frozenset({Need("Secret", name)})
        world.settle()
        assert needs(world) == ["a1", name]
