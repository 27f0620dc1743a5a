"""DBOS as a library in the calling process, with no queue, which is its fastest setup."""

import contextlib
from collections.abc import AsyncIterator
from pathlib import Path

from dbos import DBOS, WorkflowHandleAsync

from benchmarks.workloads import System, report


@DBOS.step()
async def add_one(n: int) -> int:
    return n + 1


@DBOS.workflow()
async def count(steps: int, n: int) -> int:
    for _ in range(steps):
        n = await add_one(n)
    return n


@DBOS.workflow()
async def parked() -> int:
    return await DBOS.recv_async("n") + 1


async def wake(run: WorkflowHandleAsync[int], n: int) -> int:
    await DBOS.send_async(run.workflow_id, n, "n")
    return await run.get_result()


@contextlib.asynccontextmanager
async def running(database_url: str, folder: Path) -> AsyncIterator[System]:
    DBOS(
        config={
            "name": "bench",
            "system_database_url": database_url,
            "sys_db_pool_size": 50,
            "log_level": "ERROR",
        }
    )
    DBOS.launch()
    try:
        yield System(count, lambda: DBOS.start_workflow_async(parked), wake)
    finally:
        DBOS.destroy()


if __name__ == "__main__":
    report(running)
