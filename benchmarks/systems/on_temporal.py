"""Temporal on its SQLite development server: local activities, eager start, no sandbox, more pollers."""

import contextlib
import subprocess
import sys
import uuid
from collections.abc import AsyncIterator
from datetime import timedelta
from pathlib import Path
from typing import Any

from temporalio import activity, workflow
from temporalio.client import Client, WorkflowHandle
from temporalio.worker import PollerBehaviorAutoscaling, UnsandboxedWorkflowRunner, Worker

from benchmarks.workloads import IN_FLIGHT, System, once_up, process, report


@activity.defn
async def add_one(n: int) -> int:
    return n + 1


@workflow.defn
class Count:
    @workflow.run
    async def run(self, steps: int, n: int) -> int:
        for _ in range(steps):
            n = await workflow.execute_local_activity(add_one, n, start_to_close_timeout=timedelta(minutes=1))
        return n


@workflow.defn
class Parked:
    n: int | None = None

    @workflow.run
    async def run(self) -> int:
        await workflow.wait_condition(lambda: self.n is not None)
        return (self.n or 0) + 1

    @workflow.signal
    def give(self, n: int) -> None:
        self.n = n


async def wake(run: WorkflowHandle[Any, int], n: int) -> int:
    await run.signal(Parked.give, n)
    return await run.result()


@contextlib.asynccontextmanager
async def running(database_url: str, folder: Path) -> AsyncIterator[System]:
    server = [Path(sys.prefix, "bin/temporal"), "server", "start-dev", "--headless", "--log-level", "never"]
    storage = ["--db-filename", folder / "temporal.db", "--sqlite-pragma", "journal_mode=WAL"]
    with process([*server, *storage], stderr=subprocess.DEVNULL):
        client = await once_up(lambda: Client.connect("127.0.0.1:7233"))

        async def count(steps: int, n: int) -> int:
            return await client.execute_workflow(
                Count.run, args=[steps, n], id=uuid.uuid4().hex, task_queue="bench", request_eager_start=True
            )

        async def park() -> WorkflowHandle[Any, int]:
            return await client.start_workflow(Parked.run, id=uuid.uuid4().hex, task_queue="bench")

        async with Worker(
            client,
            task_queue="bench",
            workflows=[Count, Parked],
            activities=[add_one],
            workflow_runner=UnsandboxedWorkflowRunner(),
            max_concurrent_workflow_tasks=2 * IN_FLIGHT,
            max_concurrent_local_activities=2 * IN_FLIGHT,
            workflow_task_poller_behavior=PollerBehaviorAutoscaling(),
        ):
            await once_up(lambda: count(1, 0))
            yield System(count, park, wake)


if __name__ == "__main__":
    report(running)
