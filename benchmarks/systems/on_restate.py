"""Restate: its server with default durability, and one `granian` process that speaks HTTP/2."""

import contextlib
import os
import sys
import uuid
from collections.abc import AsyncIterator
from pathlib import Path

import restate

from benchmarks.http import json_client
from benchmarks.workloads import System, children, once_up, process, report

counter = restate.Workflow("count")
parked = restate.Workflow("parked")


async def add_one(n: int) -> int:
    return n + 1


@counter.main("run")
async def count_up(context: restate.WorkflowContext, task: list[int]) -> int:
    steps, n = task
    for _ in range(steps):
        n = await context.run_typed("add_one", add_one, n=n)
    return n


@parked.main("run")
async def wait(context: restate.WorkflowContext) -> int:
    return await context.promise("n").value() + 1


@parked.handler()
async def signal(context: restate.WorkflowSharedContext, n: int) -> None:
    await context.promise("n").resolve(n)


app = restate.app([counter, parked])


@contextlib.asynccontextmanager
async def running(database_url: str, folder: Path) -> AsyncIterator[System]:
    binary = next(Path(sys.prefix).glob("node_modules/@restatedev/restate-server-*/bin/restate-server"))
    settings = {"RESTATE_LOG_FILTER": "error", "RESTATE_DISABLE_TELEMETRY": "true"}
    granian = [sys.executable, "-m", "granian", "--interface", "asginl", "--http", "2", "--loop", "uvloop"]
    with (
        process([binary, "--base-dir", folder / "restate"], env=os.environ | settings),
        process([*granian, "--port", 9080, "--no-log", f"{__spec__.name}:app"]) as server,
    ):
        async with json_client(9070) as admin, json_client(8080) as call:

            async def count(steps: int, n: int) -> int:
                return await call("POST", f"/count/{uuid.uuid4()}/run", [steps, n])

            async def park() -> str:
                await call("POST", f"/parked/{(id := uuid.uuid4().hex)}/run/send", None)
                return id

            async def wake(id: str, n: int) -> int:
                await call("POST", f"/parked/{id}/signal/send", n)
                return await call("GET", f"/restate/workflow/parked/{id}/attach", None)

            await once_up(lambda: admin("POST", "/deployments", {"uri": "http://127.0.0.1:9080"}))
            await once_up(lambda: count(1, 0))
            yield System(count, park, wake, children(server.pid)[-1])


if __name__ == "__main__":
    report(running)
