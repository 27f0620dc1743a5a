import pytest

from outlast._model import events as e
from outlast._model.refusals import (
    ConflictError,
    RunEndedError,
    RunNotFoundError,
    StaleRevisionError,
    VersionRetiredError,
)
from outlast_store.leases.types import Detail
from tests.support.storage import FAILURE, V1, V2, V3, child, claim_all, claim_one, deploy, raw, start

ASK = e.ActivityScheduled(0, "charge", "d")
FAIL = (e.EffectFailed(1, 0, FAILURE), e.RunFailed(FAILURE, 0))


async def test_terminate_ends_the_family_and_fences_its_worker(store, leased, session):
    await leased.sleep(child(0, "mid"))
    mid = await claim_one(session)
    await mid.commit(child(0, "leaf"), child(1, "free", detached=True))

    run = await store.steering.terminate("mid", reason="stuck", actor="ann")
    assert (run.status, run.error) == ("cancelled", e.Failure("Terminated", "stuck"))
    assert isinstance((await store.runs.journal("mid"))[1][-1], e.RunStopped)
    assert (await mid.complete()).outcome == "lost"
    assert [(await store.runs.get(id)).status for id in ("leaf", "free")] == ["cancelled", "pending"]
    (answer,) = await (await claim_all(session))["a"].messages()
    assert answer.event.failure == run.error
    assert await store.steering.terminate("mid") == run


@pytest.mark.parametrize("verb", ["cancel", "terminate", "pause", "resume"])
async def test_changes_honour_the_revision_and_the_end(store, leased, verb):
    change, before = getattr(store.steering, verb), await store.runs.get("a")
    await leased.commit()
    with pytest.raises(StaleRevisionError):
        await change("a", revision=before.revision)
    await leased.complete()
    with pytest.raises(RunEndedError):
        await change("a")
    with pytest.raises(RunNotFoundError):
        await change("b")


async def test_a_pause_holds_back_messages_and_timers_until_the_resume(store, leased, session):
    await store.steering.pause("a")
    assert (await leased.commit()).has_messages
    assert (await session.read_inbox(leased.claim)).paused
    await leased.sleep(wake_at=0)
    await store.signals.send("a", "go")
    paused = await store.runs.get("a")
    assert (paused.status, await claim_all(session)) == ("paused", {})

    resumed = await store.steering.resume("a", revision=paused.revision)
    assert (resumed.status, resumed.revision) == ("waiting", paused.revision + 1)
    assert (await claim_one(session)).claim.has_messages


async def test_a_checkpoint_pauses_until_a_resume_or_a_cancel(store, session):
    await start(store, "a", checkpoint="before_each_effect")
    await (await claim_one(session)).commit(ASK, status="paused", detail=Detail(cursor="before:charge"))
    run = await store.runs.get("a")
    assert (run.status, run.cursor, await claim_all(session)) == ("paused", "before:charge", {})

    await store.steering.resume("a", checkpoint="after_each_phase")
    leased = await claim_one(session)
    assert (leased.claim.checkpoint, leased.claim.detail.cursor) == ("after_each_phase", "before:charge")
    await store.steering.cancel("a")
    await leased.commit(status="paused")
    assert (await claim_one(session)).claim.checkpoint == "none", "a cancel beats a pause that is on its way"


async def test_retry_reopens_at_the_failed_activity_with_all_that_arrived_since(store, leased, session):
    await leased.commit(
        ASK, child(1, "c"), e.ReviewRequested(2, "review", ""), e.ActivityScheduled(3, "ship", "")
    )
    await store.signals.send("a", "unread")
    await leased.commit(FAIL[0], e.EffectCompleted(2, 3, raw("shipped")), FAIL[1])
    await (await claim_one(session)).complete("late")
    failed = await store.runs.get("a")

    run = await store.steering.retry("a", actor="ann")
    assert (run.status, run.error, run.generation) == ("pending", None, 1)
    assert run.revision > failed.revision
    again = await claim_one(session)
    assert isinstance((await session.load(again.claim)).events[-1], e.RunRetried)
    shipped, signal, late = await again.messages()
    assert (shipped.event.value, signal.name, late.event.value) == (raw("shipped"), "unread", raw("late"))
    assert [review.id for review in (await store.reviews.list()).items] == [2]
    with pytest.raises(ConflictError, match="is running"):
        await store.steering.retry("a")


async def test_retry_takes_the_current_version_once_its_own_is_retired(store, leased):
    await leased.commit(ASK, *FAIL)
    await store.versions.set_route("order", None)
    assert await store.versions.retire("order", V1)
    with pytest.raises(ConflictError, match="retired"):
        await store.steering.retry("a")
    await deploy(store, V2)
    run = await store.steering.retry("a")
    assert (run.version, run.moved_from) == (V2, V1)


async def test_retry_says_why_it_cannot(store, leased):
    await leased.commit(e.RunFailed(FAILURE))
    with pytest.raises(ConflictError, match="did not fail because of an activity"):
        await store.steering.retry("a")
    assert (await store.runs.get("a")).status == "failed"


async def test_a_move_needs_the_journal_that_was_replayed(store, leased):
    new = await store.workers.join([await deploy(store, V2)])
    await deploy(store, V3, current=False)
    await store.versions.retire("order", V3)
    await leased.commit(ASK)
    assert not await store.steering.move("a", V2, generation=0, length=2), "it is leased"
    await leased.commit(status="blocked")
    assert not await store.steering.move("a", V2, generation=0, length=1)
    with pytest.raises(VersionRetiredError):
        await store.steering.move("a", V3, generation=0, length=2)

    assert await store.steering.move("a", V2, generation=0, length=2, actor="ann")
    run = await store.runs.get("a")
    assert (run.version, run.moved_from) == (V2, V1)
    assert list(await claim_all(new)) == ["a"]
    assert await store.versions.retire("order", V1)


async def test_cancel_all_reaches_each_open_run_of_one_version_once(store, leased):
    await start(store, "b")
    await deploy(store, V2)
    await start(store, "c")
    assert [await store.steering.cancel_all("order", V1) for _ in range(2)] == [2, 0]
    assert [(await store.runs.get(id)).cancel_requested for id in "abc"] == [True, True, False]
