"""One client, shared between processes, event loops and threads."""

import asyncio
import sys
from pathlib import Path

import pytest

import outlast
from outlast_store import DirectClient
from tests.support.gateway import TOKEN, gateway
from tests.support.storage import deploy, eventually

PROGRAMS = Path(__file__).with_name("sharing_programs.py")
KINDS = ["Client", "SyncClient", "DirectClient"]


@pytest.mark.parametrize("kind", KINDS)
async def test_a_client_is_safe_across_forks_loops_and_threads(kind, store, database_url, schema):
    await deploy(store)
    async with gateway(store, no_auth=True) as http:
        # Python 3.12 and later warn of every fork beside a thread.
        flags = ["-W", "error::ResourceWarning", "-W", "ignore::DeprecationWarning"]
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, *flags, PROGRAMS, kind, str(http.base_url), database_url, schema),
            stderr=asyncio.subprocess.PIPE,
        )
        try:
            _, errors = await process.communicate()
        finally:
            if process.returncode is None:
                process.kill()
    assert (errors.decode(), process.returncode) == ("", 0)


async def test_workers_are_notified_of_a_start_whose_loop_ends_at_once(store, database_url, schema, unpooled):
    await deploy(store)
    notified = []
    store.notifications.subscribe("work", notified.append)

    async def is_listening():
        return store.notifications.listening

    async def count():
        return len(list(filter(None, notified)))

    await eventually(is_listening)
    async with DirectClient(database_url, schema=schema) as client:
        await asyncio.to_thread(asyncio.run, client.start("order"))
        await eventually(count, seconds=30)


async def test_closing_a_client_closes_it_for_other_loops(store, database_url, schema):
    await deploy(store)
    client = DirectClient(database_url, schema=schema)
    handle = await client.start("order")
    waiting = asyncio.create_task(handle.result())
    await asyncio.sleep(0)
    await asyncio.to_thread(asyncio.run, client.close())
    with pytest.raises(outlast.UnavailableError, match="closed"):
        await waiting
    with pytest.raises(outlast.UnavailableError, match="closed"):
        await asyncio.to_thread(asyncio.run, handle.describe())


@pytest.mark.parametrize("kind", KINDS)
async def test_a_client_is_refused_in_workflow_code(kind, http, store, database_url, schema):
    await deploy(store)
    if kind == "DirectClient":
        client = DirectClient(database_url, schema=schema)
    else:
        client = getattr(outlast, kind)(str(http.base_url), TOKEN)

    @outlast.workflow
    async def starts_another() -> str:
        try:
            await client.start("order")  # outlast: ignore
        except RuntimeError as error:
            return str(error)
        return "started"

    outcome = await outlast.execute(starts_another)
    assert f"{kind} cannot be used in workflow code" in outcome.result
    assert (await store.runs.list()).items == []
