"""Erasing runs that a real worker wrote. Every table is searched for what they held."""

import pytest

import outlast
from outlast_store import DirectClient
from tests.support.storage import eventually

SECRET = "ada@example.org"


@outlast.activity(retry=outlast.Retry(max_attempts=1))
async def look_up(email: str) -> str:
    return email


@outlast.workflow
async def leaf(email: str) -> str:
    return await look_up.options(key=email)(email)


@outlast.workflow
async def customer(email: str) -> str:
    outlast.publish(await leaf(email))
    if await outlast.signal("note", str) != email:
        raise ValueError(f"no note for {email}")
    return email


@outlast.workflow
async def batch(domain: str) -> int:
    found = await (await outlast.start_child(customer, f"ada@{domain}", id="customer"))
    await outlast.signal("done")
    return len(found)


@pytest.fixture
async def client(database_url, schema, workers):
    await workers.start(batch)
    async with DirectClient(database_url, schema=schema, actor="dpo") as client:
        yield client


async def tables_with_secret(sql):
    found = set()
    for (table,) in await sql.fetch("select tablename from pg_tables where schemaname = current_schema"):
        query = f"select from {table} t where strpos(t::text, $1) + strpos(t::text, $2) > 0"
        if await sql.fetch(query, SECRET, SECRET.encode().hex()):
            found.add(table)
    return found


async def start_batch(client, store):
    parent = await client.start(batch, "example.org", id="batch")
    await eventually(lambda: store.runs.find("customer"))
    await client.handle("customer").signal("unread", SECRET, key=SECRET)
    return parent, client.handle("customer")


async def test_nothing_is_left_of_a_run_its_children_or_its_place_in_its_parent(client, store, sql):
    parent, run = await start_batch(client, store)
    with pytest.raises(outlast.ConflictError, match="only an ended run"):
        await run.erase()
    await run.signal("note", SECRET)
    assert await run.result() == SECRET
    with pytest.raises(outlast.ConflictError, match="while its parent 'batch' is open"):
        await run.erase()
    await parent.signal("done")
    await parent.result()
    assert await tables_with_secret(sql) >= {"runs", "endings", "journal", "keyed_results", "inbox"}

    erased = await run.erase()
    assert await tables_with_secret(sql) == set()
    assert (erased.status, (await run.erase()).erased_at) == ("completed", erased.erased_at)
    assert [event async for event in run.events()] == []
    assert {(one.action, one.actor) for one in await run.actions()} == {("erase", "dpo")}
    assert await parent.result() == len(SECRET)
    assert len([event async for event in parent.events()]) == (await parent.describe()).events
    with pytest.raises(outlast.NotFoundError, match="erased"):
        await run.result()
    with pytest.raises(outlast.ConflictError, match="erased"):
        await run.snapshot()
    with pytest.raises(outlast.ConflictError, match="erased"):
        await client.start(batch, "example.org", id="customer")
    await store.retention.prune(0)
    assert (await client.start(batch, "example.com", id="customer")).created


async def test_an_erased_failure_is_quoted_nowhere_and_cannot_be_retried(client, store, sql):
    parent, run = await start_batch(client, store)
    await run.signal("note", "another")
    assert SECRET in (await parent.wait()).error.message
    await run.erase()
    assert await tables_with_secret(sql) == set()
    assert [(group.workflow, group.type) async for group in client.failures()] == [("batch", "ChildError")]
    for handle in (run, parent):
        with pytest.raises(outlast.ConflictError, match="erased"):
            await handle.retry()
