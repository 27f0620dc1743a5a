"""A worker process opens its resources before it is ready, and closes them as it stops."""

import signal
import subprocess

from tests.support import served
from tests.support.projects import write
from tests.support.storage import eventually

PROJECT = """
import asyncio, os, threading

@outlast.resource
def settings():
    yield "dsn"
    print("closed settings", flush=True)

@outlast.activity(at_most_once=True)
async def read() -> list[str]:
    from shop.pools import pool, tenant

    found = [pool.get(), tenant.get()]
    (thread := threading.Thread(target=lambda: found.append(settings.get()))).start()
    thread.join()
    return found

@outlast.activity
def fork() -> int:
    if (child := os.fork()) == 0:
        return 0
    return os.waitpid(child, 0)[1]

@outlast.activity
async def hold() -> None:
    try:
        print("holding", flush=True)
        await asyncio.Event().wait()
    finally:
        await asyncio.sleep(0.1)
        print("closed attempt", flush=True)

@outlast.workflow
async def flow(holds: bool) -> list[str]:
    await (hold() if holds else fork())
    return await read()
--- shop/pools.py
import asyncio, contextvars, os
import outlast
from flows import settings

tenant = contextvars.ContextVar("tenant")

@outlast.resource
async def pool():
    print("opening", flush=True)
    match os.environ.get("POOL"):
        case "refuses":
            raise ConnectionRefusedError("port 5432\\nis closed")
        case "hangs":
            await asyncio.Event().wait()
    yield f"pool of {settings.get()}"
    print("closed pool", flush=True)
    raise OSError("it broke")

@outlast.around_attempt
def scoped(attempt):
    tenant.set(attempt.activity)
    yield
    print("after", attempt.activity, flush=True)
"""


async def test_a_lazily_imported_one_is_open_at_the_start_and_closes_last(workers, client, store, tmp_path):
    worker = await served.serve(
        workers, client, store, tmp_path, write(tmp_path, PROJECT) / "flows.py", "--grace=0"
    )
    assert worker.output().index("opening\n") < worker.output().index('"serving"')
    assert await worker.run("flow", False) == ["pool of dsn", "read", "dsn"]
    assert worker.output().count("after fork") == 1

    await client.start("flow", True)
    await worker.prints("holding")
    worker.process.terminate()
    await eventually(lambda: worker.process.poll() is not None)
    closed = [line for line in worker.output().splitlines() if line.startswith("closed")]
    assert (closed, worker.process.returncode) == (["closed attempt", "closed pool", "closed settings"], 0)
    assert "resource pool failed as it closed" in worker.output()


def spawn(workers, folder):
    output = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    return workers.spawn(write(folder, PROJECT) / "flows.py", "--promote", **output)


async def test_a_failure_is_the_last_line_and_nothing_is_served(workers, store, tmp_path, monkeypatch):
    monkeypatch.setenv("POOL", "refuses")
    process = spawn(workers, tmp_path)
    *earlier, last = process.communicate(timeout=120)[0].splitlines()
    assert last.startswith("error: resource pool did not open: ConnectionRefusedError: port 5432 is closed")
    assert last.endswith("pools.py:12)") and "closed settings" in earlier
    assert (process.returncode, await store.stats.workflows()) == (1, [])


async def test_a_worker_stops_while_one_hangs(workers, store, tmp_path, monkeypatch):
    monkeypatch.setenv("POOL", "hangs")
    process = spawn(workers, tmp_path)
    assert "opening\n" in process.stdout
    process.send_signal(signal.SIGTERM)
    assert "closed settings" in process.communicate(timeout=50)[0]
    assert (process.returncode, await store.stats.workflows()) == (0, [])
