"""A worker whose connection to Postgres fails."""

import asyncio

import pytest

import outlast
from outlast_store.leases.session import Session
from outlast_store.postgres.notifications import Notifications
from tests.support.faulty_link import FaultyLink
from tests.support.storage import eventually
from tests.support.workers import reaches, sample


@pytest.fixture
def gated():
    """A workflow whose activity lasts until `done` is set."""

    @outlast.activity
    async def long() -> None:
        waiting.attempts += 1
        await waiting.done.wait()

    @outlast.workflow
    async def waiting() -> None:
        await long()

    waiting.attempts, waiting.done = 0, asyncio.Event()
    return waiting


async def test_a_lease_holds_through_a_renewal_that_fails(workers, client, gated, monkeypatch):
    renewals, extend = [], Session.extend

    async def second_fails(session, *arguments):
        renewals.append(session)
        if len(renewals) == 2:
            raise outlast.UnavailableError("no answer")
        return await extend(session, *arguments)

    worker = await workers.start(gated, lease=1)
    handle = await client.start(gated)
    await eventually(lambda: gated.attempts)
    monkeypatch.setattr(Session, "extend", second_fails)
    await eventually(lambda: len(renewals) > 3)
    gated.done.set()
    await reaches(handle, "completed")
    assert gated.attempts == 1
    assert sample(worker, "lease_losses_total") == 0


async def test_a_worker_stops_although_its_packets_are_dropped(
    workers, client, gated, database_url, monkeypatch
):
    monkeypatch.setattr("outlast_worker.worker._RELEASE_SECONDS", 0.1)
    async with FaultyLink(database_url) as link:
        worker = await workers.start(gated, url=link.url, lease=1)
        handle = await client.start(gated)
        await eventually(lambda: gated.attempts)
        link.black_hole = True
        await asyncio.wait_for(workers.stop(worker), 60)
    gated.done.set()
    await workers.start(gated, lease=1)
    await reaches(handle, "completed")
    assert gated.attempts == 2


async def test_runs_progress_without_a_single_notification(workers, client, monkeypatch):
    @outlast.workflow
    async def listener() -> str:
        return await outlast.signal("go", str)

    monkeypatch.setattr(Notifications, "subscribe", lambda *arguments: lambda: None)
    await workers.start(listener, linger=60)
    handle = await client.start(listener)
    await reaches(handle, "waiting")
    await handle.signal("go", "received")
    await reaches(handle, "completed")
    assert await handle.result() == "received"
