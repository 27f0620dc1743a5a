"""A version's runs are divided between its canary workers and the others, whatever their release."""

import pytest

from outlast._model import events as e
from outlast._model.records import Need
from outlast._model.refusals import ConflictError
from outlast_store import Store, migrate
from tests.support.storage import FAILURE, V1, V2, claim_all, deploy, join_as_first_release, start

MARKER = f"{V1[:10]}-canary"


@pytest.fixture
async def join(store, monkeypatch):
    version = await deploy(store)

    async def join(host):
        monkeypatch.setenv("OUTLAST_WORKER_HOST", host)
        return await store.workers.join([version], lease=3600)

    return join


async def start_many(store, count, prefix="run"):
    return {(await start(store, f"{prefix}-{number}")).id for number in range(count)}


@pytest.mark.parametrize("first", ["canary", "stable"])
async def test_each_side_claims_only_its_share_and_is_judged_by_it(store, join, first):
    sessions = {"canary": await join(f"order-{MARKER}-x1"), "stable": await join("order-x1")}
    await store.shares.set("order", V1, MARKER, 25)
    since = (await store.rollout_states.identity()).now
    started = await start_many(store, 200)
    claimed = {side: await claim_all(sessions[side]) for side in sorted(sessions, key=first.__ne__)}
    assert claimed["canary"].keys() | claimed["stable"].keys() == started
    assert 30 < len(claimed["canary"]) < 70

    for leased in claimed["canary"].values():
        await leased.commit(e.RunFailed(FAILURE))
    for leased in claimed["stable"].values():
        await leased.complete()
    canary, stable = await store.shares.outcomes("order", V1, 25, since)
    assert (canary.started, canary.failed, canary.completed) == (*[len(claimed["canary"])] * 2, 0)
    assert (stable.started, stable.completed, stable.failed) == (*[len(claimed["stable"])] * 2, 0)


async def test_a_run_from_before_the_step_counts_once_it_ends(store, join):
    await start(store, "old")
    since = (await store.rollout_states.identity()).now
    assert (await store.shares.outcomes("order", V1, 100, since))[0].started == 0
    await (await claim_all(await join("order-x1")))["old"].commit(e.RunFailed(FAILURE))
    assert (await store.shares.outcomes("order", V1, 100, since))[0].failed == 1


@pytest.mark.parametrize("weight", [0, None])
async def test_canary_workers_without_a_share_claim_nothing_and_do_not_spin(store, join, weight):
    canary, stable = await join(f"order-{MARKER}-x1"), await join("order-x1")
    await store.shares.set("order", V1, MARKER, weight)
    started = await start_many(store, 20)
    nothing = await canary.claim(100)
    assert (nothing.claims, nothing.next_due > nothing.now) == ([], True)
    assert (await claim_all(stable)).keys() == started


async def test_the_share_of_dead_canary_workers_goes_to_the_others(store, join):
    canary, stable = await join(f"order-{MARKER}-x1"), await join("order-x1")
    await store.shares.set("order", V1, MARKER, 100)
    started = await start_many(store, 5)
    assert await claim_all(stable) == {}
    await store.workers.expire(canary.key)
    assert (await claim_all(stable)).keys() == started


async def test_a_staged_roll_can_be_decided_on_only_while_it_lasts(store):
    await deploy(store)
    await store.shares.set("order", V1, MARKER, 0)
    await store.rollouts.decide("order", "abort")
    assert (await store.rollouts.requests("order"))[V1].verb == "abort"
    assert (await store.stats.workflow("order")).versions[0].canary_weight == 0
    await store.shares.set("order", V1, MARKER, None)
    with pytest.raises(ConflictError, match="has no canary"):
        await store.rollouts.decide("order", "promote")


async def test_only_workers_that_hold_a_lease_are_busy(store, join):
    await join("idle")
    await start(store, "one")
    (leased,) = (await claim_all(await join("busy"))).values()
    assert (await store.rollout_states.facts("order"))[V1].busy_hosts == ["busy"]
    await leased.sleep()
    assert (await store.rollout_states.facts("order"))[V1].busy_hosts == []


async def test_a_run_whose_rules_no_live_worker_knows_is_noticed(store, sql):
    version = await deploy(store)
    new = await store.workers.join([version], lease=3600)
    await join_as_first_release(store, sql, version)
    await start(store, "one")
    await (await claim_all(new))["one"].commit(release=True)
    assert not (await store.rollout_states.facts("order"))[V1].workers_too_old
    await new.leave()
    assert (await store.rollout_states.facts("order"))[V1].workers_too_old


async def test_a_source_is_kept_until_its_version_is_forgotten(store):
    await deploy(store, V1)
    await store.sources.keep("order", V1, "first", b"{}", [])
    await store.sources.keep("order", V1, "second", b'{"a": 1}', [Need("Secret", "payments")])
    assert not await store.versions.forget("order", V1)
    assert await store.sources.read("order", V1) == b'{"a": 1}'
    assert (await store.rollout_states.facts("order"))[V1].source_digest == "second"
    assert (await store.stats.workflow("order")).versions[0].needs == [Need("Secret", "payments")]

    await deploy(store, V2)
    assert await store.versions.retire("order", V1)
    assert await store.versions.forget("order", V1)
    assert await store.sources.read("order", V1) is None


async def test_a_schema_keeps_its_identity_and_another_has_its_own(store, database_url, schema):
    first = await store.rollout_states.identity()
    await migrate(database_url, schema)
    await migrate(database_url, f"{schema}_2")
    async with Store(database_url, f"{schema}_2") as other:
        assert (await store.rollout_states.identity()).id == first.id
        assert (await other.rollout_states.identity()).id != first.id
