"""A set's planner together with its members' planners."""

from dataclasses import replace

import pytest

from outlast_operator import actions as a
from outlast_operator.jobs import InspectJob, ReplaySetJob
from outlast_operator.sets.actions import WriteMember
from outlast_operator.sets.planner import requeue_after
from outlast_operator.status import Cause, Outcomes, SchemaIdentity
from tests.support.planner_world import failure
from tests.support.set_world import Shop

V1, V2 = "order=a refund=r 1", "order=b refund=r 2"
STEPS = {"steps": [{"weight": 50, "manual": True}]}
NIGHTLY = [{"name": "nightly", "cron": "@daily"}]


def with_open_runs(**policy):
    shop = Shop().deploy(V1, **policy)
    shop["order"].set_runs("a", waiting=3)
    shop["refund"].set_runs("r", waiting=2)
    shop.settle()
    return shop


def later(shop, duration="2m"):
    shop.wait(duration)
    shop.settle()


def test_one_job_and_one_deployment_serve_all_and_then_nothing_is_written():
    shop = Shop().deploy(V1)
    assert [type(job) for job in shop.started] == [InspectJob]
    assert shop.deployments() == {V1: (1, "order=a refund=r")}
    assert (shop.state(), shop.status.ready_workflows) == ("Ready: Serving", 2)
    shop.wait("1h")
    assert shop.step_all() == []


def test_the_old_pods_keep_only_the_changed_workflows_old_runs_and_park():
    shop = with_open_runs().deploy(V2)
    assert [type(job) for job in shop.started] == [InspectJob, InspectJob, ReplaySetJob]
    assert shop.deployments() == {V1: (1, "order=a"), V2: (1, "order=b refund=r")}
    assert (shop["order"].claimers("a"), shop["refund"].claimers("r")) == ({V1}, {V2})
    later(shop)
    assert (shop.deployments()[V1], shop.status.replicas) == ((0, "order=a"), 1)
    shop["order"].set_runs("a", pending=1)
    shop.settle()
    assert shop["order"].claimers("a") == {V1}
    shop["order"].set_runs("a")
    shop.settle()
    assert (list(shop.deployments()), shop["order"].phases()) == ([V2], {"a": "Retired", "b": "Current"})


@pytest.mark.parametrize(
    ("is_bad", "replicas", "state"), [(False, 0, "Ready: Serving"), (True, 1, "Stalled: WorkerCrashed")]
)
def test_a_parked_pool_tries_new_chart_values(is_bad, replicas, state):
    shop = with_open_runs(scaling={"minReplicas": 0})
    later(shop)
    shop.said.clear()
    shop.pools = {pool: replace(workers, source="") for pool, workers in shop.pools.items()}
    shop.has_bad_chart_values = is_bad
    later(shop)
    assert (shop.said[0], shop.status.replicas) == ("Woke", replicas)
    assert (shop["order"].state(), shop.state().partition(":")[0]) == (state, state.partition(":")[0])


def test_going_back_gives_a_draining_version_the_newest_source_with_its_hash():
    shop = with_open_runs().deploy(V2).deploy(back := "order=a refund=r 3")
    assert shop.deployments() == {back: (1, "order=a refund=r")}


def test_the_old_pods_serve_until_the_new_ones_do():
    shop = with_open_runs()
    shop.apply_spec(V2)
    for _ in range(12):
        shop.finish_jobs()
        shop.step_all()
    assert (shop["refund"].claimers("r"), shop.state()) == ({V1}, "Reconciling: Starting")


@pytest.mark.parametrize(
    ("image", "reason", "deployed"),
    [
        ("order=b refund=r crashes", "WorkerCrashed", {V1: "order=a refund=r"}),
        ("order=b refund=r broken", "LoadFailed", {V1: "order=a refund=r"}),
        ("order=! refund=r", "NotDeterministic", {V1: "order=a", "order=! refund=r": "refund=r"}),
        (
            "order=b refund=r drifts",
            "ReplayDrift",
            {V1: "order=a refund=r", "order=b refund=r drifts": "order=b"},
        ),
    ],
)
def test_a_bad_deploy_stalls_only_the_workflows_that_it_is_bad_for(image, reason, deployed):
    shop = with_open_runs()
    shop.broken = {"order=b refund=r broken": Cause(reason="LoadFailed", message="SyntaxError")}
    shop.drifts = {("order=b refund=r drifts", "refund"): Cause(reason="ReplayDrift", message="drift")}
    shop.deploy(image)
    assert (shop.state(), shop.said.count(reason)) == (f"Stalled: {reason}", 1)
    assert {image: versions for image, (_, versions) in shop.deployments().items()} == deployed
    assert shop.deploy(V2).state() == "Ready: Serving"


def test_each_workflow_has_its_own_canary_and_an_unchanged_one_is_staged():
    shop = with_open_runs(rollout=STEPS).deploy(V2)
    order, refund = shop["order"], shop["refund"]
    assert (order.route.canary, refund.claimers("r"), len(shop.pools)) == ("b", {V1, V2}, 2)
    refund.decide("r", "promote")
    shop.settle()
    assert (order.route.canary, refund.claimers("r"), shop.state()) == ("b", {V2}, "Reconciling: Canary")
    order.set_stored("b", outcomes=Outcomes(20, failed=20))
    shop.settle()
    assert shop.deployments() == {V1: (1, "order=a"), V2: (1, "refund=r")}
    assert shop.message().startswith("order: the canary, version b, was rolled back")


def test_rejected_canary_workers_claim_nothing_although_the_next_deploy_comes_at_once():
    shop = with_open_runs(rollout=STEPS | {"replaySample": 0}).deploy(V2)
    shop.apply_spec(third := "order=b refund=r 3")
    for _ in range(8):  # The pods do not read their lists meanwhile.
        shop.finish_jobs()
        shop.step_all()
    assert shop["refund"].claimers("r") == {V1}
    shop.settle()
    assert shop["refund"].claimers("r") == {V1, third}


@pytest.mark.parametrize(
    ("policy", "workflows", "runs", "replicas"),
    [
        ({}, {}, (150, 150), 2),
        ({"maxReplicas": 3}, {}, (600, 600), 3),
        ({"minReplicas": 2}, {}, (0, 0), 2),
        ({}, {"refund": {"scaling": {"minReplicas": 4}}}, (0, 0), 4),
        ({"minReplicas": 0}, {}, (0, 0), 0),
        ({"external": True}, {}, (900, 0), None),
        ({"external": True, "externalReplicas": 5}, {}, (0, 0), 5),
        ({"external": True, "externalReplicas": 0}, {}, (0, 0), 0),
        ({"external": True, "externalReplicas": 0}, {}, (900, 0), 1),
    ],
)
def test_a_pool_is_sized_by_its_versions_together(policy, workflows, runs, replicas):
    shop = Shop().deploy(V1, workflows, scaling=policy)
    shop["order"].set_runs("a", pending=runs[0])
    shop["refund"].set_runs("r", pending=runs[1])
    later(shop)
    assert (shop.deployments()[V1][0], shop.state()) == (replicas, "Ready: Serving")


def test_a_pool_shrinks_slowly_and_onto_idle_workers():
    shop = Shop().deploy("a=a b=b c=c d=d")
    for name in "abcd":
        shop[name].set_runs(name, running=200)
    shop.settle()
    ((pool, workers),) = shop.pools.items()
    shop.busy = set(sorted(workers.hosts)[1:])
    for name in "abcd":
        shop[name].set_runs(name, running=1)
    shop.settle()
    later(shop, "4m")
    assert shop.pools[pool].replicas == 4
    later(shop)
    assert (shop.pools[pool].replicas, shop.pools[pool].protected) == (3, shop.busy)


def test_a_workflow_that_leaves_the_code_drains_and_may_come_back():
    shop = with_open_runs(deletionPolicy="Orphan").deploy(without := "order=a 2")
    assert (shop["refund"].route.current, shop["refund"].claimers("r")) == (None, {V1})
    assert (shop.state(), shop.message()) == ("Ready: Serving", "serving 1 workflow; draining refund")
    assert shop.deploy(V2)["refund"].route.current == "r"
    shop.deploy(without)["refund"].set_runs("r")
    shop.settle()
    assert (shop["refund"].released, list(shop.deployments()), shop.status.workflows) == (True, [without], 1)


def test_a_workflow_joins_with_its_runs_and_its_draining_versions():
    shop = Shop()
    shop.lone_workflow("order", "order", "order=z")
    (order := shop["order"]).set_runs("z", waiting=1)
    shop.lone_workflow("order", "order", "order=a")
    order.set_runs("a", waiting=1)
    shop.deploy(V1)
    assert (order.claimers("a"), order.claimers("z"), list(order.workers)) == ({V1}, {"order=z"}, ["z"])
    assert shop.state() == "Ready: Serving"


def test_one_under_the_name_that_manifest_gave_it_joins_too_and_its_schedules_fire_once():
    shop = Shop()
    shop.lone_workflow("pay-out", "pay_out", "pay_out=a", schedules=NIGHTLY)
    shop.lone_workflow("pay-in", "something_else", "pay_in=z")
    shop["pay-out"].set_runs("a", waiting=1)
    shop.deploy(image := "pay_out=a pay_in=b")
    assert (shop.state(), "pay_out" in shop.members) == ("Stalled: SchedulesWouldBeLost", False)
    shop.deploy(workflows={"pay_out": {"schedules": NIGHTLY}})
    assert shop.deployments() == {image: (1, "pay-out=a pay_in=b pay_out=a")}
    assert [len(shop[name].schedules) for name in ("pay_out", "pay-out")] == [1, 0]
    assert (shop["pay-out"].route.current, shop["pay-out"].workers) == ("a", {})


def test_a_workflow_of_another_set_is_left_alone():
    shop = Shop()
    shop.lone_workflow("order", "order", "order=z")
    spec = shop["order"].desired.spec.model_copy(update={"workflow_set": "other"})
    shop["order"].desired = replace(shop["order"].desired, spec=spec)
    shop.apply_spec(V1)
    for _ in range(3):
        shop.finish_jobs()
        shop.step()
    assert (shop.state(), shop["order"].desired.spec, shop["refund"].released) == (
        "Stalled: NameTaken",
        spec,
        False,
    )


def test_a_mistyped_name_holds_the_deploy_back():
    shop = with_open_runs().deploy(V2, {"ordre": {"rollout": STEPS}})
    assert shop.message() == "spec.workflows.ordre: shop has no such workflow; did you mean order?"
    assert list(shop.deployments()) == [V1]


@pytest.mark.parametrize("is_broken", [False, True])
def test_a_lost_namespace_comes_back_with_what_drains_and_what_was_aborted(is_broken):
    shop = with_open_runs(rollout=STEPS).deploy(last := "order=b 2")
    shop["order"].decide("b", "abort")
    shop.settle()
    shop.lose_namespace()
    shop.broken = {last: Cause(reason="ImagePullFailed", message="gone", transient=True)} if is_broken else {}
    shop.settle()
    assert (shop["order"].claimers("a"), shop["refund"].claimers("r")) == ({V1}, {V1})
    shop.broken = {}
    later(shop)
    assert (shop.state(), shop["order"].route.canary) == ("Stalled: CanaryAborted", None)
    assert (shop["refund"].route.current, list(shop.deployments())) == (None, [V1])


@pytest.mark.parametrize("refused", [False, True])
def test_a_pool_that_cannot_wake_stalls_its_workflow_and_the_set(refused):
    shop = with_open_runs().deploy(V2)
    later(shop)
    shop.fails = lambda action: isinstance(action, a.RunWorkers) and failure("quota", refused)
    shop["order"].set_runs("a", pending=1)
    shop.settle()
    assert (shop["order"].status.stranded_versions, shop["refund"].state()) == (1, "Ready: Serving")
    assert (shop.state().startswith("Stalled"), shop.message()[:24]) == (True, "order: version a: quota;")
    shop.fails = lambda action: None
    later(shop, "1s")
    assert shop.state() == "Ready: Serving"


def test_a_member_that_cannot_be_written_holds_up_no_other():
    shop = with_open_runs()
    shop.fails = lambda action: isinstance(action, WriteMember) and action.name == "order" and failure()
    assert (shop.deploy(V2)["refund"].claimers("r"), shop.state()) == ({V2}, "Stalled: ActionFailed")


def test_nothing_is_removed_while_the_runs_are_unknown():
    shop = with_open_runs()
    shop.members, shop.outage = {}, True
    assert shop.deploy(V2).state() == "Reconciling: DatabaseUnreachable"
    shop.outage, shop.identity = False, SchemaIdentity(id="id-2", name="another")
    assert (shop.deploy().state(), list(shop.deployments())) == ("Stalled: SchemaChanged", [V1])
    shop.desired = replace(shop.desired, accepted_schema="id-2")
    shop.settle()
    assert (shop.state(), list(shop.deployments())) == ("Ready: Serving", [V2])


@pytest.mark.parametrize("policy", ["Drain", "Orphan"])
def test_a_deleted_set_waits_for_its_runs_and_comes_back_with_them(policy):
    shop = with_open_runs(deletionPolicy=policy).deploy("order=b 2")
    shop.delete()
    shop.settle()
    assert (shop.desired.exists, list(shop.deployments())) == (
        (True, [V1]) if policy == "Drain" else (False, [])
    )
    assert shop.deploy()["order"].route.current == "b"
    assert (shop["order"].claimers("a"), shop["refund"].claimers("r")) == ({V1}, {V1})
    shop["order"].set_runs("a")
    shop["refund"].set_runs("r")
    shop.delete()
    shop.settle()
    assert (shop.desired.exists, shop.pools, requeue_after(shop.desired, shop.observe())) == (False, {}, None)


def test_a_hotfix_gives_one_old_version_a_pool_of_its_own():
    shop = with_open_runs().deploy(V2)
    record = shop["order"].records["a"]
    fixed = record.spec.model_copy(update={"image": "order=a refund=r fixed"})
    shop["order"].records["a"] = replace(record, spec=fixed)
    shop.settle()
    assert shop.deployments() == {V2: (1, "order=b refund=r"), fixed.image: (1, "order=a")}


def test_a_set_that_is_deleted_before_its_lost_workflows_are_back_still_waits_for_their_runs():
    shop = with_open_runs()
    shop.lose_namespace()
    shop.delete()
    shop.settle()
    assert (shop.state(), shop["order"].claimers("a")) == ("Reconciling: Deleting", {V1})
