import asyncio
import traceback
from urllib.parse import urlsplit

import pytest

from outlast._model import events as e
from outlast._model.records import StartRequest
from outlast._model.refusals import UnavailableError
from outlast_store import Store, migrate
from outlast_store.postgres import notifications as notifications
from outlast_store.postgres.url import SettingsError
from tests.support.faulty_link import FaultyLink
from tests.support.servers import PGBOUNCER, pgbouncer
from tests.support.storage import V2, child, claim_all, claim_one, deploy, eventually, raw, start

ASK = e.ActivityScheduled(0, "charge", "d")


@pytest.fixture
async def link(database_url):
    async with FaultyLink(database_url) as link:
        yield link


@pytest.fixture
async def remote(link, schema):
    """A store behind the link. It sends no notifications, so the next statement is always the test's own."""
    async with Store(link.url, schema) as remote:
        remote.notifications.send = lambda topic, subjects: None
        await remote.check()
        yield remote


async def test_a_commit_whose_reply_is_lost_is_recognised_and_written_once(store, version, link, remote):
    await start(store, "a")
    session = await remote.workers.join([version])
    leased = await claim_one(session)
    await leased.commit()
    for events in [(ASK, child(1, "c")), (), (e.EffectCompleted(1, 0), e.RunCompleted(raw(1)))]:
        await leased.commit(busy_ms=0)  # Prepares the statement on the new connection.
        link.lose_next_reply()
        assert (await leased.commit(*events, busy_ms=1)).outcome == "committed"
    run, journal = await store.runs.journal("a")
    assert (link.lost_replies, run.status, run.execution_ms, len(journal)) == (3, "completed", 3, 5)
    assert list(await claim_all(session)) == ["c"]


async def test_a_claim_whose_reply_is_lost_is_given_back(store, version, link, remote):
    session = await remote.workers.join([version])
    await start(store, "known")
    known = await claim_one(session)
    await start(store, "unknown")
    link.lose_next_reply()
    with pytest.raises(UnavailableError):
        await session.claim(10)
    assert await claim_all(session) == {}

    assert (await session.renew()).lost == []
    assert (await claim_all(session))["unknown"].claim.crashes == 0
    assert (await known.complete()).outcome == "committed"


async def test_dropped_packets_end_calls_by_the_deadline_and_commits_outlast_them(
    store, version, link, remote
):
    await start(store, "a")
    leased = await claim_one(await remote.workers.join([version]))
    remote.database.deadline, link.black_hole = 0.2, True
    committing = asyncio.ensure_future(leased.complete())
    for call in (remote.runs.get("a"), start(remote), remote.steering.cancel("a"), leased.session.renew()):
        with pytest.raises(UnavailableError, match="no answer in time"):
            await call
    assert not committing.done()

    remote.database.deadline, link.black_hole = 10, False
    assert (await committing).outcome == "committed"


async def test_closing_does_not_wait_for_a_server_that_is_gone(store, version, link, remote):
    await start(store, "a")
    leased = await claim_one(await remote.workers.join([version]))
    remote.database.deadline, link.black_hole = 3600, True
    calls = asyncio.gather(
        leased.complete(), remote.runs.get("a"), remote.runs.wait("a"), return_exceptions=True
    )
    await store.runs.get("a")
    await remote.close()
    assert [type(result) for result in await calls] == [UnavailableError] * 3


@pytest.mark.usefixtures("unpooled")
@pytest.mark.parametrize("death", ["cut", "silent"])
async def test_the_listener_comes_back_and_asks_for_a_rescan(
    store, version, link, remote, monkeypatch, death
):
    monkeypatch.setattr(notifications, "_PING_SECONDS", 0.05 if death == "silent" else 3600)
    received = []
    remote.notifications.subscribe("work", received.append)
    await eventually(lambda: remote.notifications.listening)
    received.clear()
    if death == "cut":
        await link.cut()
    else:
        remote.database.deadline, link.black_hole = 0.2, True
        await eventually(lambda: not remote.notifications.listening)
        remote.database.deadline, link.black_hole = 10, False
    await eventually(lambda: None in received)
    await start(store)
    await eventually(lambda: {version} in received)


@pytest.mark.usefixtures("unpooled")
async def test_a_connection_that_has_turned_read_only_is_discarded(database_url, schema, version):
    async with Store(database_url, schema, connections=1) as store:
        await store.database.fetch("set default_transaction_read_only = on")
        with pytest.raises(UnavailableError):
            await start(store)
        assert (await start(store)).status == "pending"
    async with Store(f"{database_url}&default_transaction_read_only=on", schema) as standby:
        with pytest.raises(UnavailableError, match="read-only"):
            await standby.check()


@pytest.mark.parametrize(
    "url",
    [
        "postgresql://outlast:s3cret@127.0.0.1:{port}/no_such_database",
        "postgresql://outlast:s3cret@127.0.0.1:port/postgres",
        "postgresql://outlast:s3cret/x@127.0.0.1:{port}/postgres",
        "postgresql://outlast:x@s3cret@127.0.0.1:{port}/postgres",
        "postgresql://outlast:s3cret?x@127.0.0.1:{port}/postgres",
        "postgresql://outlast:[s3cret]@127.0.0.1:{port}/postgres",
        "host=127.0.0.1 port={port} password=s3cret",
    ],
)
async def test_no_error_shows_the_password(database_url, url):
    with pytest.raises((UnavailableError, SettingsError)) as error:
        await Store.connect(url.format(port=urlsplit(database_url).port))
    assert "s3cret" not in "".join(traceback.format_exception(error.value))


@pytest.fixture
def pgbouncer_url(server_url, tmp_path):
    if PGBOUNCER is None:
        pytest.skip("pgbouncer is not installed; `make compatibility` installs it")
    with pgbouncer(server_url, tmp_path, pool_size=3) as url:
        yield url


async def test_everything_works_behind_pgbouncer_in_transaction_mode(pgbouncer_url, schema):
    assert await migrate(pgbouncer_url, schema) == []
    async with Store(pgbouncer_url, schema) as gateway, Store(pgbouncer_url, schema) as worker:
        session = await worker.workers.join([await deploy(worker, V2)])

        async def call(n):
            await gateway.starts.start_and_signal(StartRequest("order", id=f"r{n}"), "go", raw(n))
            return (await gateway.runs.wait(f"r{n}")).result

        async def serve(leased):
            await leased.commit(ASK)
            assert len((await session.load(leased.claim)).events) == 2
            (signal,) = await leased.messages()
            await leased.commit(e.RunCompleted(signal.payload), consumed=[signal.number])

        async def work():
            await session.renew()
            await asyncio.gather(*map(serve, (await claim_all(session, 3)).values()))
            return calls.done()

        calls = asyncio.gather(*map(call, range(12)))
        await eventually(work)
        assert await calls == [raw(n) for n in range(12)]
        assert (gateway.database.pooled, gateway.notifications.listening) == (True, False)
        assert (await gateway.retention.prune(0)).runs == 12
