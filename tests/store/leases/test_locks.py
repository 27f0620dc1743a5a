"""A caller's open transaction makes only the runs that it has locked wait, and their families."""

import asyncio

import pytest

from outlast._model import events as e
from outlast._model.records import StartRequest
from outlast_store import Store
from outlast_store.leases.types import StoredSnapshot
from outlast_store.postgres import batching
from outlast_store.postgres.database import ContentionError
from tests.support.storage import FAILURE, child, claim_all, claim_one, eventually, raw, start

MANY = 30


@pytest.fixture
async def store(database_url, schema):
    """With one connection, which any call that waited for a lock would take from all the others."""
    async with Store(database_url, schema, connections=1) as store:
        yield store


@pytest.fixture
def patient(monkeypatch):
    """However slow the machine, no call gives up."""
    monkeypatch.setattr(batching, "GIVE_UP_SECONDS", 600)
    monkeypatch.setattr("outlast_store.runs.transaction.GIVE_UP_SECONDS", 600)


async def only_these_wait(store, session, calls):
    """Returns the calls, still unanswered after another run has gone from start to end."""
    waiting = [asyncio.ensure_future(call) for call in calls]
    await start(store, "other")
    other = (await claim_all(session))["other"]
    assert await store.signals.send("other", "go")
    assert await session.heartbeat(other.claim, 0, raw(1))
    assert (await other.complete()).outcome == "committed"
    assert not any(call.done() for call in waiting)
    return waiting


@pytest.mark.parametrize("tie", ["itself", "parent", "child", "signal target"])
async def test_commits_wait_for_a_locked_run_without_a_connection(store, session, leased, sql, tie):
    await leased.commit(*(child(n, f"c{n}") for n in range(MANY)))
    children = (await claim_all(session)).values()
    commits = {
        "itself": lambda: [leased.complete()],
        "parent": lambda: [one.complete() for one in children],
        "child": lambda: [leased.commit(e.RunCancelled(FAILURE))],
        "signal target": lambda: [one.commit(e.SignalSent(0, "go", "", "a")) for one in children],
    }
    async with sql.transaction():
        await store.signals.send("c7" if tie == "child" else "a", "go", connection=sql)
        waiting = await only_these_wait(store, session, commits[tie]())
    assert {committed.outcome for committed in await asyncio.gather(*waiting)} == {"committed"}
    if tie in ("parent", "signal target"):
        assert len(await leased.messages()) == MANY + 1


@pytest.mark.parametrize("outcome", ["an answer", "an ending"])
async def test_an_answer_waits_for_a_locked_caller_without_a_connection(store, session, leased, sql, outcome):
    await sql.execute("update versions set channels = '{ask}'")
    await start(store, "asked")
    asked = await claim_one(session)
    await leased.commit(e.RequestSent(0, "ask", "", "asked"))
    (request,) = await asked.messages()
    last = e.RequestAnswered(0, "ask", "", request.ticket) if outcome == "an answer" else e.RunCompleted()
    async with sql.transaction():
        await store.signals.send("a", "go", connection=sql)
        (waiting,) = await only_these_wait(store, session, [asked.commit(last)])
    assert (await waiting).outcome == "committed"
    _, told = await leased.messages()
    assert type(told.event) is (e.EffectCompleted if outcome == "an answer" else e.EffectFailed)


@pytest.mark.usefixtures("patient")
async def test_callers_wait_for_a_locked_run_without_a_connection(store, session, leased, sql):
    async with sql.transaction():
        await store.signals.send("a", "go", connection=sql)
        calls = [store.signals.send("a", "go") for _ in range(MANY)]
        calls += [store.starts.start_and_signal(StartRequest("order", id="a"), "go") for _ in range(3)]
        calls += [session.heartbeat(leased.claim, 0, raw(1)), store.steering.cancel("a")]
        waiting = await only_these_wait(store, session, calls)
        with pytest.raises(ContentionError):
            await session.save_snapshot(leased.claim, StoredSnapshot(1, 0, b"x"))
    assert all(await asyncio.gather(*waiting))
    assert len(await leased.messages()) == 1 + MANY + 3 + 1


@pytest.mark.usefixtures("patient")
async def test_an_id_that_an_open_transaction_has_started_holds_up_only_its_own_starts(
    store, session, leased, sql
):
    async with sql.transaction():
        await store.starts.start(StartRequest("order", id="b"), connection=sql)
        calls = [store.starts.start(StartRequest("order", id="b")) for _ in range(3)]
        waiting = await only_these_wait(store, session, [*calls, leased.commit(child(0, "b"))])
    *starts, committed = await asyncio.gather(*waiting)
    assert ([started.created for started in starts], committed.outcome) == ([False] * 3, "committed")


async def test_a_caller_is_told_when_the_lock_outlasts_its_wait(store, leased, sql, monkeypatch):
    monkeypatch.setattr(batching, "GIVE_UP_SECONDS", 0.05)
    async with sql.transaction():
        await store.signals.send("a", "first", connection=sql)
        with pytest.raises(ContentionError, match="another transaction has locked the run"):
            await store.signals.send("a", "second")
    assert [message.name for message in await leased.messages()] == ["first"]


async def test_a_commit_that_waits_for_long_says_so_on_its_run(store, session, leased, sql, monkeypatch):
    monkeypatch.setattr(batching, "GIVE_UP_SECONDS", 0.05)
    told = []
    session.on_delay = lambda claim, warning: told.append(claim.id)
    await leased.commit(child(0, "c"))
    ending = await claim_one(session)

    async def warnings():
        return (await store.runs.get("c")).warnings

    async with sql.transaction():
        await store.signals.send("a", "go", connection=sql)
        commit = asyncio.ensure_future(ending.complete())
        (warning,) = await eventually(warnings)
    await commit
    assert (warning.kind, told, await warnings()) == ("commit_delayed", ["c"], ())
    assert "another transaction has locked" in warning.message


async def test_a_commit_that_the_server_keeps_refusing_holds_up_no_other(store, session, sql):
    for id in "ab":
        await start(store, id)
    a, b = (await claim_all(session)).values()
    await sql.execute(
        f"""create function refuse() returns trigger language plpgsql as $$ begin raise out_of_memory; end $$;
        create trigger refuse before insert on journal
        for each row when (new.run = {a.claim.run}) execute function refuse()"""
    )
    refused, beside = asyncio.ensure_future(a.complete()), asyncio.ensure_future(b.complete())
    assert (await beside).outcome == "committed"
    assert not refused.done()
    await sql.execute("drop trigger refuse on journal")
    assert (await refused).outcome == "committed"
