"""A shared worker serves the versions that are assigned to its pool, and follows that list as it changes."""

import asyncio

import pytest

import outlast
from outlast._code import content_hash
from tests.support.storage import V1, eventually
from tests.support.workers import reaches

gate = {}


@outlast.activity
async def pack() -> str:
    gate["attempts"] += 1
    await gate["open"].wait()
    return "packed"


@outlast.workflow
async def order() -> str:
    return await pack()


@outlast.workflow
async def refund() -> str:
    return "refunded"


@pytest.fixture
def assign(store):
    gate.update(attempts=0, open=asyncio.Event())

    async def assign(workflow, pool, name=None, hash=None):
        name, hash = name or workflow.name, hash or content_hash(workflow)
        fields = {"workflow_set": "shop", "role": "main", "replicas": 1, "marker": pool, "source": b"{}"}
        await store.assignments.assign(name, hash, pool=pool, **fields)
        return name, hash

    return assign


async def served(store, name, hash, count=1):
    async def has_count():
        return len(await store.workers.live(name, hash)) == count

    await eventually(has_count)
    await store.versions.set_route(name, hash)


async def test_it_serves_only_its_list_and_ends_the_attempts_of_a_version_that_is_taken_away(
    workers, store, client, assign
):
    ordering = await assign(order, "old")
    await workers.start(order, refund, promote=False, pool="old", grace=60)
    await served(store, *ordering)
    assert [each.name for each in await store.stats.workflows()] == ["order"]
    begun = await client.start(order)
    await eventually(lambda: gate["attempts"])

    await store.assignments.unassign(*ordering, ["main"])
    await served(store, *ordering, count=0)
    later = await client.start(order)
    await served(store, *await assign(refund, "old", name="money-back"))
    assert await (await client.start("money-back")).result() == "refunded"
    gate["open"].set()
    await reaches(later, "pending")

    await assign(order, "new")
    await workers.start(order, refund, promote=False, pool="new")
    assert (await begun.result(), await later.result(), gate["attempts"]) == ("packed", "packed", 2)


async def test_a_blocked_run_is_offered_to_an_older_worker_that_is_given_its_version(
    workers, store, sql, client, assign
):
    gate["open"].set()
    await workers.start(order, promote=False, pool="old")
    await workers.stop(await workers.start(order))
    run = await client.start(order)
    await sql.execute("update open_runs set standing = 'blocked', due = null, min_worker = 9e18")
    await assign(order, "old")
    assert await run.result() == "packed"


async def test_a_version_that_its_code_does_not_hold_is_named(workers, assign):
    await assign(order, "old", hash=V1)
    with pytest.raises(outlast.OutlastError, match=f"does not hold version {V1[:10]} of order"):
        await workers.start(order, promote=False, pool="old")
    workers._tasks.clear()
