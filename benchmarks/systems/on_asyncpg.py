"""The floor: one process that makes only the durable writes no engine can avoid, with group commit.

A run writes its start, each step's result and its end, and commits each before the next.
"""

import asyncio
import contextlib
import itertools
from collections.abc import AsyncIterator
from pathlib import Path

import asyncpg

from benchmarks.workloads import System, report

_TABLE = "create table journal (run bigint, position integer, value bytea, primary key (run, position))"
_WRITE = "insert into journal select * from unnest($1::bigint[], $2::integer[], $3::bytea[])"


@contextlib.asynccontextmanager
async def running(database_url: str, folder: Path) -> AsyncIterator[System]:
    connection = await asyncpg.connect(database_url)
    await connection.execute(_TABLE)
    queue: asyncio.Queue[tuple[int, int, bytes, asyncio.Future[None]]] = asyncio.Queue()
    runs = itertools.count()

    async def keep_committing() -> None:
        while True:
            batch = [await queue.get(), *(queue.get_nowait() for _ in range(queue.qsize()))]
            *columns, futures = zip(*batch, strict=True)
            await connection.execute(_WRITE, *columns)
            for future in futures:
                future.set_result(None)

    async def count(steps: int, n: int) -> int:
        run = next(runs)
        for position in range(steps + 2):
            n += 0 < position <= steps
            committed = asyncio.get_running_loop().create_future()
            queue.put_nowait((run, position, b"%d" % n, committed))
            await committed
        return n

    async with asyncio.TaskGroup() as tasks:
        committing = tasks.create_task(keep_committing())
        yield System(count)
        committing.cancel()
    await connection.close()


if __name__ == "__main__":
    report(running)
