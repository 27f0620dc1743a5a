"""Outlast with default settings: one worker process, reached through `DirectClient`."""

import contextlib
import subprocess
import sys
from collections.abc import AsyncIterator, Iterator
from pathlib import Path

from benchmarks import flows
from benchmarks.workloads import System, once_up, process, report
from outlast import RunHandle
from outlast_store import DirectClient, migrate


@contextlib.contextmanager
def service(database_url: str, *arguments: object) -> Iterator["subprocess.Popen[bytes]"]:
    command = [sys.executable, "-m", "outlast_cli", *arguments, "--database-url", database_url]
    with process([*command, "--log-level", "warning"]) as started:
        yield started


def worker(database_url: str, *flags: object) -> contextlib.AbstractContextManager["subprocess.Popen[bytes]"]:
    return service(database_url, "worker", flows.__file__, "--promote", *flags)


async def until_served(client: DirectClient, workers: int = 1) -> None:
    async def served() -> None:
        views = await client.workflows()
        assert len(views) == 5 and all(v.current and v.versions[0].replicas == workers for v in views)

    await once_up(served)


def direct(client: DirectClient, pid: int) -> System:
    async def wake(run: RunHandle[int], n: int) -> int:
        await run.signal("n", n)
        return await run.result()

    return System(
        lambda steps, n: client.run(flows.count, (steps, n)),
        lambda: client.start(flows.parked),
        wake,
        pid,
        lambda n: client.handle("answering").request(flows.plus_one, n, start=flows.answering),
    )


@contextlib.asynccontextmanager
async def running(database_url: str, folder: Path) -> AsyncIterator[System]:
    await migrate(database_url, "outlast")
    with worker(database_url) as started:
        async with DirectClient(database_url) as client:
            await until_served(client)
            yield direct(client, started.pid)


if __name__ == "__main__":
    report(running)
