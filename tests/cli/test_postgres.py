import asyncio
import os
import signal
import subprocess
import sys
from pathlib import Path

import asyncpg
import pytest

from outlast._model import events as e
from outlast_cli.postgres import EmbeddedPostgres, EmbeddedPostgresError
from outlast_store import Store, migrate
from tests.support.storage import claim_one, deploy, eventually, raw, start

QUICK = {"fsync": "off", "shared_buffers": "16MB"}
OWNER = f"""
import sys
from outlast_cli.postgres import EmbeddedPostgres
with EmbeddedPostgres(sys.argv[1], major=16, settings={QUICK}) as postgres:
    print(postgres.url, flush=True)
    sys.stdin.read()
"""


async def value(url, query):
    connection = await asyncpg.connect(url)
    try:
        return await connection.fetchval(query)
    finally:
        await connection.close()


async def test_it_stops_with_a_killed_owner_and_resumes_as_it_was(tmp_path):
    (private := tmp_path / "private, with ü's").mkdir(mode=0o700)
    folder = private / "postgres"
    command = [sys.executable, "-c", OWNER, folder]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as owner:
        url = owner.stdout.readline().strip()
        await value(url, "create table kept as select 42")
        with pytest.raises(EmbeddedPostgresError, match="another process is using it"):
            EmbeddedPostgres(folder).start()
        with pytest.raises(asyncpg.InvalidPasswordError):
            await asyncpg.connect(url, password="guess")
        owner.kill()

    with EmbeddedPostgres(folder, settings=QUICK) as postgres:
        assert (postgres.major, await value(postgres.url, "table kept")) == (16, 42)
    with pytest.raises(ConnectionError):
        await value(postgres.url, "select 1")
    assert private.stat().st_mode & 0o777 == 0o700
    assert (folder / "password").stat().st_mode & 0o777 == 0o600


async def test_a_commit_and_its_lease_outlast_a_crash_of_the_server(tmp_path):
    with EmbeddedPostgres(tmp_path, settings=QUICK) as postgres:
        await migrate(url := postgres.url)
        async with Store(url) as store:
            version = await deploy(store)
            slow, quick = [await store.workers.join([version], lease=60) for _ in range(2)]
            await start(store, "a")
            held = await claim_one(slow)
            await held.commit(e.ActivityScheduled(0, "charge", ""))
            await value(url, "update outlast.workers set expires_at = now()")

            pid_file = Path(tmp_path, "data", "postmaster.pid")
            os.kill(int(pid_file.read_text().split()[0]), signal.SIGQUIT)
            await eventually(lambda: not pid_file.exists())
            committing = asyncio.ensure_future(held.commit(e.EffectCompleted(1, 0)))
            waiting = asyncio.ensure_future(store.runs.wait("a"))
            postgres.stop()
            await asyncio.to_thread(postgres.start)

            assert (postgres.url, (await committing).outcome) == (url, "committed")
            await quick.renew()
            assert (await held.complete(1)).outcome == "committed", "nobody is reaped for the outage"
            assert ((await waiting).result, (await waiting).events) == (raw(1), 4)


def test_a_server_that_cannot_start_says_why(tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "PG_VERSION").write_text("12\n")
    (tmp_path / "password").touch()
    with pytest.raises(EmbeddedPostgresError, match="needs Postgres 12"):
        EmbeddedPostgres(tmp_path).start()
    (tmp_path / "data" / "PG_VERSION").write_text("18\n")
    with pytest.raises(EmbeddedPostgresError, match=r"postgresql\.conf"):
        EmbeddedPostgres(tmp_path).start()
