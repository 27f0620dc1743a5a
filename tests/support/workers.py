"""Real workers for tests: in the test's own event loop, or as processes."""

import asyncio
import subprocess
import sys
import time

from outlast._attempts.resources import OpenResources
from outlast._code import inspect_workflow
from outlast_store import Store
from outlast_worker.settings import Settings
from outlast_worker.worker import Worker
from tests.support.storage import eventually


async def reaches(handle, status, **fields):
    """The run, once it has this status and these fields."""
    deadline = time.monotonic() + 60
    while True:
        run = await handle.describe()
        if run.status == status and all(getattr(run, name) == value for name, value in fields.items()):
            return run
        assert time.monotonic() < deadline, f"not {status} with {fields}: {run}"
        await asyncio.sleep(0.02)


class Workers:
    """Starts workers on one schema, and ends them all at `close`."""

    def __init__(self, database_url, schema):
        self._url, self._schema = database_url, schema
        self._tasks = {}
        self._processes = []

    async def start(self, *workflows, promote=True, url=None, **settings):
        """A workflow may be given as an `Inspected`."""
        found = [w if hasattr(w, "inspection") else inspect_workflow(w) for w in workflows]
        store = Store(url or self._url, self._schema)
        named = {inspected.inspection.workflow: inspected for inspected in found}
        worker = Worker(store, named, Settings(**{"linger": 0.05, "grace": 0} | settings), promote)

        async def run():
            async with store, OpenResources():  # Each is opened when it is first needed.
                await worker.run()

        task = self._tasks[worker] = asyncio.create_task(run())
        await eventually(lambda: worker.ready.is_set() or (task.done() and task.result()))
        return worker

    async def stop(self, worker):
        worker.stop()
        await self._tasks.pop(worker)

    def spawn(self, target, *flags, **options):
        database = ["--database-url", self._url, "--database-schema", self._schema]
        command = [sys.executable, "-m", "outlast_cli", "worker", str(target), *database, *map(str, flags)]
        self._processes.append(subprocess.Popen(command, **options))
        return self._processes[-1]

    async def close(self):
        for process in self._processes:
            process.kill()
            process.communicate()
        for worker in list(self._tasks):
            await self.stop(worker)


def sample(worker, name, **labels):
    """The sum of a worker's samples that have this name and these labels."""
    samples = (sample for metric in worker.metrics.registry.collect() for sample in metric.samples)
    return sum(s.value for s in samples if s.name == f"outlast_{name}" and labels.items() <= s.labels.items())
