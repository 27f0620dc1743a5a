"""A worker process that serves one file, with its output at hand."""

import inspect
import json
import subprocess

from tests.support.storage import eventually


class Served:
    def __init__(self, process, output, client):
        self.process, self._output, self._client = process, output, client

    def output(self):
        """Standard output and standard error so far."""
        return self._output.read_text()

    def records(self):
        """The lines of the output that are JSON, as the worker's own are."""
        return [json.loads(line) for line in self.output().splitlines() if line.startswith("{")]

    async def prints(self, text):
        await self.until(lambda: text in self.output())

    async def run(self, workflow, input=None, **options):
        """The result of a new run."""
        handle = await self._client.start(workflow, input, **options)

        async def ended():
            return (await handle.describe()).status in ("completed", "failed", "cancelled", "blocked")

        await self.until(ended)
        return await handle.result(timeout=10)

    async def until(self, condition):
        """As `eventually`, but it fails as soon as the worker has stopped."""

        async def met():
            stopped, found = self.process.poll() is not None, condition()
            found = await found if inspect.isawaitable(found) else found
            assert found or not stopped, f"the worker stopped:\n{self.output()}"
            return found

        await eventually(met)


async def serve(workers, client, store, folder, file, *flags, **options):
    """Returns once the worker takes runs of every workflow in the file."""
    output = folder / "worker.log"
    with output.open("w") as stream:
        process = workers.spawn(
            file,
            "--promote",
            "--log-format",
            "json",
            *flags,
            stdout=stream,
            stderr=subprocess.STDOUT,
            **options,
        )
    served = Served(process, output, client)

    async def routed():
        views = await store.stats.workflows()
        return bool(views) and all(view.current for view in views)

    await served.prints('"serving"')
    await served.until(routed)
    return served
