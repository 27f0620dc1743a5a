"""Backup and restore, with the commands of docs/durability.md."""

import asyncio
import secrets
import subprocess

from outlast._model import events as e
from outlast_store import Store
from tests.support.servers import Postgres
from tests.support.storage import child, claim_all, plain, raw, start


async def test_a_restored_dump_goes_on_from_where_it_was_taken(
    store, version, session, server_url, schema, sql, tmp_path
):
    async def run(program, *arguments):
        await asyncio.to_thread(subprocess.run, [Postgres(tmp_path).binary(program), *arguments], check=True)

    await asyncio.gather(*(start(store, id) for id in ("leased", "signalled", "parent", "done")))
    runs = await claim_all(session)
    await runs["leased"].commit(e.ActivityScheduled(0, "charge", ""))
    await runs["signalled"].sleep(e.SignalAwaited(0, "go", ""))
    await runs["parent"].sleep(child(0, "child"))
    await runs["done"].complete("kept")
    await store.signals.send("signalled", "go", raw(1), key="once")
    before = await store.runs.list(), await store.stats.workflows()

    dump, name = tmp_path / "outlast.dump", f"restored_{secrets.token_hex(4)}"
    await run("pg_dump", "--format=custom", f"--schema={schema}", f"--file={dump}", server_url)
    later = await store.workers.join([version])
    await sql.execute(f"create database {name}")
    url = server_url.replace("/postgres?", f"/{name}?")
    await run("pg_restore", "--no-owner", "--single-transaction", f"--dbname={url}", dump)

    async with await Store.connect(url, schema) as restored:
        assert (await restored.runs.list(), await restored.stats.workflows()) == before
        assert not await restored.signals.send("signalled", "go", raw(1), key="once")
        fresh = await restored.workers.join([version])
        assert fresh.key != later.key, "a worker that joined after the backup may still be alive"
        await restored.workers.expire(session.key)
        await start(restored, "new")

        runs = await claim_all(fresh)
        assert runs.keys() == {"leased", "signalled", "child", "new"}
        assert len((await fresh.load(runs["leased"].claim)).events) == 2
        assert [plain(signal.payload) for signal in await runs["signalled"].messages()] == [1]
        await asyncio.gather(*(leased.complete() for leased in runs.values()))
        await (await claim_all(fresh))["parent"].complete()
        assert (await restored.stats.workflow("order")).versions[0].open_runs == 0
