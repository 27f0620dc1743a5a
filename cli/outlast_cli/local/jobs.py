"""The inspect and replay jobs of one workflow or set, as processes."""

import asyncio
from dataclasses import replace
from datetime import UTC, datetime

from outlast_cli.local.workers import WorkerContext
from outlast_operator.job_output import conclude
from outlast_operator.jobs import ENVIRONMENT, Job, JobState, Running


class LocalJobs:
    def __init__(self, context: WorkerContext, owner: str) -> None:
        self.states: dict[str, JobState] = {}
        self._context = context
        self._owner = owner
        self._tasks: dict[str, asyncio.Task[None]] = {}
        self._known: dict[str, JobState] = {}

    def expect(self, job: Job, result: JobState) -> None:
        """If that job is started next, it has this result at once."""
        self._known = {job.key: result}

    def start(self, job: Job) -> None:
        self.states[job.key] = self._known.pop(job.key, Running(datetime.now(UTC)))
        if isinstance(self.states[job.key], Running):
            self._tasks[job.key] = self._context.tasks.create_task(self._run(job))

    def remove(self, key: str) -> None:
        del self.states[key]
        if task := self._tasks.pop(key, None):
            task.cancel()

    def stop(self) -> None:
        for task in self._tasks.values():
            task.cancel()

    async def _run(self, job: Job) -> None:
        launcher = self._context.launcher
        arguments = replace(job, source=launcher.located(job.source)).arguments(self._owner)
        status, output = await launcher.output_of(job.source.image, arguments, ENVIRONMENT)
        self.states[job.key] = launcher.sources.unfrozen_state(
            conclude(job.key, status, output), job.source.image
        )
        self._context.changed(self._owner)
