"""Starts `outlast` commands on a frozen source, as local mode's pods."""

import asyncio
import os
import signal
import sys
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import asynccontextmanager, suppress

from outlast_cli.local.sources import Sources
from outlast_operator.spec import Source

GRACE_SECONDS = 5


class Launcher:
    def __init__(self, sources: Sources, environment: Mapping[str, str]) -> None:
        self.sources = sources
        self._environment = {**os.environ, "PYTHONHASHSEED": "0", "PYTHONUNBUFFERED": "1", **environment}
        self._environment.pop("OUTLAST_PROMOTE", None)  # Only the planner may route runs.

    def located(self, source: Source) -> Source:
        """`source` with an absolute entrypoint in the frozen copy.

        Commands run in the user's folder, not in the copy, so that files which activities write survive the
        copy's removal.
        """
        return source.model_copy(
            update={"entrypoint": f"{self.sources.root(source.image)}/{source.entrypoint}"}
        )

    @asynccontextmanager
    async def running(
        self, image: str, arguments: Sequence[str], variables: Mapping[str, str] | None = None
    ) -> AsyncIterator[asyncio.subprocess.Process]:
        """Both streams arrive on `stdout`. Leaving the block ends the process and all that it started."""
        theirs, ours = os.pipe()
        try:
            process = await asyncio.create_subprocess_exec(
                *(sys.executable, "-P", "-m", "outlast_cli.local.tether", str(theirs), *arguments),
                env=self._environment
                | {"OUTLAST_PROJECT_ROOT": str(self.sources.root(image)), **(variables or {})},
                stdin=asyncio.subprocess.DEVNULL,
                stdout=asyncio.subprocess.PIPE,
                stderr=asyncio.subprocess.STDOUT,
                pass_fds=[theirs],
                start_new_session=True,  # Ctrl-C reaches only us, and we stop things in order.
            )
            try:
                yield process
            finally:
                await _stop(process)
        finally:
            os.close(theirs)
            os.close(ours)

    async def output_of(
        self, image: str, arguments: Sequence[str], variables: Mapping[str, str] | None = None
    ) -> tuple[int, str]:
        async with self.running(image, arguments, variables) as process:
            output, _ = await process.communicate()
            return await process.wait(), output.decode(errors="replace")


async def _stop(process: asyncio.subprocess.Process) -> None:
    try:
        with suppress(ProcessLookupError, TimeoutError):
            process.terminate()
            await asyncio.wait_for(process.wait(), GRACE_SECONDS + 2)
    finally:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
    await process.wait()
