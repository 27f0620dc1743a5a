"""`python -m tests.releases.record`: keeps what this release stores and offers, in a folder of its name."""

import asyncio
import hashlib
import json
import re
import subprocess
import tempfile
from decimal import Decimal
from importlib.metadata import version
from pathlib import Path

import asyncpg

import outlast
from outlast.testing import dump_history
from outlast_cli.postgres import EmbeddedPostgres
from outlast_store import DirectClient, migrate
from tests.releases import flows, surface
from tests.support.workers import Workers, reaches

WAITING = ["signal", "timer", "review", "child", "continued", "compacted", "saga"]


async def step(name: str) -> Decimal:
    if name == "in flight":
        await asyncio.Event().wait()
    if name in ("retrying", "failed"):
        raise (OSError if name == "retrying" else outlast.NonRetryableError)(name)
    return Decimal("1.50")


async def fill(url, folder):
    await migrate(url, "outlast")
    workers = Workers(url, "outlast")
    await workers.start(flows.released, linger=0)
    async with DirectClient(url) as client:

        async def leave(id, status, kind=None, **options):
            handle = await client.start(flows.released, kind or id, id=id, **options)
            await reaches(handle, status)
            return handle

        for kind in WAITING:
            handle = await leave(kind, "waiting")
            dump_history([event async for event in handle.events()], folder / "histories" / f"{kind}.json")
        await reaches(client.handle("child~1"), "waiting")
        await leave("retrying", "retrying")
        await leave("failed", "failed")
        await leave("paused", "paused", "signal", checkpoint="before_each_effect")
        await leave("delayed", "pending", "signal", delay="1h", metadata={"shop": "seven"})
        await reaches(await leave("in flight", "running"), "running", events=4)
        ended = await leave("ended", "waiting", "signal")
        await ended.signal("go", "long ago")
        await ended.result()
        unread = await leave("unread", "waiting", "signal")
        await workers.close()
        await unread.signal("go", "unread", key="once")

    connection = await asyncpg.connect(url)
    for table, column in (("journal", "events"), ("endings", "outcome")):
        relative = f"convert_to(replace(convert_from({column}, 'UTF8'), $1, ''), 'UTF8')"
        await connection.execute(f"update outlast.{table} set {column} = {relative}", f"{surface.ROOT}/")
    await connection.close()
    tokens = {
        kind: (await outlast.execute(flows.released, kind, id=kind)).snapshot.serialize(key="a key")
        for kind in ("signal", "review", "child", "continued", "compacted")
    }
    write(folder / "tokens.json", tokens)


def migrations():
    files = sorted((surface.ROOT / "migrations").glob("*.sql"))
    return {path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in files}


def write(path, document):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(document, indent=1) + "\n")


def main():
    folder = Path(__file__).with_name(version("outlast"))
    if folder.exists():
        raise SystemExit(f"{folder.name} is recorded, and must stay as it is; raise the version first")
    flows.step.fn = step
    # The oldest embedded server, so that every supported one can read the dump.
    with tempfile.TemporaryDirectory() as scratch, EmbeddedPostgres(Path(scratch), major=16) as postgres:
        asyncio.run(fill(postgres.url, folder))
        options = ["--schema=outlast", "--column-inserts", "--no-owner"]
        dump = subprocess.check_output([postgres.binary("pg_dump"), *options, postgres.url], text=True)
    (folder / "database.sql").write_text(re.sub(r"(?m)^(\\|--).*\n|\n(?=\n\n)", "", dump))
    write(folder / "migrations.json", migrations())
    for name, document in surface.documents().items():
        write(folder / "surface" / f"{name}.json", document)


if __name__ == "__main__":
    main()
