"""The loop around the planner, on a real store. The platform is plain data, with no processes."""

import asyncio
import socket
from dataclasses import replace
from datetime import timedelta

import pytest

from outlast_operator import actions
from outlast_operator.jobs import Inspected
from outlast_operator.reconciler import Reconciler
from outlast_operator.requeue import Demand, needs_reconcile, requeue_after
from outlast_store import Store
from tests.support.planner_world import World, draining, serving
from tests.support.storage import V1, V2, deploy, eventually, start


class Applier:
    """Jobs end at once, and a worker does nothing but register its version."""

    def __init__(self, store):
        self.store = store
        self.world = World()
        self.world.inspections = {"v1": Inspected(V1), "v2": Inspected(V2)}
        self.fails = lambda action: False
        self.passes = []
        self.takes = {}

    async def observe(self, workflow):
        self.world.finish_jobs()
        self.world.start_workers()
        desired = replace(self.world.desired, name=workflow)
        return None if self.world.released else (desired, self.world.observe().platform)

    async def apply(self, workflow, action):
        if self.fails(action):
            raise ConnectionError("the API server went away")
        if isinstance(action, actions.RunWorkers):
            await deploy(self.store, action.hash, workflow, current=False, input_schema=self.takes)
        self.world.apply(action)


@pytest.fixture
async def operate():
    tasks = []

    def operate(applier):
        reconciler = Reconciler(applier.store, applier, lambda *told: applier.passes.append(told))
        reconciler.enqueue("order")
        tasks.append(asyncio.create_task(reconciler.run()))
        return reconciler

    yield operate
    for task in tasks:
        task.cancel()
    await asyncio.wait(tasks)


async def test_a_rollout_converges_although_every_kind_of_action_fails_once(store, operate):
    applier, failed = Applier(store), []
    applier.fails = lambda action: type(action) not in failed and not failed.append(type(action))
    world = applier.world
    world.apply_spec("v1")
    reconciler = operate(applier)
    await eventually(lambda: world.status.current_version == V1)
    world.apply_spec("v2")
    reconciler.enqueue("order")
    await eventually(lambda: world.phases() == {V1: "Retired", V2: "Current"} and list(world.workers) == [V2])
    view = await store.stats.workflow("order")
    assert [(each.hash, each.phase, each.closed) for each in view.versions] == [
        (V2, "Current", False),
        (V1, "Retired", True),
    ]
    assert len(failed) > 5
    assert any(error is not None for *_, error in applier.passes)
    await eventually(lambda: world.state() == "Ready: Serving")


async def test_deletion_cancels_open_runs_and_waits_for_them(store, operate):
    applier = Applier(store)
    world = applier.world
    world.apply_spec("v1", deletionPolicy="Cancel", schedules=[{"name": "yearly", "cron": "@yearly"}])
    reconciler = operate(applier)
    await eventually(lambda: store.schedules.read("order"))
    await start(store, "open")
    world.delete()
    reconciler.enqueue("order")
    (cancel,) = await eventually(lambda: store.runs.actions("open"))
    assert (cancel.action, cancel.actor, cancel.detail) == ("cancel", "operator", "its workflow was deleted")
    assert (world.released, await store.schedules.read("order")) == (False, ())
    await store.steering.terminate("open")
    await eventually(lambda: world.released)
    assert await store.stats.workflows() == []


async def test_a_schedule_whose_input_is_refused_stalls_until_it_is_mended(store, operate):
    applier = Applier(store)
    applier.takes, world = {"type": "object", "required": ["cents"]}, applier.world
    bad = {"name": "bad", "cron": "@yearly", "input": {"cent": 1}}
    good = {"name": "good", "cron": "@yearly", "input": {"cents": 1}}
    world.apply_spec("v1", schedules=[bad, good, bad | {"name": "off", "suspend": True}])
    reconciler = operate(applier)
    await eventually(lambda: world.status.conditions and world.state() == "Stalled: InvalidSchedule")
    why = f"version {V1[:10]} refuses its input.cents: is required"
    assert (world.message(), world.status.current_version) == (
        f"the schedule 'bad' cannot start a run: {why}",
        V1,
    )
    world.apply_spec(schedules=[good | {"name": "bad"}])
    reconciler.enqueue("order")
    await eventually(lambda: world.state() == "Ready: Serving")


async def test_an_unreachable_database_is_reported_and_removes_nothing(operate):
    with socket.socket() as never_listening:
        never_listening.bind(("127.0.0.1", 0))
        async with Store(f"postgresql://nobody@127.0.0.1:{never_listening.getsockname()[1]}/none") as store:
            applier = Applier(store)
            world = applier.world = draining()
            operate(applier)
            await eventually(lambda: world.status.conditions[0].reason == "DatabaseUnreachable")
    assert (world.phases(), sorted(world.workers)) == ({"a": "Draining", "b": "Current"}, ["a", "b"])


def parked():
    world = serving(scaling={"minReplicas": 0})
    world.set_runs("a", waiting=1)
    world.wait("1m")
    world.settle()
    return world


@pytest.mark.parametrize(("timer", "look"), [(None, 300), (3600, 300), (42, 12)])
def test_a_parked_version_is_reconciled_rarely_and_in_time_for_its_timer(timer, look):
    world = parked()
    world.set_stored("a", next_wake=timer and world.now + timedelta(seconds=timer))
    world.settle()
    assert requeue_after(world.desired, world.observe(), world.now) == timedelta(seconds=look)


def test_only_changed_demand_on_a_parked_or_drained_version_requeues_a_workflow():
    world = parked()
    assert not needs_reconcile(world.observe(), {"a": Demand(1, False, None)})
    assert needs_reconcile(world.observe(), {"a": Demand(1, True, None)})
    assert needs_reconcile(world.observe(), {"a": Demand(1, False, world.now)})
    assert needs_reconcile(world.observe(), {"a": Demand(2, False, None)})
    world = draining()
    assert not needs_reconcile(world.observe(), {"a": Demand(2, True, None), "b": Demand(1, True, world.now)})
    assert needs_reconcile(world.observe(), {"a": Demand(0, False, None)})
