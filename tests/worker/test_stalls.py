"""Code that blocks a worker's event loop, which here is also the test's."""

import asyncio
import logging
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import asyncpg
import pytest

import outlast
from outlast._model.records import RunWarning
from outlast._model.refusals import UnavailableError
from outlast_store.leases.session import Session
from outlast_worker.run.driver import Driver
from tests.support.storage import eventually
from tests.support.workers import reaches, sample

conditions = []


@outlast.activity(timeout="10m")
async def hold_the_loop() -> None:
    is_over, deadline = conditions.pop(), time.monotonic() + 60
    while not is_over():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@outlast.activity
async def idle() -> None:
    await asyncio.Event().wait()


@outlast.workflow
async def job(kind: str) -> str:
    if kind == "blocks":
        await hold_the_loop.options(retry=outlast.Retry(max_attempts=1))()
    elif kind == "idles":
        await idle()
    while kind == "spins":
        try:
            while True:
                pass
        except:  # noqa: E722
            pass
    return kind


@pytest.fixture
def ask(server_url, schema):
    """Queries Postgres without the event loop."""

    async def value(query):
        connection = await asyncpg.connect(server_url, server_settings={"search_path": schema})
        try:
            return await connection.fetchval(query)
        finally:
            await connection.close()

    with ThreadPoolExecutor(1) as thread:
        yield lambda query: thread.submit(asyncio.run, value(query)).result()


async def test_a_blocked_loop_keeps_its_leases_and_names_the_code(workers, client, ask, caplog):
    worker = await workers.start(job, lease=0.4)
    renewed = "select renewed_at > last_started_at + 4 * workers.lease from workers, open_runs"
    shown = "select position('blocked_loop' in detail) > 0 from open_runs"
    conditions.append(lambda: ask(renewed) and ask(shown))
    assert await client.run("job", "blocks", id="slow") == "blocks"
    (record,) = [record for record in caplog.records if getattr(record, "activity", None)]
    assert (record.run, record.activity) == ("slow", "hold_the_loop")
    assert f"activity hold_the_loop blocked the worker's event loop at {__file__}:" in record.getMessage()
    assert (await client.handle("slow").describe()).warnings == (
        RunWarning("blocked_loop", record.getMessage()),
    )
    assert sample(worker, "event_loop_stalls_total", activity="hold_the_loop") == 1


async def test_a_stuck_worker_fails_its_probe_and_gives_up_its_runs(workers, client, ask, sql):
    worker = await workers.start(job, lease=0.4, stuck_after=2)
    bystander = await client.start("job", "idles", id="bystander")
    await reaches(bystander, "running", events=2)
    seen = []

    def given_up():
        if ask("select count(*) from open_runs where worker is null") == 2:
            blame = "select array_agg((crashes, crash_cause) order by key) from open_runs"
            seen.extend((worker.stuck_in, *ask(blame)))
        return seen

    conditions.extend([lambda: True, lambda: True, given_up])
    assert await client.run("job", "blocks") == "blocks"
    probe, innocent, (crashes, cause) = seen
    assert (innocent, crashes) == ((0, None), 1)
    assert "activity hold_the_loop blocked" in probe and "activity hold_the_loop blocked" in cause
    await eventually(lambda: worker.stuck_in is None)
    conditions.clear()


async def test_workflow_code_that_never_waits_is_stopped_and_its_run_blocked(workers, client):
    await workers.start(job, abort_after=0.5)
    spinning, other = await client.start_many("job", ["spins", "returns"])
    run = await reaches(spinning, "blocked")
    assert (run.blocked.reason, run.blocked.file, run.events) == ("stalled", __file__, 0)
    assert "ran for too long without waiting" in run.blocked.message
    assert await other.result() == "returns"


async def test_an_error_of_the_worker_shows_on_the_run_and_then_blocks_it(
    workers, client, monkeypatch, caplog
):
    shown = []

    async def broken(driver):
        shown.append(driver._claim.detail and driver._claim.detail.warnings[0].kind)
        raise ZeroDivisionError

    with monkeypatch.context() as patch:
        patch.setattr(Driver, "drive", broken)
        patch.setattr("outlast_worker.run.lease._FIRST_BACKOFF", 0.01)
        await workers.start(job)
        handle = await client.start("job", "returns")
        run = await reaches(handle, "blocked")
    assert shown == [None, *["worker_error"] * 4]
    assert run.blocked.reason == "error" and "ZeroDivisionError" in run.blocked.message
    assert (
        sum(record.exc_info is not None for record in caplog.records if record.levelno == logging.ERROR) == 5
    )
    await handle.retry()
    assert await handle.result() == "returns"


async def test_a_journal_that_does_not_load_shows_on_the_run_and_never_blocks_it(
    workers, client, monkeypatch
):
    first = await workers.start(job)
    handle = await client.start("job", "idles")
    await reaches(handle, "running", events=2)
    await workers.stop(first)

    async def too_slow(*arguments, **options):
        raise UnavailableError("no answer in time")

    with monkeypatch.context() as patch:
        patch.setattr(Session, "load", too_slow)
        patch.setattr("outlast_worker.run.replay._TRIES", 1)
        patch.setattr("outlast_worker.run.lease._LONGEST_BACKOFF", 0.02)
        worker = await workers.start(job)
        await eventually(lambda: sample(worker, "run_warnings_total", kind="worker_error") > 6)
        (warning,) = (await handle.describe()).warnings
    assert warning.message == "its journal could not be loaded: no answer in time"
    await reaches(handle, "running", warnings=())


async def test_a_spin_on_sleep_0_is_named_by_the_line_that_spins(workers, client, caplog):
    async def spin():
        while True:
            await asyncio.sleep(0)

    @outlast.workflow
    async def polls() -> None:
        await asyncio.create_task(spin())

    await workers.start(polls, abort_after=0.1)
    run = await reaches(await client.start(polls), "blocked")
    lines = [spin.__code__.co_firstlineno + offset for offset in (1, 2)]
    (message,) = [
        each.getMessage() for each in caplog.records if "workflow code blocked" in each.getMessage()
    ]
    assert any(f"{__file__}:{line};" in message for line in lines)
    assert run.blocked.line in lines


async def test_workflow_code_that_gets_no_processor_time_has_the_longer_bound(workers, client):
    @outlast.workflow
    async def starved(seconds: float) -> float:
        threading.Event().wait(seconds)
        return seconds

    await workers.start(starved, abort_after=0.25, abort_blocked_after=3)
    assert await client.run(starved, 2) == 2
    run = await reaches(await client.start(starved, 50), "blocked")
    assert run.blocked.reason == "stalled"
