"""A worker process outlives whatever users' code does in it. One process serves each test's many cases."""

import asyncio
import signal
from pathlib import Path

import pytest

import outlast
from tests.support import served
from tests.support.servers import free_port

UNRULY = Path(__file__).with_name("unruly.py")


@pytest.fixture
async def worker(workers, client, store, tmp_path):
    return await served.serve(workers, client, store, tmp_path, UNRULY, "--grace", 0, "--port", free_port())


async def test_no_exception_exit_or_fork_stops_it(worker):
    for name in ("SystemExit", "KeyboardInterrupt", "GeneratorExit", "Odd"):
        assert await worker.run("throwing", name) == [name] * 7
        for in_task in (False, True):
            with pytest.raises(outlast.RunFailedError, match=name):
                await worker.run("throwing_itself", (name, in_task))
    assert await worker.run("meddling") == "outlast-to-thread_0"
    await worker.prints("loop.stop() stopped the event loop; the worker goes on")
    assert await worker.run("forking") == [[-signal.SIGTERM, 0, 7], [-signal.SIGTERM, 7]]
    assert "stopping" not in worker.output()


async def test_it_names_an_activity_that_changes_the_working_directory_once(worker):
    for _ in range(2):
        await worker.run("wandering")
    await worker.prints("changed the working directory")
    (record,) = [each for each in worker.records() if "working directory" in each["message"]]
    assert record["message"].startswith(f"activity wander changed the working directory at {UNRULY}:")


async def test_it_logs_each_line_once_collects_when_idle_and_lets_attempts_clean_up(worker, client, sql):
    await worker.run("littering")
    nag = await client.start("nagging")

    await worker.until(
        lambda: sql.fetchval("select count(*) from open_runs where worker is null and length > 0")
    )
    for _ in range(2):
        await nag.signal("go")
    await nag.result()
    said = [record["message"] for record in worker.records() if record["logger"] == "shop"]
    assert said == ["reminded 0", "heard 0", "reminded 1", "heard 1"]
    await worker.prints("collected")

    await client.start("training")
    await worker.until(lambda: worker.output().count("training ") == 2)
    worker.process.terminate()
    assert await asyncio.to_thread(worker.process.wait, 60) == 0
    for line in ("stopping, because it received SIGTERM", "released False", "released True"):
        assert line in worker.output()
