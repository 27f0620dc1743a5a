import asyncio
import itertools

import pytest

from outlast._model import events as e
from outlast._model.refusals import InvalidInputError, RunNotFoundError
from outlast_store import Store
from outlast_store.runs import read as runs
from outlast_store.runs import waiters as waiting
from tests.support.storage import FAILURE, V1, V2, child, claim_all, deploy, eventually, raw, start


async def pages(read, **arguments):
    found, cursor = [], None
    while True:
        page = await read(**arguments, cursor=cursor)
        found.append(page.items)
        if (cursor := page.next) is None:
            return found


async def test_every_combination_of_filters_pages_through_the_right_runs(store, leased):
    await leased.sleep(child(0, "child"))
    keys = [leased.claim.version]
    for workflow, hash in [("order", V1), ("order", V2), ("refund", V2)]:
        keys.append(await deploy(store, hash, workflow))
        for n in range(5):
            await start(store, workflow=workflow, metadata=raw({"odd": n % 2, "it's": "a\0%"}))
    claimed = await claim_all(await store.workers.join(sorted(set(keys))))
    for n, run in enumerate(claimed.values()):
        await [run.complete, run.sleep, lambda run=run: run.commit(e.RunFailed(FAILURE))][n % 3]()
    everything = (await store.runs.list()).items
    assert len(everything) == 17

    for workflow, status, version, odd, parent in itertools.product(
        [None, "order"], [None, "waiting", "completed", "failed"], [None, V2[:6]], [None, "1"], [None, "a"]
    ):
        expected = [
            run
            for run in everything
            if workflow in (None, run.workflow)
            and status in (None, run.status)
            and run.version.startswith(version or "")
            and (odd is None or b'"odd": 1' in bytes(run.metadata))
            and parent in (None, run.parent)
        ]
        metadata = odd and {"odd": odd, "it's": "a\0%"}
        filters = {"workflow": workflow, "status": status, "version": version, "parent": parent}
        found = await pages(store.runs.list, **filters, metadata=metadata, limit=4)
        assert list(itertools.chain(*found)) == expected, (filters, metadata)


async def test_large_payloads_shorten_a_page(store, version, monkeypatch):
    monkeypatch.setattr(runs, "PAGE_BYTES", 150)
    await asyncio.gather(*(start(store, input="x" * 100) for _ in range(5)))
    assert [len(page) for page in await pages(store.runs.list)] == [2, 2, 1]


async def test_bad_filters_are_named(store):
    for field, value in [
        ("status", "done"),
        ("limit", 0),
        ("cursor", "x"),
        ("workflow", "\0"),
        ("version", "%"),
    ]:
        with pytest.raises(InvalidInputError) as refusal:
            await store.runs.list(**{field: value})
        assert refusal.value.field == field


async def test_event_pages_cut_across_commits(store, leased):
    for first in (0, 4):
        await leased.commit(*(e.PatchMarked(first + n, "p", "") for n in range(4)))
    _, journal = await store.runs.journal("a")
    assert await pages(store.runs.events, run_id="a", limit=3) == [journal[:3], journal[3:6], journal[6:]]
    await leased.commit(e.RunContinued(e.NULL, 8))
    assert await pages(store.runs.events, run_id="a") == [[]]
    assert [len(page) for page in await pages(store.runs.events, run_id="a", generation=0, limit=5)] == [5, 5]


@pytest.mark.usefixtures("unpooled")
async def test_waiters_elsewhere_learn_of_endings_by_notification_alone(
    store, session, database_url, schema, monkeypatch
):
    monkeypatch.setattr(waiting, "_POLL_SECONDS", 3600)
    monkeypatch.setattr(waiting, "_POLL_SECONDS_WITHOUT_LISTEN", 3600)
    ids = [f"{n:ü>200}" for n in range(100)]
    await asyncio.gather(*(start(store, id) for id in ids))
    async with Store(database_url, schema) as elsewhere:
        waiters = asyncio.gather(*(elsewhere.runs.wait(id) for id in ids * 2))
        await eventually(lambda: elsewhere.notifications.listening)
        assert (await elsewhere.runs.wait(ids[0], 0.05)).status == "pending"
        await asyncio.gather(*(leased.complete(id) for id, leased in (await claim_all(session)).items()))
        assert [run.result for run in await waiters] == [raw(id) for id in ids * 2]


async def test_a_waiter_polls_when_no_notification_comes(store, leased, sql):
    waiter = asyncio.ensure_future(store.runs.wait("a"))
    assert (await store.runs.wait("a", 0.1)).status == "running"
    await sql.execute("select end_runs(array[($1, 'completed', '1', 0, 0, 0)::ending])", leased.claim.run)
    assert (await waiter).result == raw(1)


async def test_a_waiter_that_leaves_changes_nothing(store, leased):
    before = await store.runs.get("a")
    with pytest.raises(TimeoutError):
        await asyncio.wait_for(store.runs.wait("a"), 0.05)
    assert await store.runs.get("a") == before
    with pytest.raises(RunNotFoundError):
        await store.runs.wait("nobody")
