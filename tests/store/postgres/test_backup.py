"""Backup and restore, with the commands of docs/recovery.md, by a role that owns only its schema."""

import asyncio
import re
import shlex
import subprocess

import asyncpg

from outlast._model import events as e
from outlast_store import Store, migrate
from tests.support.manual import code_block
from tests.support.servers import Postgres, database, role
from tests.support.storage import child, claim_all, plain, raw, start


async def test_a_restored_dump_goes_on_from_where_it_was_taken(
    store, version, session, server_url, schema, sql, tmp_path
):
    async def run(program, url):
        words = shlex.split(code_block("recovery.md", program).replace("=outlast ", f"={schema} "))
        arguments = [re.sub(r"\$\w+", url, word) for word in words[1:]]
        command = [Postgres(tmp_path).binary(program), *arguments]
        await asyncio.to_thread(subprocess.run, command, check=True, cwd=tmp_path)

    await asyncio.gather(*(start(store, id) for id in ("leased", "signalled", "parent", "done")))
    runs = await claim_all(session)
    await runs["leased"].commit(e.ActivityScheduled(0, "charge", ""))
    await runs["signalled"].sleep(e.SignalAwaited(0, "go", ""))
    await runs["parent"].sleep(child(0, "child"))
    await runs["done"].complete("kept")
    await store.signals.send("signalled", "go", raw(1), key="once")
    before = await store.runs.list(), await store.stats.workflows()

    owner, owner_url = await role(sql, server_url)
    await sql.execute(f"alter default privileges in schema {schema} grant select on tables to {owner}")
    await run("pg_dump", server_url)
    later = await store.workers.join([version])
    new = await database(sql, server_url)
    admin = await asyncpg.connect(new)
    await admin.execute(f"create schema {schema} authorization {owner}")
    await admin.close()
    url = f"{owner_url.partition('@')[0]}@{new.partition('@')[2]}"
    await run("pg_restore", url)
    assert await migrate(url, schema) == []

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
