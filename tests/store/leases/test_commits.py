import asyncio

import pytest

from outlast import JournalError
from outlast._model import events as e
from outlast._model.records import Wait
from outlast._values.hints import Payload
from outlast_store.leases.types import CommitRefusedError, Detail, KeyedResult, StoredSnapshot
from tests.support.storage import FAILURE, V1, V2, claim_all, claim_one, deploy, plain, raw, start

ASK = e.ActivityScheduled(0, "charge", "d")
ANSWER = e.EffectCompleted(1, 0, raw("paid"))


async def test_a_run_from_start_to_result(store, session, sql):
    await start(store, "a", {"b": 1, "a": "\0"})
    leased = await claim_one(session)
    assert bytes(leased.claim.input) == b'{"b": 1, "a": "\\u0000"}'
    assert (await store.runs.get("a")).status == "running"

    await leased.commit(ASK, busy_ms=5)
    await leased.commit(ANSWER, e.RunCompleted(raw([1])), busy_ms=2)

    run, journal = await store.runs.journal("a")
    assert (run.status, plain(run.result), run.error, run.events, run.execution_ms) == (
        "completed",
        [1],
        None,
        4,
        7,
    )
    assert journal[1:] == [ASK, ANSWER, e.RunCompleted(raw([1]))]
    assert await sql.fetchval("select count(*) from open_runs") == 0


async def test_runs_in_flight_share_one_transaction(store, session, sql):
    await asyncio.gather(*(start(store, f"r{n}") for n in range(40)))
    await asyncio.gather(*(leased.commit(ASK) for leased in (await claim_all(session)).values()))
    assert tuple(await sql.fetchrow("select count(*), count(distinct xmin::text) from journal")) == (40, 1)
    assert await sql.fetchval("select count(distinct xmin::text) from runs") == 1


async def test_one_bad_row_does_not_fail_its_batch(store, session):
    await asyncio.gather(*(start(store, id) for id in "abc"))
    a, b, c = (await claim_all(session)).values()
    results = await asyncio.gather(
        a.complete(), b.commit(e.ReviewRequested(0, "nul\0", "")), c.complete(), return_exceptions=True
    )
    assert isinstance(results[1], CommitRefusedError) and "0x00" in str(results[1])
    assert [(await store.runs.get(id)).status for id in "abc"] == ["completed", "running", "completed"]


async def test_a_commit_at_the_wrong_position_writes_nothing(store, leased):
    await leased.commit(ASK)
    leased.length = 1
    assert (await leased.commit(ANSWER)).outcome == "lost"
    assert (await store.runs.get("a")).events == 2


async def test_status_detail_and_state_show_on_the_run(store, leased):
    waits = (Wait("signal", "approval", 1),)
    before = (await store.runs.get("a")).revision
    await leased.commit(e.StatePublished(0, "", "", raw({"step": 2})), status="waiting", detail=Detail(waits))
    run = await store.runs.get("a")
    assert (run.status, run.waiting_on, plain(run.state)) == ("waiting", waits, {"step": 2})
    assert run.revision > before

    await leased.sleep(detail=Detail(waits))
    assert (await store.runs.get("a")).revision == run.revision, (
        "giving up the lease changes nothing that shows"
    )


async def test_continuing_keeps_signals_and_moves_to_the_current_version(store, leased):
    await leased.commit(ASK)
    await store.signals.send("a", "next", raw(7))
    second = await store.workers.join([await deploy(store, V2)])
    await leased.commit(ANSWER, e.RunContinued(raw("again"), 1))

    again = await claim_one(second)
    claim = again.claim
    assert (claim.generation, claim.length, claim.first_id, plain(claim.input)) == (1, 0, 1, "again")
    assert [plain(signal.payload) for signal in await again.messages()] == [7]
    assert not await store.versions.retire("order", V1), "the run may have to come back"
    await again.commit()
    assert await store.versions.retire("order", V1)
    run = await store.runs.get("a")
    assert (run.version, plain(run.input)) == (V2, None)
    assert len((await store.runs.events("a", generation=0)).items) == 4


async def test_continuing_with_no_current_version_stays(store, leased, session):
    await store.versions.set_route("order", None)
    await leased.commit(e.RunContinued(raw(1), 0))
    assert (await claim_one(session)).claim.generation == 1


async def test_load_gives_the_snapshot_and_what_follows(leased, session):
    await leased.commit(ASK, e.TimerStarted(1, "1s", "", 5))
    await leased.commit(ANSWER)
    snapshot = StoredSnapshot(1, 2, b"opaque")
    assert await session.save_snapshot(leased.claim, snapshot)
    assert not await session.save_snapshot(leased.claim, StoredSnapshot(1, 5, b"ahead of the journal"))
    assert await asyncio.gather(*(session.heartbeat(leased.claim, 0, raw(n)) for n in (1, 2))) == [True, True]

    short, whole = await asyncio.gather(session.load(leased.claim, True), session.load(leased.claim))
    assert (short.snapshot, short.events) == (snapshot, whole.events[2:])
    assert (whole.snapshot, len(whole.events), whole.progress) == (None, 4, {0: Payload(raw(2))})


@pytest.mark.parametrize(
    "damage", ["update journal set events = 'x'", "delete from journal where position > 0"]
)
async def test_a_damaged_journal_is_named(leased, session, sql, damage):
    await leased.commit(ASK)
    await leased.commit(ANSWER)
    await sql.execute(damage)
    with pytest.raises(JournalError):
        await session.load(leased.claim)


async def test_the_first_keyed_result_stands(leased, session):
    assert await session.recall("charge", "k") is None
    await leased.commit(results=[KeyedResult("charge", "k", raw(1))])
    await leased.commit(e.RunFailed(FAILURE), results=[KeyedResult("charge", "k", raw(2))])
    assert await session.recall("charge", "k") == Payload(raw(1))
    assert await session.recall("refund", "k") is None
