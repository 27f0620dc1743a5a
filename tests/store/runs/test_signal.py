import asyncio

import pytest

from outlast._model import events as e
from outlast._model.refusals import (
    ConflictError,
    InvalidInputError,
    MailboxFullError,
    ReviewClosedError,
    ReviewNotFoundError,
    RunEndedError,
    RunNotFoundError,
    StaleRevisionError,
)
from outlast_store.leases import session as sessions
from outlast_store.leases.types import RefusedSignal
from outlast_store.runs import signal as signals
from tests.support.storage import V1, V2, advance_clock, claim_all, claim_one, deploy, plain, raw, start


async def test_signals_stay_in_order_until_they_are_consumed(store, leased, session):
    await asyncio.gather(*(store.signals.send("a", "n", raw(n), actor="ann") for n in range(3)))
    assert (await session.renew()).last_message == {leased.claim.run: 3}
    assert (await leased.commit()).has_messages
    messages = await leased.messages()
    assert [plain(signal.payload) for signal in messages] == [0, 1, 2]
    assert (await session.read_inbox(leased.claim, after=2)).messages == messages[2:]

    assert not (await leased.commit(consumed=[messages[0].number])).has_messages
    assert await leased.messages() == messages[1:]
    await leased.sleep()
    assert await claim_all(session) == {}, "a message that was seen does not wake the run"
    assert [(a.action, a.actor) for a in await store.runs.actions("a")] == [("signal", "ann")] * 3


async def test_a_signal_that_races_a_release_is_never_slept_through(store, session):
    for round in range(10):
        await asyncio.gather(*(start(store, f"{round}.{n}") for n in range(20)))
        runs = await claim_all(session)
        calls = [
            call for id, leased in runs.items() for call in (leased.sleep(), store.signals.send(id, "go"))
        ]
        await asyncio.gather(*calls[:: 1 if round % 2 else -1])
        woken = await claim_all(session)
        assert woken.keys() == runs.keys()
        assert all(leased.claim.has_messages for leased in woken.values())


async def test_only_a_cancel_starts_a_delayed_run_early(store, session):
    await start(store, "a", delay="1d")
    await store.signals.send("a", "early")
    assert await claim_all(session) == {}
    await store.steering.cancel("a")
    assert len(await (await claim_one(session)).messages()) == 2


async def test_a_key_deduplicates_after_consumption_and_after_the_end(store, leased):
    sent = await asyncio.gather(*(store.signals.send("a", "pay", raw({"a": 1}), key="k") for _ in range(3)))
    assert sent == [True, False, False]
    await leased.commit(consumed=[signal.number for signal in await leased.messages()])
    assert not await store.signals.send("a", "pay", e.Json(b'{ "a":1 }'), key="k")
    assert await leased.messages() == []
    with pytest.raises(ConflictError, match="another payload"):
        await store.signals.send("a", "pay", raw(2), key="k")
    await leased.complete()
    assert not await store.signals.send("a", "pay", raw({"a": 1}), key="k")
    with pytest.raises(RunEndedError):
        await store.signals.send("a", "pay")


async def test_refused_signals(store, leased, monkeypatch):
    for unknown in ("b", "\0"):
        with pytest.raises(RunNotFoundError):
            await store.signals.send(unknown, "go")
    revision = (await store.runs.get("a")).revision
    await store.signals.send("a", "go", revision=revision)
    with pytest.raises(StaleRevisionError):
        await store.signals.send("a", "go", revision=revision)

    monkeypatch.setattr(signals, "MAILBOX_SIGNALS", 2)
    monkeypatch.setattr(signals, "MAILBOX_BYTES", 100)
    with pytest.raises(MailboxFullError):
        await store.signals.send("a", "go", raw("x" * 100))
    await store.signals.send("a", "go")
    with pytest.raises(MailboxFullError):
        await store.signals.send("a", "go")
    assert (await store.steering.cancel("a")).cancel_requested, "a full mailbox still takes a cancel"


@pytest.mark.parametrize(("kept", "max_bytes"), [(1000, 10**6), (2, 8)])
async def test_signals_set_aside_past_the_limit_are_only_counted(
    store, leased, sql, monkeypatch, kept, max_bytes
):
    monkeypatch.setattr(sessions, "MAILBOX_BYTES", max_bytes)
    for name, count in (("go", kept + 3), ("other", 1), ("go", 2)):
        await asyncio.gather(*(store.signals.send("a", name, raw(1234)) for _ in range(count)))
        refused = [RefusedSignal(each.number, name, f"no {each.number}") for each in await leased.messages()]
        await leased.commit(refused=refused)
    counts = [
        (group.name, group.count, group.message) for group in (await store.runs.get("a")).unread_signals
    ]
    assert counts == [("go", kept + 5, f"no {kept + 6}"), ("other", 1, f"no {kept + 4}")]
    numbers = await sql.fetchval("select array_agg(number order by number) from refused_signals")
    assert numbers == [*range(1, kept + 1), kept + 4, kept + 6]
    assert await store.signals.send("a", "go")


async def test_a_payload_is_checked_against_the_version_of_its_run(store):
    for id, hash, kind in [("old", V1, "integer"), ("new", V2, "string")]:
        await deploy(store, hash, signals={"set": {"type": kind}})
        await start(store, id)
    for id, good, bad in [("old", 1, "one"), ("new", "one", 1)] * 2:
        with pytest.raises(InvalidInputError, match="payload"):
            await store.signals.send(id, "set", raw(bad))
        assert await store.signals.send(id, "set", raw(good))
        assert await store.signals.send(id, "undeclared", raw(bad))


async def test_an_acknowledged_cancel_interrupts_the_ending(store, leased):
    await store.signals.send("a", "harmless")
    for reason in ("first", "second"):
        await store.steering.cancel("a", reason=reason, actor="ann")
    assert (await leased.commit(e.RunCompleted(), interruptible=True)).outcome == "interrupted"
    assert (await store.runs.get("a")).events == 0

    _, cancel = await leased.messages()
    assert cancel.event.reason == "first"
    ending = e.RunCancelled(e.Failure("Cancelled", "first"))
    assert (await leased.commit(cancel.event, ending, interruptible=True)).outcome == "committed"
    assert (await store.steering.cancel("a")).status == "cancelled"
    assert [(a.action, a.actor, a.detail) for a in await store.runs.actions("a")] == [
        ("cancel", "ann", "first")
    ]


async def test_a_review_is_decided_once(store, leased, session):
    await leased.sleep(e.ReviewRequested(0, "refund", "", raw({"cents": 5})))
    (review,) = (await store.reviews.list(workflow="order")).items
    assert (review.run_id, review.id, plain(review.subject)) == ("a", 0, {"cents": 5})
    with pytest.raises(ReviewNotFoundError):
        await store.reviews.decide("a", 1, True)

    decisions = (store.reviews.decide("a", 0, True, actor=name, reason="fine") for name in ("ann", "bob"))
    results = await asyncio.gather(*decisions, return_exceptions=True)
    (winner,) = [result for result in results if not isinstance(result, ReviewClosedError)]
    (answer,) = await (await claim_one(session)).messages()
    decision = plain(answer.event.value)
    assert (decision["approved"], decision["by"], decision["reason"]) == (True, winner.by, "fine")
    assert (await store.reviews.list()).items == []
    assert (await store.reviews.list(status="approved", run_id="a")).items == [winner]


async def test_a_decision_in_time_beats_the_expiry_and_a_late_one_is_refused(store, leased, session, sql):
    due = (await session.renew()).now + 60_000
    await leased.commit(*(e.ReviewRequested(n, "review", "", due=due if n < 2 else None) for n in range(4)))
    await store.reviews.decide("a", 0, False)
    await advance_clock(sql, "2min")
    assert (await leased.commit(e.EffectElapsed(due, 0), interruptible=True)).outcome == "interrupted"
    await leased.commit(e.EffectCancelled(2))
    for id, status in [(1, "expired"), (2, "withdrawn")]:
        with pytest.raises(ReviewClosedError, match=status):
            await store.reviews.decide("a", id, True)

    await leased.complete()
    first = await store.reviews.list(status=None, limit=3)
    rest = await store.reviews.list(status=None, cursor=first.next)
    assert [review.status for review in first.items + rest.items] == [
        "denied",
        "expired",
        "withdrawn",
        "withdrawn",
    ]
    assert rest.next is None
