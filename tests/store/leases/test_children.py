import asyncio

from outlast._model import events as e
from outlast_store import Store
from tests.support.storage import FAILURE, V1, V2, child, claim_all, claim_one, deploy, plain, raw, start

CANCELLED = e.RunCancelled(e.Failure("Cancelled", "asked"))


async def answers(leased):
    return {
        message.event.id: message.event.failure.type
        if isinstance(message.event, e.EffectFailed)
        else plain(message.event.value)
        for message in await leased.messages()
    }


async def test_a_childs_ending_wakes_its_parent_in_the_same_commit(store, leased, session):
    await leased.sleep(child(0, "good", input=5), child(1, "bad"))
    children = await claim_all(session)
    assert (plain(children["good"].claim.input), children["good"].claim.depth) == (5, 1)
    await asyncio.gather(children["good"].complete(6), children["bad"].commit(e.RunFailed(FAILURE)))
    assert await answers(await claim_one(session)) == {0: 6, 1: "ValueError"}
    assert [run.id for run in (await store.runs.list(parent="a")).items] == ["bad", "good"]


async def test_a_child_by_reference_holds_its_parents_version(store, leased):
    await deploy(store, V2)
    await leased.commit(
        child(0, "ref", "step", by_reference=True, detached=True), child(1, "named"), e.RunCompleted()
    )
    assert [(await store.runs.get(id)).version for id in ("ref", "named")] == [V1, V2]
    assert not await store.versions.retire("order", V1)


async def test_a_child_that_cannot_start_fails_its_effect(store, leased):
    await start(store, "taken")
    await leased.commit(child(0, "x", "nothing"), child(1, "taken"), child(2, "twin"), child(3, "twin"))
    assert await answers(leased) == {0: "UnknownWorkflowError", 1: "ConflictError", 3: "ConflictError"}


async def test_repeating_a_commit_action_is_harmless(store, leased, session):
    outbound = [child(0, "c"), e.SignalSent(1, "go", "", "c", raw(1)), e.CancelSent(2, "c", "")]
    await leased.commit(*outbound)
    await leased.commit(outbound=outbound)
    assert await answers(leased) == {1: None}
    signal, cancel = await (await claim_one(session)).messages()
    assert (signal.name, type(cancel.event)) == ("go", e.CancelRequested)


async def test_a_signal_that_cannot_be_sent_fails_its_effect(store, leased, session):
    await start(store, "over")
    await (await claim_one(session)).complete()
    await deploy(store, V2, signals={"set": {"type": "integer"}})
    await start(store, "typed")
    targets = [("nobody", 1), ("over", 1), ("typed", "one"), ("typed", 1)]
    await leased.sleep(*(e.SignalSent(n, "set", "", id, raw(x)) for n, (id, x) in enumerate(targets)))
    assert await answers(await claim_one(session)) == {
        0: "RunNotFoundError",
        1: "RunEndedError",
        2: "InvalidInputError",
        3: None,
    }


async def test_a_cancel_cascades_to_attached_children_of_any_generation(store, leased, session):
    await leased.commit(child(0, "early"), child(1, "free", detached=True), e.RunContinued(e.NULL, 2))
    await (await claim_all(session))["a"].commit(child(2, "late"), CANCELLED)
    asked = [(await store.runs.get(id)).cancel_requested for id in ("early", "free", "late")]
    assert asked == [True, False, True]


async def test_a_failure_does_not_cascade(store, leased):
    await leased.commit(child(0, "c"), e.RunFailed(FAILURE))
    assert not (await store.runs.get("c")).cancel_requested


async def test_children_started_during_a_terminate_end_with_it(store, session):
    for round in range(8):
        await start(store, root := f"{round}")
        await (await claim_one(session)).sleep(*(child(n, f"{root}.{n}") for n in range(5)))
        births = [leased.sleep(child(0, f"{id}.0")) for id, leased in (await claim_all(session)).items()]

        async def give_birth_later(births=births, round=round):
            await asyncio.sleep(round / 2000)
            await asyncio.gather(*births)

        await asyncio.gather(store.steering.terminate(root), give_birth_later())
        assert (await store.stats.workflow("order")).versions[0].open_runs == 0


async def test_families_that_end_from_both_sides_at_once_all_commit(
    store, database_url, schema, version, session
):
    async with Store(database_url, schema) as elsewhere:
        other = await elsewhere.workers.join([version])
        for round in range(5):
            await asyncio.gather(*(start(store, f"{round}.{n}") for n in range(30)))
            parents = await claim_all(session)
            await asyncio.gather(*(leased.commit(child(0, f"{id}.c")) for id, leased in parents.items()))
            children = await claim_all(other)
            replies = await asyncio.gather(
                *(leased.commit(CANCELLED) for leased in parents.values()),
                *(leased.complete() for leased in reversed(children.values())),
            )
            assert [reply.outcome for reply in replies] == ["committed"] * 60
