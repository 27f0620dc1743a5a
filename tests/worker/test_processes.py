"""Workers as processes: killed, frozen and asked to stop."""

import asyncio
import json
import os
import random
import signal
import socket
import subprocess
from pathlib import Path

import httpx
import pytest

import outlast
from outlast._model import events as e
from tests.support.storage import eventually
from tests.support.workers import reaches

FLOWS = Path(__file__).with_name("flows.py")


@pytest.fixture
def ledger(tmp_path, monkeypatch):
    """Reads the rows (run, what, pid) that activities have written."""
    path = tmp_path / "ledger"
    path.touch()
    monkeypatch.setenv("LEDGER", str(path))
    return lambda *what: [
        row
        for line in path.read_text().splitlines()
        if not what or (line.split()[1],) == what
        for row in [line.split()]
    ]


@pytest.fixture
def spawn(workers, store, ledger):
    async def spawn(*flags, lease="1s", **options):
        process = workers.spawn(FLOWS, "--promote", "--lease", lease, *flags, **options)

        async def serving():
            joined = process.pid in [worker.pid for worker in await store.workers.live()]
            routed = [view.current for view in await store.stats.workflows()]
            return process.poll() is not None or (joined and len(routed) == 4 and all(routed))

        await eventually(serving)
        return process

    return spawn


async def exit_code(process):
    await eventually(lambda: process.poll() is not None)
    return process.returncode


async def test_a_thousand_runs_over_two_workers_that_are_killed_at_random(spawn, client, ledger, store):
    async def worker():  # No lease lapses by itself, so only a kill can make an activity run twice.
        return await spawn("--concurrency", 20, lease="10m")

    chance, handles = random.Random(1), []
    processes = list(await asyncio.gather(worker(), worker()))
    for first in range(0, 1000, 200):
        moment = 3 * first + chance.randrange(50, 300)
        handles += await client.start_many("sums", range(first, first + 200))
        await eventually(lambda: len(ledger()) >= moment)  # noqa: B023
        victim = processes.pop(chance.randrange(2))
        victim.kill()
        await exit_code(victim)
        await store.workers.expire(next(w.key for w in await store.workers.live() if w.pid == victim.pid))
        processes.append(await worker())

    assert await asyncio.gather(*(handle.result() for handle in handles)) == [27 * n + 5 for n in range(1000)]
    executions = [(run, int(step), int(pid)) for run, step, pid in ledger()]
    last_by = {(run, step): pid for run, step, pid in executions}
    assert len(set(executions)) == len(executions) > len(last_by) == 3000
    for handle in handles:  # The one committed result of each step is that of its last execution.
        results = [event async for event in handle.events() if isinstance(event, e.EffectCompleted)]
        assert [json.loads(bytes(x.value))[1] for x in results] == [last_by[handle.id, n] for n in range(3)]


async def test_a_frozen_worker_is_fenced_out_and_its_activity_stopped(spawn, client, ledger, tmp_path, sql):
    frozen = await spawn()
    handle = await client.start("blocking", "gate")
    await eventually(lambda: sql.fetchval("select count(*) from progress"))
    frozen.send_signal(signal.SIGSTOP)
    successor = await spawn(lease="30s")
    await eventually(lambda: len(ledger("began")) == 2)
    frozen.send_signal(signal.SIGCONT)
    assert [int(row[2]) for row in await eventually(lambda: ledger("stopped"))] == [frozen.pid]
    (tmp_path / "gate").touch()
    assert await handle.result() == [frozen.pid, successor.pid]


async def test_a_blocking_activity_outlasts_many_leases(spawn, client, ledger, tmp_path, sql):
    await asyncio.gather(spawn(lease="2s"), spawn(lease="2s"))
    handle = await client.start("blocking", "gate")
    await eventually(lambda: sql.fetchval("select clock() > last_started_at + interval '5s' from open_runs"))
    (tmp_path / "gate").touch()
    await handle.result()
    assert len(ledger("began")) == 1


async def test_at_most_once_fails_rather_than_start_again(spawn, client, ledger):
    process = await spawn()
    handle = await client.start("blocking", "once")
    await eventually(ledger)
    process.kill()
    await spawn()
    with pytest.raises(outlast.RunFailedError, match="InterruptedAttemptError"):
        await handle.result()
    assert len(ledger()) == 1


async def test_sigterm_finishes_what_fits_the_grace_period_and_releases_the_rest(
    spawn, client, ledger, tmp_path, sql
):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    process = await spawn("--grace", "3s", "--port", port, lease="10m")
    quick, slow = await client.start_many("blocking", ["quick", "slow"])
    await eventually(lambda: len(ledger()) == 2)
    async with httpx.AsyncClient(base_url=f"http://127.0.0.1:{port}", trust_env=False) as http:
        assert [(await http.get(path)).status_code for path in ("/healthz", "/readyz", "/other")] == [
            200,
            200,
            404,
        ]
        assert 'outlast_worker_runs{state="active"} 2.0' in (await http.get("/metrics")).text
        process.terminate()

        async def stopping():
            return (await http.get("/readyz")).status_code == 503

        await eventually(stopping)
    (tmp_path / "quick").touch()
    assert await exit_code(process) == 0
    assert [(await handle.describe()).events for handle in (quick, slow)] == [4, 2]
    assert await sql.fetchval("select count(*) from open_runs where worker is null and crashes = 0") == 2

    (tmp_path / "slow").touch()
    successor = await spawn()
    assert [(await handle.result())[1] for handle in (quick, slow)] == [process.pid, successor.pid]


async def test_a_run_that_kills_workers_is_blocked_and_the_others_go_on(
    spawn, workers, client, store, tmp_path
):
    first = await spawn()
    bystander = await client.start("blocking", "gate")
    await reaches(bystander, "running", events=2)
    killer = await client.start("killer")
    process, deaths = first, 0

    async def blocked_or_dead():
        return process.poll() is not None or (await killer.describe()).status == "blocked"

    while await eventually(blocked_or_dead) and process.poll() is not None:
        deaths += 1
        if deaths == 2:
            (tmp_path / "gate").touch()
        process = workers.spawn(FLOWS, "--lease", "0.5s")
    assert (deaths, (await killer.describe()).blocked.reason) == (5, "crashes")
    await bystander.result()
    (tmp_path / "cured").touch()
    await killer.retry()
    assert await killer.result() is None


async def test_sets_of_strings_iterate_alike_in_every_worker(spawn, client):
    orders = []
    for seed in ("1", "random"):
        process = await spawn(env=os.environ | {"PYTHONHASHSEED": seed})
        orders.append(await client.run("set_order"))
        process.terminate()
        assert await exit_code(process) == 0
    assert orders[0] == orders[1]


@pytest.mark.parametrize(
    ("body", "flags", "message"),
    [
        ("return time.time()", [], "flows.py:6: error"),
        ("return 1.0", ["--expect-hash", "abc"], "not the expected abc"),
    ],
)
def test_a_worker_refuses_code_that_it_must_not_serve(workers, tmp_path, body, flags, message):
    source = f"import time\nimport outlast\n\n@outlast.workflow\nasync def flow() -> float:\n    {body}\n"
    (tmp_path / "flows.py").write_text(source)
    process = workers.spawn(tmp_path / "flows.py", *flags, stderr=subprocess.PIPE, text=True)
    assert message in process.stderr.read()
    assert process.wait() == 1
