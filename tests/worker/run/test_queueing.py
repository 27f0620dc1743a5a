"""Threads, priorities and a worker's room for runs, while attempts queue."""

import asyncio
import contextlib
import functools
import threading

import pytest

import outlast
from outlast._attempts.turns import Turns
from outlast_worker.default_executor import DefaultExecutor
from tests.support import probe
from tests.support.probe import calling, executed, open_gate, step
from tests.support.storage import eventually
from tests.support.workers import sample


@pytest.fixture
def gate():
    """Threads wait for it. It opens when the test ends at the latest."""
    probe.reset()
    yield (gate := threading.Event())
    gate.set()


def test_the_run_that_has_waited_longest_is_passed_over_seven_times_at_most():
    class Run:
        def __init__(self, priority):
            self.priority = priority

    turns = Turns()
    for name, run in {"l": Run(-1), "H": Run(5)}.items():
        for number in range(20):
            turns.add(run, (name, number))
    assert "".join(turns.pop()[0] for _ in range(17)) == "HHHHHHHlHHHHHHHHl"


async def test_the_next_thread_goes_to_the_highest_priority(workers, client, gate):
    order = []

    @outlast.activity
    def work(name: str) -> None:
        order.append(name)
        gate.wait(60)

    @outlast.workflow
    async def batch(name: str) -> None:
        await asyncio.gather(work(name), work(name))

    worker, handles = await workers.start(batch, threads=1), []
    handles.append(await client.start(batch, "a"))
    await eventually(lambda: order)
    handles += [await client.start(batch, "b"), await client.start(batch, "c", priority=9)]
    await eventually(lambda: sorted(run.priority for run in worker._context.room.queueing) == [0, 9])
    gate.set()
    await asyncio.gather(*(handle.result() for handle in handles))
    assert "".join(order) == "accabb"


async def test_hung_threads_are_reported_and_time_out_no_attempt_that_waits(workers, client, gate, caplog):
    began = threading.Semaphore(0)

    @outlast.activity
    def hang() -> None:
        began.release()
        gate.wait(60)

    @outlast.activity(heartbeat_timeout=600)
    def quick() -> str:
        executed["quick"] += 1
        return "done"

    @outlast.workflow
    async def hanging() -> None:
        await hang()

    worker = await workers.start(hanging, waiting := calling(quick), threads=1)
    for _ in range(4):  # The one slot, and its three spares.
        handle = await client.start(hanging)
        await eventually(lambda: began.acquire(blocking=False))
        await handle.cancel()
    await eventually(lambda: sample(worker, "abandoned_threads") == 4)
    handle = await client.start(waiting)
    await eventually(lambda: sample(worker, "worker_runs", state="queueing"))
    assert sample(worker, "thread_exhaustions_total") == 1
    assert "out of spare threads: 4 still run" in caplog.text
    assert not executed
    gate.set()
    assert await handle.result() == "done"
    await eventually(lambda: sample(worker, "abandoned_threads") == 0)
    await eventually(lambda: worker._context.slots.threads._free == 1)


async def test_to_thread_takes_turns_holds_slots_and_leaves_threads_for_the_worker(workers, client, gate):
    asyncio.get_running_loop().set_default_executor(DefaultExecutor(1))
    order = []

    def work(name):
        order.append(name)
        gate.wait(60)

    @outlast.activity(max_concurrent=2)
    async def offload(name: str) -> None:
        calls = [asyncio.get_running_loop().run_in_executor(None, work, name) for _ in range(4)]
        executed[name] += 1
        if name != "a":  # That one returns while its threads go on.
            await asyncio.gather(*calls)

    @outlast.workflow
    async def offloading(name: str) -> None:
        await offload(name)

    worker, handles = await workers.start(offloading), []
    for name, is_in_place in {
        "a": lambda: order,
        "b": lambda: executed["b"],
        "c": lambda: sample(worker, "worker_runs", state="queueing"),
    }.items():
        handles.append(await client.start(offloading, name))
        await eventually(is_in_place)
    assert await asyncio.get_running_loop().getaddrinfo("127.0.0.1", 80)
    await eventually(lambda: len(order) == 3)
    assert sorted(order) == ["a", "a", "b"]  # The shared thread, and a spare for each run.
    gate.set()
    await asyncio.gather(*(handle.result() for handle in handles))
    assert "".join(order[3:6]) == "aba"


async def test_to_thread_says_when_its_spares_are_used_up(workers, client, gate, caplog):
    exhaustions = []
    asyncio.get_running_loop().set_default_executor(DefaultExecutor(1, lambda: exhaustions.append(1)))

    @outlast.activity
    async def offload() -> bool:
        executed["offload"] += 1
        return await asyncio.to_thread(gate.wait, 60)

    async def warnings():
        return [warning for handle in handles for warning in (await handle.describe()).warnings]

    await workers.start(offloading := calling(offload), queue_warning=0.05)
    handles = [await client.start(offloading) for _ in range(5)]  # One thread, and three spares.
    await eventually(lambda: executed["offload"] == 5)
    assert (exhaustions, caplog.text.count("out of spare threads for asyncio.to_thread")) == ([1], 1)
    await eventually(warnings)
    (warning,) = await warnings()
    assert warning.kind == "queueing"
    assert "offload waits for a thread of `asyncio.to_thread`" in warning.message
    gate.set()
    assert [await handle.result() for handle in handles] == [True] * 5
    assert await warnings() == []


async def test_runs_that_wait_at_a_run_limit_are_logged_and_counted_once(workers, client, gate, caplog):
    @outlast.workflow(max_concurrent_runs=1)
    async def single() -> str:
        return await step("gated")

    def counted():
        return sum(sample(worker, "run_warnings_total", kind="run_limit") for worker in both)

    both = [await workers.start(single, queue_warning=0.05) for _ in range(2)]
    handles = [await client.start(single)]
    await eventually(lambda: executed["gated"])
    for waiting in (1, 2):
        handles.append(await client.start(single))
        await eventually(lambda waiting=waiting: counted() >= waiting)
    logged = [record.run for record in caplog.records if "max_concurrent_runs=1" in record.getMessage()]
    assert (logged, counted()) == ([handle.id for handle in handles[1:]], 2)
    assert [warning.kind for warning in (await handles[1].describe()).warnings] == ["run_limit"]
    open_gate("gated")
    assert {await handle.result() for handle in handles} == {"GATED"}


async def test_runs_that_only_queue_leave_room_for_others_up_to_a_bound(workers, client, gate, sql):
    narrow = outlast.activity(max_concurrent=1)(step.fn)

    @outlast.workflow
    async def limited(number: int) -> str:
        return await narrow("gated")

    worker = await workers.start(
        limited, unrelated := calling(step, "free"), concurrency=2, queue=5, queue_delay=0
    )
    handles = await client.start_many(limited, range(5))
    await eventually(lambda: sample(worker, "worker_runs", state="queueing") == 4)
    assert await (await client.start(unrelated)).result() == "FREE"

    handles += await client.start_many(limited, range(10))
    await eventually(lambda: sample(worker, "worker_runs", state="queueing") >= 6)
    assert await sql.fetchval("select count(worker) from open_runs") == 2 + 5
    assert await (await client.start(unrelated)).result() == "FREE"
    open_gate("gated")
    assert {await handle.result() for handle in handles} == {"GATED"}


async def test_a_worker_leaves_a_backlog_to_its_peers_but_takes_other_versions(workers, client, gate, sql):
    narrow = outlast.activity(max_concurrent=1)(step.fn)

    @outlast.workflow
    async def limited(number: int) -> str:
        return await narrow("gated")

    worker = await workers.start(limited, unrelated := calling(step, "free"), concurrency=3, queue_delay=600)
    handles = await client.start_many(limited, range(9))
    await eventually(lambda: sample(worker, "worker_runs", state="queueing") == 2)
    assert await (await client.start(unrelated)).result() == "FREE"
    assert await sql.fetchval("select count(worker) from open_runs") == 3
    open_gate("gated")
    assert {await handle.result() for handle in handles} == {"GATED"}


async def test_a_run_that_queues_for_long_says_so_until_its_turn_comes(workers, client, gate, caplog):
    narrow = outlast.activity(name="narrow", max_concurrent=1)(step.fn)

    @outlast.workflow
    async def limited(name: str) -> str:
        return await narrow(name)

    async def warnings(handle):
        return (await handle.describe()).warnings

    worker = await workers.start(limited, queue_warning=0.05)
    first = await client.start(limited, "gated 1")
    await eventually(lambda: executed["gated 1"])
    second, cancelled = await client.start_many(limited, ["gated 2", "never"])
    for handle in (second, cancelled):
        await eventually(functools.partial(warnings, handle))
    run = await second.describe()
    assert (run.status, run.warnings[0].kind, run.waiting_on[0].name) == ("running", "queueing", "narrow")
    assert "activity narrow waits" in run.warnings[0].message
    assert caplog.text.count(run.warnings[0].message) == 2
    assert sample(worker, "run_warnings_total", kind="queueing") == 2

    await cancelled.cancel()
    with pytest.raises(outlast.RunCancelledError):
        await cancelled.result()
    open_gate("gated 1")

    async def is_withdrawn():
        return not await warnings(second)

    await eventually(is_withdrawn)
    open_gate("gated 2")
    assert await second.result() == "GATED 2"
    assert [await warnings(handle) for handle in (first, second, cancelled)] == [()] * 3


async def test_a_result_that_release_0_1_0_stored_is_reused_with_a_warning(
    workers, client, gate, sql, caplog
):
    await sql.execute("""insert into keyed_results (activity, key, value) values ('step', 'k', '"old"')""")
    await workers.start(keyed := calling(step.options(key="k"), "new"))
    assert await (await client.start(keyed)).result() == "old"
    assert "tests.support.probe.step reuses a keyed result" in caplog.text


async def test_a_run_says_when_its_own_ancestors_hold_every_slot(workers, client):
    @outlast.workflow(max_concurrent_runs=2)
    async def nested(depth: int) -> int:
        return depth and 1 + await nested(depth - 1)

    async def kinds(id):
        with contextlib.suppress(outlast.RunNotFoundError):
            return [warning.kind for warning in (await client.handle(id).describe()).warnings]

    await workers.start(nested)
    await client.start(nested, 2, id="top")
    await eventually(lambda: kinds("top~0~0"))
    assert await kinds("top~0~0") == ["run_limit_deadlock"]
    await client.start(nested, 0, id="unrelated")
    assert await kinds("unrelated") == ["run_limit"]
