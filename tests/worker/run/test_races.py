"""What a leased run does when a pause, a cancel, a message or a fault meets its activities."""

import asyncio
import collections

import pytest

import outlast
from outlast._model.refusals import InternalError
from outlast_store.leases.session import Session
from tests.support.storage import eventually
from tests.support.workers import reaches

executed = collections.Counter()
gates = collections.defaultdict(asyncio.Event)


@pytest.fixture(autouse=True)
def _fresh():
    executed.clear()
    gates.clear()


@outlast.activity
async def gated(name: str) -> str:
    executed[name] += 1
    try:
        await gates[name].wait()
    except asyncio.CancelledError:
        executed[f"stopped {name}"] += 1
        raise
    return name


@outlast.workflow
async def one_gate(name: str) -> str:
    return await gated(name)


@outlast.workflow
async def quick() -> None:
    pass


def lease_of(worker):
    (lease,) = worker._leases.values()
    return lease


async def inbox_is_read(worker, sql):
    number = await sql.fetchval("select mail from open_runs")
    await eventually(lambda: lease_of(worker).driver._inbox.seen >= number)


async def test_a_cancel_ends_a_pause_that_waits_for_an_attempt(workers, client, sql):
    worker = await workers.start(one_gate)
    handle = await client.start(one_gate, "never")
    await eventually(lambda: executed["never"])
    await handle.pause()
    await inbox_is_read(worker, sql)
    await handle.cancel()
    await reaches(handle, "cancelled")
    assert executed["stopped never"] == 1


async def test_a_resume_ends_a_pause_that_waits_for_an_attempt(workers, client, sql):
    @outlast.activity(max_concurrent=1)
    async def narrow(name: str) -> str:
        return await gated(name)

    @outlast.workflow
    async def three() -> list[str]:
        return await asyncio.gather(gated("long"), narrow("first"), narrow("queued"))

    worker = await workers.start(three)
    handle = await client.start(three)
    await eventually(lambda: executed["long"] and executed["first"])
    await handle.pause()
    await inbox_is_read(worker, sql)
    await handle.resume()
    gates["first"].set()
    await eventually(lambda: executed["queued"])
    gates["queued"].set()
    gates["long"].set()
    assert await handle.result() == ["long", "first", "queued"]
    assert executed == {"long": 1, "first": 1, "queued": 1}


@outlast.workflow
async def child_beside_an_attempt() -> None:
    slow = asyncio.create_task(gated("slow"))
    await gated("fast")
    await outlast.start_child(quick, id="child", detached=True)
    await slow


async def stand_before_the_child(workers, client):
    await workers.start(child_beside_an_attempt)
    handle = await client.start(child_beside_an_attempt, checkpoint="before_each_effect")
    await reaches(handle, "paused")
    await handle.resume()
    gates["fast"].set()
    await reaches(handle, "running", events=5)
    return handle


async def test_a_child_that_a_checkpoint_holds_back_starts_when_its_parent_ends(workers, client):
    handle = await stand_before_the_child(workers, client)
    gates["slow"].set()
    await handle.result()
    await reaches(client.handle("child"), "completed")


async def test_a_cancel_ends_a_checkpoint_that_waits_for_an_attempt(workers, client):
    handle = await stand_before_the_child(workers, client)
    await handle.cancel()
    await reaches(handle, "cancelled")
    assert executed["stopped slow"] == 1


async def test_a_result_that_ties_with_a_cancel_is_kept(workers, client, sql):
    @outlast.activity(at_most_once=True)
    async def pay() -> str:
        await sql.execute("select request_cancel(array[run_key($1)], 'tie')", outlast.activity_info().run_id)
        return "paid"

    @outlast.workflow
    async def careful() -> str:
        payment = asyncio.create_task(pay())
        try:
            return await asyncio.shield(payment)
        except asyncio.CancelledError:
            return f"cancelled, but {await payment}"

    await workers.start(careful)
    assert await client.run(careful) == "cancelled, but paid"


async def test_a_signal_is_received_before_an_answer_that_came_after_it(workers, client):
    @outlast.workflow
    async def reporter() -> None:
        await gated("report")
        await outlast.send_signal("parent", "progress", 100)

    @outlast.workflow
    async def listener() -> str:
        progress = asyncio.create_task(outlast.signal("progress"))
        await reporter()
        return "received" if progress.done() else "missed"

    await workers.start(listener, linger=0)
    handle = await client.start(listener, id="parent")
    await eventually(lambda: executed["report"])
    await handle.pause()
    await reaches(handle, "paused")
    gates["report"].set()
    await reaches(client.handle("parent~0"), "completed")
    await handle.resume()
    assert await handle.result() == "received"


async def test_an_activity_that_cancels_its_own_task_fails(workers, client):
    @outlast.activity(retry=outlast.Retry(max_attempts=1))
    async def muddled() -> None:
        asyncio.current_task().cancel()
        await asyncio.sleep(0)

    @outlast.workflow
    async def calls_it() -> None:
        await muddled()

    await workers.start(calls_it)
    run = await reaches(await client.start(calls_it), "failed")
    assert run.error.cause.type == "CancelledError"


async def test_a_fault_beside_an_attempt_gives_the_run_back(workers, client, monkeypatch):
    faults, recall = [InternalError("once")], Session.recall

    async def faulty(*arguments):
        if faults:
            raise faults.pop()
        return await recall(*arguments)

    @outlast.workflow
    async def keyed() -> str:
        return await gated.options(key="k")("open")

    monkeypatch.setattr(Session, "recall", faulty)
    gates["open"].set()
    await workers.start(keyed, lease=2)
    handle = await client.start(keyed)
    await reaches(handle, "completed")
    assert await handle.result() == "open"
    assert not faults


async def test_claiming_a_run_again_stops_the_attempts_of_its_lost_lease(workers, client, sql):
    worker = await workers.start(one_gate)
    handle = await client.start(one_gate, "a")
    await eventually(lambda: executed["a"])
    await sql.execute("update open_runs set worker = null")
    # The worker claims it again before a renewal reports the lease as lost.
    await worker._claim(1, list(worker._context.versions))
    await eventually(lambda: executed == {"a": 2, "stopped a": 1})
    gates["a"].set()
    assert await handle.result() == "a"


async def test_a_child_born_while_the_cancel_cascades_is_cancelled_too(workers, client):
    @outlast.workflow
    async def line(depth: int) -> None:
        if depth == 1:
            await cancel_the_root()
        await (line(depth + 1) if depth < 3 else outlast.signal("never"))

    @outlast.activity
    async def cancel_the_root() -> None:
        await client.handle("root").cancel()

    await workers.start(line)
    await reaches(await client.start(line, 0, id="root"), "cancelled")

    async def all_cancelled():
        return {run.status async for run in client.runs()} == {"cancelled"}

    await eventually(all_cancelled)
