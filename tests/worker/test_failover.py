"""A worker that lives through the replacement of its Postgres server."""

import asyncio
import contextlib
import shutil

import asyncpg
import pytest

import outlast
from outlast_store import Store, migrate
from outlast_store.direct_client import DirectClient
from tests.support.faulty_link import FaultyLink
from tests.support.servers import Postgres
from tests.support.storage import eventually
from tests.support.workers import Workers, reaches, sample

attempts = []


@outlast.activity(timeout="10m")
async def prepare() -> None:
    attempts.append(done := asyncio.Event())
    await done.wait()


@outlast.workflow
async def approval() -> str:
    await prepare()
    return await outlast.signal("verdict", str)


class Site:
    """Servers behind one address."""

    def __init__(self, folder, stack):
        self._folder, self._stack = folder, stack
        self.primary = stack.enter_context(Postgres(folder / "primary", fsync="off"))
        self.link = FaultyLink(self.primary.url)

    async def copy(self, as_standby):
        """A server that has everything up to now, and gets nothing later."""
        folder = self._folder / "copy"
        copy = await asyncio.to_thread(self.primary.copy_to, folder, as_standby, primary_conninfo="")
        return await asyncio.to_thread(self._stack.enter_context, copy)

    async def switch_to(self, server):
        self.link.lead_to(server.url)
        await self.link.cut()


async def promote(standby):
    connection = await asyncpg.connect(standby.url)
    assert await connection.fetchval("select pg_promote()")
    await connection.close()


@pytest.fixture
async def site(tmp_path):
    attempts.clear()
    async with contextlib.AsyncExitStack() as stack:
        stack.callback(shutil.rmtree, tmp_path)
        site = Site(tmp_path, stack)
        await migrate(site.primary.url)
        await site.link.open()
        stack.push_async_callback(site.link.close)
        site.workers = Workers(site.link.url, "outlast")
        stack.push_async_callback(site.workers.close)
        yield site


async def after_a_renewal(server):
    async with Store(server.url) as store:
        now = await store.database.value("select now()")
        # The second one shows that the worker has had its reply to the first.
        for _ in range(2):
            query = "select renewed_at from outlast.workers where renewed_at > $1"
            now = await eventually(lambda now=now, query=query: store.database.value(query, now))


@pytest.mark.parametrize("replacement", ["lagging standby", "restored backup"])
async def test_a_worker_forgets_the_signal_that_was_lost_and_reads_the_one_that_was_not(site, replacement):
    worker = await site.workers.start(approval, lease=30)
    async with DirectClient(site.primary.url) as client:
        handle = await client.start(approval, id="a")
        await eventually(lambda: attempts)
        copy = await site.copy(as_standby=replacement == "lagging standby")
        await handle.signal("verdict", "never replicated")
        await after_a_renewal(site.primary)
    if replacement == "lagging standby":
        await promote(copy)

    async with DirectClient(copy.url) as client:
        # It gets the number that the lost signal had, and the lease and the journal's length still match.
        await client.handle("a").signal("verdict", "acknowledged")
        await site.switch_to(copy)
        attempts[0].set()
        handle = client.handle("a")

        async def has_ended():
            attempts[-1].set()
            return (await handle.describe()).ended

        await eventually(has_ended)
        assert await handle.result() == "acknowledged"
    assert sample(worker, "lease_losses_total") == 1


async def test_a_restart_costs_a_worker_nothing(site):
    worker = await site.workers.start(approval, lease=30)
    async with DirectClient(site.primary.url) as client:
        await (await client.start(approval, id="a")).signal("verdict", "kept")
        await eventually(lambda: attempts)
    await asyncio.to_thread(site.primary.stop)
    attempts[0].set()
    await asyncio.to_thread(site.primary.start)
    await site.switch_to(site.primary)
    async with DirectClient(site.primary.url) as client:
        await reaches(client.handle("a"), "completed")
    assert (len(attempts), sample(worker, "lease_losses_total")) == (1, 0)


async def test_a_worker_whose_version_was_lost_ends_with_an_error(site):
    copy = await site.copy(as_standby=True)
    worker = await site.workers.start(approval)
    await promote(copy)
    await site.switch_to(copy)
    await eventually(lambda: not worker.ready.is_set())
    with pytest.raises(outlast.OutlastError, match=r"gone back to before .*; start the worker again"):
        await site.workers.stop(worker)
